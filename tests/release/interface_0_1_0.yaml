# What release 0.1.0 offered, read from its code. It is a promise, so it never changes.
names: [InputError, Results, SDASelector, analyse, read_results, sda, sda_groups]
positional:
  analyse: [adata, outcome]
  sda: [adata, outcome]
  sda_groups: [adata, outcome]
  read_results: [path]
  SDASelector: [fdr]
  SDASelector.fit: [self, X, y, covariates]
defaults:
  analyse: {threads: null}
  SDASelector: {fdr: 0.1, method: calibrated, outcome_type: auto, screen: null, statistic: null, slices: 5, neighbours: null,
    seed: 1, threads: null, options: null}
  SDASelector.fit: {covariates: null}
results: [probes, groups, adata, self_check, account, outcome, settings, config, versions, checksums]
commands:
  demo: [folder, --cores]
  init: [folder, --adni]
  check: [config]
  run: [config, --cores]
rules: [aggregate, all, define_groups, fit_neighbourhoods, import_cohort, normalize, prefilter, self_check, simulate_toy,
  slice_outcome, test_shard, write_index, write_report]
keys: [expression, expression.path, expression.id_column, expression.separator, expression.separator=tab, expression.separator=comma,
  expression.separator=semicolon, expression.separator=pipe, expression.separator=space, expression.decimal, expression.decimal=point,
  expression.decimal=comma, expression.encoding, expression.sheet, expression.format, expression.format=auto, expression.format=text,
  expression.format=excel, expression.format=geo, expression.format=gct, expression.format=featurecounts, expression.format=h5ad,
  expression.format=adni, expression.samples_in, expression.samples_in=columns, expression.samples_in=rows, expression.annotation_columns,
  expression.sample_columns, expression.gene_column, expression.layer, samples, samples.path, samples.id_column, samples.separator,
  samples.separator=tab, samples.separator=comma, samples.separator=semicolon, samples.separator=pipe, samples.separator=space,
  samples.decimal, samples.decimal=point, samples.decimal=comma, samples.encoding, samples.sheet, samples.keys, annotation,
  annotation.path, annotation.id_column, annotation.separator, annotation.separator=tab, annotation.separator=comma, annotation.separator=semicolon,
  annotation.separator=pipe, annotation.separator=space, annotation.decimal, annotation.decimal=point, annotation.decimal=comma,
  annotation.encoding, annotation.sheet, annotation.gene_column, visits, visits.person, visits.order, adni, adni.pair_screening,
  adni.min_rin, normalize, normalize.scale, normalize.scale=auto, normalize.scale=log, normalize.scale=intensity, normalize.scale=counts,
  normalize.quantile, normalize.batch, normalize.drop_controls, normalize.drop_unannotated, normalize.max_missing, normalize.min_expression,
  normalize.min_count, normalize.min_share, output, shards, analyses, analyses.*.outcome, analyses.*.outcome.time, analyses.*.outcome.event,
  analyses.*.outcome.event_value, analyses.*.outcome_type, analyses.*.outcome_type=auto, analyses.*.outcome_type=continuous,
  analyses.*.outcome_type=ordinal, analyses.*.outcome_type=binary, analyses.*.outcome_type=multiclass, analyses.*.outcome_type=survival,
  analyses.*.levels, analyses.*.missing_values, analyses.*.covariates, analyses.*.categorical, analyses.*.subset, analyses.*.subset.*.min,
  analyses.*.subset.*.max, analyses.*.visit, analyses.*.visit=first, analyses.*.visit=last, analyses.*.method, analyses.*.method=calibrated,
  analyses.*.method=published, analyses.*.screen, analyses.*.statistic, analyses.*.statistic=omnibus, analyses.*.statistic=chi2,
  analyses.*.statistic=ks, analyses.*.statistic=cvm, analyses.*.slices, analyses.*.basis, analyses.*.basis=slices, analyses.*.basis=spline,
  analyses.*.basis=polynomial, analyses.*.neighbours, analyses.*.neighbour_screen, analyses.*.neighbour_screen=correlation,
  analyses.*.neighbour_screen=iterated, analyses.*.neighbour_fit, analyses.*.neighbour_fit=lasso, analyses.*.neighbour_fit=adaptive_lasso,
  analyses.*.neighbour_fit=least_squares, analyses.*.neighbour_fit=ridge, analyses.*.network, analyses.*.feature_statistic,
  analyses.*.feature_statistic=sign_max, analyses.*.feature_statistic=difference, analyses.*.knockoffs, analyses.*.bootstrap,
  analyses.*.alpha, analyses.*.groups, analyses.*.self_check, analyses.*.self_check_runs, analyses.*.fdr, analyses.*.seed]
