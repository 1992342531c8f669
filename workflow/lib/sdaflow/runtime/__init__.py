"""The output folder, its records and locks, and the jobs that Snakemake runs."""
