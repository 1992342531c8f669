# Lets the workflow and its jobs import the package that they came with, installed or not.
import os
import sys
from pathlib import Path

WORKFLOW_FOLDER = Path(str(workflow.current_basedir)).absolute().parent
if not (WORKFLOW_FOLDER / "schemas").is_dir():
    sys.exit(
        "sdaflow: A module from a git URL comes without the package that its rules need. Install sdaflow beside "
        "Snakemake, with `pip install git+URL`, and write:\n\n"
        "import sdaflow\n\n"
        "module sda:\n"
        "    snakefile: sdaflow.SNAKEFILE\n"
        '    config: config["sdaflow"]\n\n'
        "use rule * from sda as sda_*\n\n"
        "Or clone it, and give the path of the clone's workflow/Snakefile as `snakefile`."
    )

LIBRARY = WORKFLOW_FOLDER.resolve() / "lib"
if LIBRARY.is_dir():  # a wheel has the workflow inside the package
    sys.path.insert(0, str(LIBRARY))
    os.environ.update(PYTHONPATH=os.pathsep.join(filter(None, [str(LIBRARY), os.getenv("PYTHONPATH")])))

from sdaflow.common.machine import require_unix
from sdaflow.runtime import snakemake_internals

require_unix()
