# sdaflow run config.yaml --profile slurm
# For an account or a partition, add: --default-resources slurm_account=NAME slurm_partition=NAME
executor: slurm
jobs: 100
# Each retry asks for more memory and time.
retries: 2
latency-wait: 60
keep-going: true
rerun-incomplete: true
