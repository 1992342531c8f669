expression: matrix.tsv
samples: samples.csv
pool:
  other_site: {expression: pooled_matrix.tsv, samples: pooled_samples.csv}
analyses:
  pooled:
    outcome: ill
    covariates: [age]
    self_check: false
