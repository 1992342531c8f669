"""One module a step, from a cohort to its findings. The scripts, scans and the Python API call these."""
