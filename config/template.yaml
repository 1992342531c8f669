# An sdaflow study. Paths are relative to the folder that you run it from.
#   sdaflow check config.yaml    says what was understood
#   sdaflow run config.yaml      runs it

# Text, Excel, GEO, GCT, .h5ad, .rds, Parquet, a folder with one file a sample, and more: the format is detected.
expression: data/expression.tsv.gz

# A row for each sample. Delete this line if the expression file carries the outcome, as GEO's do.
samples: data/samples.tsv

# name: my_cohort                   # in tables and forest plots
# annotation: data/platform.tsv     # probe ids with gene symbols, for gene-level results

# normalize:
#   scale: auto                     # or log, intensity, counts
#   quantile: false
#   batch: plate                    # a column whose means are removed

# replication:                      # further cohorts, in which the findings are tested again
#   second_site:
#     expression: other/expression.tsv.gz
#     samples: other/samples.tsv
#     columns: {age: age_years}     # the first cohort's name: this one's, where they differ

# pool:                             # further cohorts to analyse together with the first, with the same keys
#   third_site: {expression: third/expression.tsv.gz, samples: third/samples.tsv}

# gene_sets: [blood, my_sets.gmt]   # to name programs and modules

output: results

analyses:
  main:                             # any name; it becomes a folder
    outcome: age                    # a column; for survival {time: months, event: died}
    # covariates: [sex, batch]
    # panel: 5                      # lock five probes, a formula and a cut-off, which score one new sample
    # compare: {three_genes: {GBP5: 0.5, DUSP3: 0.5, KLF2: -1}}
    # matched_by: patient           # for pairs or matched sets
    # strata: site
    # subgroups: [sex]              # each finding's effect in each group
    # modified_by: arm              # list the probes whose effect differs by this column
    # subset: {diagnosis: [MCI, AD]}
    # method: calibrated            # or published, the paper's procedure
    # screen: all                   # or the number of probes that the Spearman prefilter keeps
    # slices: 5                     # or boundaries, such as [24]
    # groups: [modules]             # modules, genes, a GMT file
    # answers: [signals, programs, prediction]
    # self_check: true
    # fdr: [0.1, 0.2]
    # seed: 1
