$schema: https://json-schema.org/draft/2020-12/schema
description: The keys that give an analysis its outcome, covariates and samples.

$defs:
  text: &text {type: string, minLength: 1}
  texts: &texts {type: [array, string], items: *text}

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
  slices: {type: [integer, array], minimum: 2, maximum: 50, minItems: 1, items: {type: number}}
  basis: {type: string, enum: [slices, spline, polynomial]}
