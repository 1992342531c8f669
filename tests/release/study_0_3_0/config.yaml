# Made-up data: the score follows the probes p0 and p16 and a module, survival follows p8, and the illness p24.
expression: matrix.tsv
samples: samples.csv
replication:
  second: {expression: second_matrix.tsv, samples: second_samples.csv}
analyses:
  score:
    outcome: score
    covariates: [age, site]
    self_check_runs: 4
scans:
  many:
    outcomes: [score, ill, noise, {survival: {time: months, event: status}}]
    covariates: [age]
    self_check: false
