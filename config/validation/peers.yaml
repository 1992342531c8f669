# Other methods on the same planted outcomes. Needs the `peers` extra.
cohorts:
  breast: data/breast_survival/expression.tsv.gz

planted:
  peers:
    cohorts: [breast]
    probes: 1000
    scenarios: [noise, six, thirty, ratio]
    methods: [calibrated, model_x_knockoffs, ipss, spearman_bh]
    outcomes: 20
