$schema: https://json-schema.org/draft/2020-12/schema
description: The keys that give an analysis its outcome, covariates and samples.

$defs:
  text: &text {type: string, minLength: 1}
  texts: &texts {type: [array, string], items: *text}
  conditions: &conditions
    type: object
    additionalProperties:
      type: [string, array, object]
      items: *text
      additionalProperties: false
      properties:
        min: {type: number}
        max: {type: number}

properties:
  outcome:
    type: [string, object]
    minLength: 1
    additionalProperties: false
    properties:
      time: &time
        type: [string, array, object]
        minLength: 1
        minItems: 1
        items: *text
        additionalProperties: false
        required: [from, to]
        properties:
          from: *text
          to: {<<: *texts, minItems: 1}
      entry: *time
      event: *text
      competing: *texts
      event_value: *texts
      slope_of: *text
      time_to: {<<: *conditions, minProperties: 1}
      over: *text
      within: {type: number, exclusiveMinimum: 0}
  outcome_type: {type: string, enum: [auto, continuous, ordinal, binary, multiclass, survival]}
  levels: *texts
  missing_values: *texts
  covariates: *texts
  categorical: *texts
  numeric: *texts
  subset: *conditions
  matched_by: {<<: *texts, minLength: 1, minItems: 1}
  strata: *texts
  subgroups: *texts
  modified_by: *text
  transform: {type: string, enum: [tempered, ranks]}
  visit: {type: string, enum: [first, last, mean]}
  slices: {type: [integer, array], minimum: 2, maximum: 50, minItems: 1, items: {type: number}}
  basis: {type: string, enum: [slices, spline, polynomial]}
