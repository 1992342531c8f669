# The list of findings, for outcomes planted on real matrices. docs/validation.md says where these come from.
cohorts:
  breast: data/breast_survival/expression.tsv.gz
  brain: data/brain_age/expression.tsv.gz
  gdsc: data/gdsc/expression.tsv.gz

planted:
  list: &list
    cohorts: [gdsc]
    samples: 200
    probes: 2000
    scenarios: [six, mixed, noise, noise_outliers, noise_binary, noise_three_cases, noise_survival,
                outliers, confounded, binary, survival, weak, rare_class]
    modules: true
    signals: true
    programs: true
    quick: true
    outcomes: 100
  brain:
    <<: *list
    cohorts: [brain]
    scenarios: [six, mixed, noise]
  small:
    <<: *list
    samples: 70
    scenarios: [six]
    outcomes: 50
  prefilter:
    cohorts: [breast]
    probes: 2000
    scenarios: [noise, six]
    methods: [calibrated, published]
    screen: 0.04
    outcomes: 50
  outcome_sets:
    cohorts: [brain]
    probes: 2000
    scenarios: [six]
    methods: [calibrated, lasso_set, true_set]
    outcomes: 50
  candidates: &candidates
    cohorts: [breast]
    probes: 2000
    scenarios: [fifteen]
    outcomes: 50
  few_candidates:  # the bound on the candidate neighbours leaves 2,920 samples this share of their usual number
    <<: *candidates
    neighbours: 14
