# Planted outcomes on real matrices. Name any expression files; docs/validation.md says where these come from.
cohorts:
  lymphoma: data/lymphoma_survival/expression.tsv.gz
  breast: data/breast_survival/expression.tsv.gz
  brain: data/brain_age/expression.tsv.gz
  riboflavin: data/riboflavin/expression.tsv.gz

planted:
  default:
    cohorts: [lymphoma, breast, brain]
    scenarios: [noise, six, thirty, weak, nonlinear, ratio, components]
    outcomes: 200
  prefilter:
    cohorts: [breast, brain]
    scenarios: [noise, six]
    methods: [calibrated, published]
    screen: 0.04
    outcomes: 200
  types:
    cohorts: [breast, riboflavin]
    scenarios: [binary, rare_class, three_classes, survival, ceiling, confounded]
    modules: true
    outcomes: 200
  modules:
    cohorts: [breast, brain]
    scenarios: [noise, six, thirty, ratio]
    modules: true
    outcomes: 200
