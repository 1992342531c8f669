# sdaflow run config.yaml --profile slurm
# For an account or a partition, add: --default-resources slurm_account=NAME slurm_partition=NAME
executor: slurm
jobs: 100
# Each retry asks for more memory and time.
retries: 2
latency-wait: 60
keep-going: true
rerun-incomplete: true
# The first look at the queue is otherwise 40 s after a job is submitted, by when a small one has long ended.
slurm-init-seconds-before-status-checks: 10
