$schema: https://json-schema.org/draft/2020-12/schema
description: The keys that lock a panel, and set fixed signatures beside it.

$defs:
  text: &text {type: string, minLength: 1}
  texts: &texts {type: [array, string], minLength: 1, minItems: 1, items: *text}
  share: &share {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}
  size: &size
    {type: [integer, string], minimum: 1, maximum: 100, pattern: ^auto$, patternText: a number of probes or auto}

properties:
  panel:
    <<: *size
    type: [integer, string, object]
    pattern: ^(auto|true|yes|on|false|no|off)$
    patternText: a number of probes, auto, off or a mapping
    additionalProperties: false
    properties:
      size: *size
      sensitivity: *share
      specificity: *share
      prevalence: *share
      horizon: {type: number, exclusiveMinimum: 0}
      keep: *texts
      among: *texts
  compare:
    type: object
    propertyNames: {minLength: 1, maxLength: 100}
    additionalProperties:
      <<: *texts
      type: [array, string, object]
      minProperties: 1
      additionalProperties: {type: number}
