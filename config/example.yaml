# The worked example: does a lymphoma's expression tell how long the patient survives?
# `sdaflow example` writes these files, from the package SurvSet. The cohorts are those of Lenz et al. (2008).

expression: chop/expression.tsv     # 181 patients, treated with CHOP
samples: chop/samples.tsv

replication:
  rchop:                            # 233 others, treated with rituximab and CHOP
    expression: rchop/expression.tsv
    samples: rchop/samples.tsv

analyses:
  survival:
    outcome: {time: years, event: died}
