# The paper's whole grid, with a new matrix for every replicate: work for a cluster.
simulations:
  tables:
    signal: tables
    designs: [block5, small_world]
    n: [200, 400]
    p: [1000, 2000]
    models: [1, 2, 3, 4]
    methods: [lasso, calibrated]
    matrices: 1000
    matrices_per_job: 50
    outcomes: 1
  fdr:
    signal: fdr
    designs: [small_world]
    n: [400]
    models: [1, 2, 3]
    methods: [lasso, calibrated]
    matrices: 200
    outcomes: 1
  dense:
    signal: dense
    designs: [block5, block10]
    n: [200, 400]
    models: [1, 2]
    methods: [lasso, screened, oracle, calibrated]
    tested: 50
    matrices: 1000
    matrices_per_job: 100
    outcomes: 1
  distributions:
    signal: tables
    designs: [block5]
    distributions: [t5, t3, t5_copula, chi2_copula]
    n: [400]
    models: [1, 2, 3, 4]
    methods: [lasso, calibrated]
    matrices: 1000
    matrices_per_job: 50
    outcomes: 1
  slices:
    signal: slices
    designs: [small_world]
    n: [200, 400]
    models: [1, 2, 3, 4]
    slices: [2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14, 16, 18, 20]
    methods: [lasso]
    tested: 20
    matrices: 1000
    matrices_per_job: 200
    outcomes: 1
