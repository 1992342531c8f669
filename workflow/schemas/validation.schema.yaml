$schema: https://json-schema.org/draft/2020-12/schema
description: Validation studies. docs/validation.md explains the keys.
type: object
additionalProperties: false

$defs:
  count: &count {type: integer, minimum: 1}
  counts: &counts {type: array, minItems: 1, items: *count}
  names: &names {pattern: '^\w+$', patternText: "a name of letters, digits and _"}
  texts: &texts {type: array, minItems: 1, items: {type: string}}

properties:
  output: {type: string}
  seed: {type: integer, minimum: 0}

  simulations:
    type: object
    propertyNames: *names
    additionalProperties:
      type: object
      additionalProperties: false
      required: [signal, designs, n, models, methods, matrices, outcomes]
      properties:
        signal: {type: string, enum: [tables, slices, dense, fdr]}
        designs: {type: array, minItems: 1, items: {type: string, enum: [block5, block10, small_world]}}
        distributions:
          {type: array, minItems: 1, items: {type: string, enum: [normal, t5, t3, t5_copula, chi2_copula]}}
        n: *counts
        p: {<<: *counts, items: {type: integer, minimum: 50}}
        models: {<<: *counts, items: {type: integer, minimum: 1, maximum: 4}}
        slices: {<<: *counts, items: {type: integer, minimum: 2}}
        methods: {type: array, minItems: 1, items: {type: string, enum: [lasso, screened, oracle, calibrated]}}
        tested: {type: integer, minimum: 20}
        matrices: {type: integer, minimum: 2}
        outcomes: *count
        matrices_per_job: *count

  grid:
    type: object
    additionalProperties: false
    required: [runs]
    properties:
      runs: *count
      designs:
        {type: array, minItems: 1, items: {type: string, enum: [plain, matched, strata, pooled, replicated, scanned]}}

  cohorts:
    type: object
    propertyNames: *names
    additionalProperties: {type: string}

  planted:
    type: object
    propertyNames: *names
    additionalProperties:
      type: object
      additionalProperties: false
      required: [cohorts, scenarios, outcomes]
      properties:
        cohorts: *texts
        scenarios:
          type: array
          minItems: 1
          items:
            type: string
            enum: [noise, six, fifteen, thirty, weak, nonlinear, ratio, mixed, dense, module, components,
                   binary, rare_class, three_classes, survival, follow_up, follow_up_noise, ceiling, confounded,
                   values, skewed, outliers, noise_skewed, noise_outliers, noise_ceiling, noise_binary,
                   noise_rare_class, noise_three_cases, noise_three_classes, noise_survival,
                   decline, decline_leaving, decline_tracked, decline_tracked_noise, decline_leaving_tracked,
                   conversion, conversion_leaving, conversion_tracked, conversion_tracked_noise,
                   conversion_leaving_tracked,
                   entry, entry_noise, strata, strata_noise, competing, competing_noise, modified_equal_continuous,
                   modified_equal_continuous_noise, modified_equal_binary, modified_equal_binary_noise,
                   modified_equal_survival, modified_equal_survival_noise, modified_unequal_continuous,
                   modified_unequal_continuous_noise, modified_unequal_binary, modified_unequal_binary_noise,
                   modified_unequal_survival, modified_unequal_survival_noise, modified_tracked_continuous,
                   modified_tracked_continuous_noise, modified_tracked_binary, modified_tracked_binary_noise,
                   modified_tracked_survival, modified_tracked_survival_noise]
        outcomes: {type: integer, minimum: 2}
        probes: {type: integer, minimum: 30}
        samples: {type: integer, minimum: 30}
        methods:
          type: array
          minItems: 1
          items:
            type: string
            enum: [calibrated, lasso_set, true_set, published, spearman_bh, model_x_knockoffs, ipss, susie]
        screen: {type: number, exclusiveMinimum: 0, maximum: 1}
        transform: {type: string, enum: [tempered, ranks]}
        modules: {type: boolean}
        neighbours: *count
        signals: {type: boolean}
        programs: {type: boolean}
        quick: {type: boolean}
