# Made-up data: the score follows the probes p0, p12 and p24, and survival follows p8.
expression: matrix.tsv
samples: samples.csv
analyses:
  score:
    outcome: score
    covariates: [sex]
    groups: [modules, genes]
    self_check_runs: 4
  paper:
    outcome: {time: months, event: died}
    method: published
    screen: 20
    self_check: false
