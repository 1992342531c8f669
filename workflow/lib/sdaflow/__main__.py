from sdaflow.cli.main import main

main()
