# The toy study: a made-up cohort in the layout of ADNI's downloads, which the workflow writes itself.
# For your own data, start from `sdaflow init`. config/README.md lists every key.
expression: results/toy_cohort/ADNI_Gene_Expression_Profile.csv
samples:
  - results/toy_cohort/MMSE.csv
  - results/toy_cohort/ADNIMERGE.csv
normalize:
  batch: plate
output: results
shards: 2

analyses:
  calibrated:
    outcome: MMSCORE
    covariates: [age_at_visit, PTGENDER]
  published:
    outcome: MMSCORE
    method: published
    screen: 120 # 4% of the probes, as in the paper
