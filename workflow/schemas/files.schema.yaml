$schema: https://json-schema.org/draft/2020-12/schema
description: The keys that name a cohort's files.

$defs:
  text: &text {type: string, minLength: 1}
  texts: &texts {type: [array, string], items: *text}
  file: &file
    path: *text
    id_column: {type: string}
    separator: {type: string, enum: [tab, comma, semicolon, pipe, space]}
    decimal: {type: string, enum: [point, comma]}
    encoding: *text
    sheet: *text
    object: *text
  table: &table
    type: [string, object]
    minLength: 1
    additionalProperties: false
    required: [path]
    properties:
      <<: *file
      labels: *text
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
      id_type: *text
      layer: *text
      long:
        type: object
        additionalProperties: false
        properties: {sample: *text, probe: *text, value: *text}
      value_column: *text
      strand: {type: string, enum: [unstranded, forward, reverse]}
      transcripts: *text
      detection_p: {type: number, exclusiveMinimum: 0, maximum: 1}
      min_detected: {type: number, minimum: 0, maximum: 1}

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
