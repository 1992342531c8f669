# The paper's simulation study at p = 1,000, sized for two cores. docs/validation.md explains the keys.
simulations:
  tables:
    signal: tables
    designs: [block5, small_world]
    n: [200, 400]
    models: [1, 2, 3, 4]
    methods: [lasso, calibrated]
    matrices: 40
    outcomes: 10
  many_graphs:  # one probe's power varies much between graphs
    signal: tables
    designs: [small_world]
    n: [200]
    models: [3, 4]
    methods: [lasso]
    tested: 20
    matrices: 400
    matrices_per_job: 100
    outcomes: 2
  fdr:
    signal: fdr
    designs: [small_world]
    n: [400]
    models: [1, 2, 3]
    methods: [lasso, calibrated]
    matrices: 40
    matrices_per_job: 2
    outcomes: 12
  dense:
    signal: dense
    designs: [block5, block10]
    n: [200, 400]
    models: [1, 2]
    methods: [lasso, screened, oracle]
    tested: 50
    matrices: 20
    outcomes: 10
  dense_calibrated:
    signal: dense
    designs: [block5, block10]
    n: [200, 400]
    models: [1, 2]
    methods: [calibrated]
    tested: 50
    matrices: 120
    matrices_per_job: 60
    outcomes: 3
  distributions:
    signal: tables
    designs: [block5]
    distributions: [t5, t3, t5_copula, chi2_copula]
    n: [400]
    models: [1, 2, 3, 4]
    methods: [lasso, calibrated]
    tested: 40
    matrices: 10
    outcomes: 8
  slices:
    signal: slices
    designs: [small_world]
    n: [200, 400]
    models: [1, 2, 3, 4]
    slices: [2, 3, 4, 5, 7, 10, 15, 20]
    methods: [lasso]
    tested: 20
    matrices: 20
    outcomes: 8
