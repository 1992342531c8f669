"""What the tables mean: who the samples are, and their outcomes, covariates and annotation."""
