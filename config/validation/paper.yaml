# A few minutes' worth of the paper's simulation study. reduced.yaml and full.yaml have more of it.
simulations:
  tables:
    signal: tables
    designs: [block5, small_world]
    n: [200]
    models: [1, 2, 3, 4]
    methods: [lasso, calibrated]
    tested: 40
    matrices: 10
    outcomes: 5
  dense:
    signal: dense
    designs: [block5, block10]
    n: [200]
    models: [1, 2]
    methods: [calibrated]
    tested: 50
    matrices: 20
    outcomes: 3
