# Late entry, strata, competing events and modified effects on a real matrix, and the grid of designs without a signal.
cohorts:
  breast: data/breast_survival/expression.tsv.gz

planted:
  designs: &designs
    cohorts: [breast]
    probes: 1000
    scenarios: [entry, entry_noise, strata, strata_noise, competing, competing_noise]
    modules: true
    signals: true
    programs: true
    quick: true
    outcomes: 60
  modifiers:
    <<: *designs
    probes: 300
    modules: false
    outcomes: 50
    scenarios: [modified_tracked_continuous, modified_tracked_continuous_noise,
                modified_tracked_binary, modified_tracked_binary_noise,
                modified_tracked_survival, modified_tracked_survival_noise,
                modified_unequal_continuous, modified_unequal_continuous_noise,
                modified_unequal_binary, modified_unequal_binary_noise,
                modified_unequal_survival, modified_unequal_survival_noise,
                modified_equal_continuous, modified_equal_continuous_noise,
                modified_equal_binary, modified_equal_binary_noise,
                modified_equal_survival, modified_equal_survival_noise]

grid:
  runs: 3
