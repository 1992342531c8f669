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
    panel: {size: 5, horizon: 3}    # five probes, and the risk of death within three years
    compare:
      # The markers of Hans et al. (2004): CD10 (two probes) and BCL6 go with a longer life, and MUM1 with a shorter.
      hans: {203434_s_at: -0.5, 203435_s_at: -0.5, 216987_at: 1}    # SurvSet has no probe of BCL6
