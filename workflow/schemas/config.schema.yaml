$schema: https://json-schema.org/draft/2020-12/schema
description: An sdaflow study. config/README.md explains every key.
type: object
additionalProperties: false
required: [expression, analyses]

$defs:
  text: &text {type: string, minLength: 1}
  texts: &texts {type: [array, string], items: *text}
  share: &share {type: number, minimum: 0, maximum: 1}
  level: &level {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}
  file: &file
    path: *text
    id_column: {type: string}
    separator: {type: string, enum: [tab, comma, semicolon, pipe, space]}
    decimal: {type: string, enum: [point, comma]}
    encoding: *text
    sheet: *text
  table: &table
    type: [string, object]
    minLength: 1
    additionalProperties: false
    required: [path]
    properties:
      <<: *file
      keys: {type: [array, string, object], items: *text, additionalProperties: *text}

properties:
  expression:
    type: [string, object]
    minLength: 1
    additionalProperties: false
    required: [path]
    properties:
      <<: *file
      format: {type: string, enum: [auto, text, excel, geo, gct, featurecounts, h5ad, adni]}
      samples_in: {type: string, enum: [columns, rows]}
      annotation_columns: *texts
      sample_columns: *texts
      gene_column: *text
      layer: *text

  samples:
    <<: *table
    type: [string, object, array]
    items: *table

  annotation:
    type: [string, object]
    minLength: 1
    additionalProperties: false
    required: [path]
    properties:
      <<: *file
      gene_column: *text

  visits:
    type: object
    additionalProperties: false
    required: [person]
    properties:
      person: *text
      order: *text

  adni:
    type: object
    additionalProperties: false
    properties:
      pair_screening: {type: boolean}
      min_rin: {type: number, minimum: 0}

  normalize:
    type: object
    additionalProperties: false
    properties:
      scale: {type: string, enum: [auto, log, intensity, counts]}
      quantile: {type: boolean}
      batch: *text
      drop_controls: {type: boolean}
      drop_unannotated: {type: boolean}
      max_missing: *share
      min_expression: {type: number}
      min_count: {type: number, minimum: 0}
      min_share: *share

  output: {type: string, minLength: 1, pattern: "^[^{}]*$", patternText: a path without curly braces}
  shards: {type: [integer, string], minimum: 1, maximum: 10000, pattern: ^auto$, patternText: a number or auto}

  analyses:
    type: object
    minProperties: 1
    propertyNames:
      pattern: '^[^\W_]([\w .+-]*\w)?$'
      maxLength: 100
      patternText: a name of letters, digits, spaces and _ . + - that starts with a letter or a digit
    additionalProperties:
      type: object
      additionalProperties: false
      required: [outcome]
      properties:
        outcome:
          type: [string, object]
          minLength: 1
          additionalProperties: false
          required: [time, event]
          properties:
            time: *text
            event: *text
            event_value: *texts
        outcome_type: {type: string, enum: [auto, continuous, ordinal, binary, multiclass, survival]}
        levels: *texts
        missing_values: *texts
        covariates: *texts
        categorical: *texts
        subset:
          type: object
          additionalProperties:
            type: [string, array, object]
            items: *text
            additionalProperties: false
            properties:
              min: {type: number}
              max: {type: number}
        visit: {type: string, enum: [first, last]}
        method: {type: string, enum: [calibrated, published]}
        screen: {type: [integer, string], minimum: 1, pattern: ^all$, patternText: a number or all}
        statistic: {type: string, enum: [omnibus, chi2, ks, cvm]}
        slices: {type: [integer, array], minimum: 2, maximum: 50, minItems: 1, items: {type: number}}
        basis: {type: string, enum: [slices, spline, polynomial]}
        neighbours:
          {type: [integer, string], minimum: 1, pattern: ^(auto|all)$, patternText: "a number, auto or all"}
        neighbour_screen: {type: string, enum: [correlation, iterated]}
        neighbour_fit: {type: string, enum: [lasso, adaptive_lasso, least_squares, ridge]}
        network: *text
        feature_statistic: {type: string, enum: [sign_max, difference]}
        knockoffs: {type: integer, minimum: 1, maximum: 10000}
        bootstrap: {type: integer, minimum: 19, maximum: 100000}
        alpha: *level
        groups: *texts
        self_check: {type: boolean}
        self_check_runs: {type: integer, minimum: 4, maximum: 10000}
        fdr: {<<: *level, type: [number, array], minItems: 1, items: *level}
        seed: {type: integer, minimum: 0, maximum: 4294967295}
