$schema: https://json-schema.org/draft/2020-12/schema
description: An sdaflow study. config/README.md explains every key.
type: object
unevaluatedProperties: false
required: [expression]
if: {not: {required: [scans]}}
then: {required: [analyses]}
allOf: [$ref: files.schema.yaml, $ref: cohort.schema.yaml, $ref: replication.schema.yaml]

$defs:
  text: &text {type: string, minLength: 1}
  texts: &texts {type: [array, string], items: *text}
  level: &level {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}

properties:
  name: {type: string, minLength: 1, maxLength: 100}
  output: {type: string, minLength: 1}
  gene_sets: *texts
  shards: {type: [integer, string], minimum: 1, maximum: 10000, pattern: ^auto$, patternText: a number or auto}

  analyses:
    type: object
    minProperties: 1
    propertyNames: &folder_names
      pattern: '^[^\W_]([\w .+-]*\w)?$'
      maxLength: 100
      patternText: a name of letters, digits, spaces and _ . + - that starts with a letter or a digit
    additionalProperties:
      type: object
      unevaluatedProperties: false
      required: [outcome]
      allOf: [$ref: question.schema.yaml, $ref: panel.schema.yaml]
      properties: &method_keys
        method: {type: string, enum: [calibrated, published]}
        screen: {type: [integer, string], minimum: 1, pattern: ^all$, patternText: a number or all}
        statistic: {type: string, enum: [omnibus, chi2, ks, cvm]}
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
        gene_sets: *texts
        answers: *texts
        outcome_set: {type: string, enum: [model, lasso]}
        self_check: {type: boolean}
        self_check_runs: {type: integer, minimum: 4, maximum: 10000}
        fdr: {<<: *level, type: [number, array], minItems: 1, items: *level}
        seed: {type: integer, minimum: 0, maximum: 4294967295}

  scans:
    type: object
    minProperties: 1
    propertyNames: *folder_names
    additionalProperties:
      type: object
      unevaluatedProperties: false
      required: [outcomes]
      allOf: [$ref: question.schema.yaml]
      properties:
        <<: *method_keys
        each: *text
        # Columns, patterns, and mappings from a name to an outcome, whose keys config/scan.py checks.
        outcomes:
          <<: &outcome_entry
            type: [string, object]
            minLength: 1
            minProperties: 1
            propertyNames: {minLength: 1}
            additionalProperties: {type: [string, object], minLength: 1, minProperties: 1}
          type: [array, string, object]
          minItems: 1
          items: *outcome_entry
