"""Made-up data: the toy cohort, and the paper's simulation designs."""
