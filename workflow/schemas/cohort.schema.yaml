$schema: https://json-schema.org/draft/2020-12/schema
description: The keys that say how a cohort's samples and values are taken.

$defs:
  text: &text {type: string, minLength: 1}
  texts: &texts {type: [array, string], items: *text}
  share: &share {type: number, minimum: 0, maximum: 1}

properties:
  visits:
    type: object
    additionalProperties: false
    required: [person]
    properties:
      person: *text
      order: *text
      levels: *texts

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
      zeros: {type: string, enum: [auto, missing, measured]}
      quantile: {type: boolean}
      batch: *text
      drop_controls: {type: boolean}
      drop_unannotated: {type: boolean}
      max_missing: *share
      missing_blocks: {type: string, enum: [auto, samples, probes]}
      min_expression: {type: number}
      min_count: {type: number, minimum: 0}
      min_share: *share
