# What release 0.3.0 offered, read from its code; of the config's keys, those it added. It is a promise, so it never changes.
names: [InputError, Results, SDASelector, ScanResults, analyse, read_results, replicate, scan, score, sda, sda_groups]
positional:
  analyse: [adata, outcome]
  sda: [adata, outcome]
  sda_groups: [adata, outcome]
  scan: [adata, outcomes]
  replicate: [results, adata, name]
  score: [results, adata, name]
  read_results: [path]
  Results: [adata]
  Results.table: [self, name]
  ScanResults: [adata]
  ScanResults.keys_for: [self, outcome]
  SDASelector: [fdr]
  SDASelector.fit: [self, X, y, covariates]
defaults:
  analyse: {threads: null}
  scan: {replication: null, threads: null}
  replicate: {name: null, columns: null, values: null}
  score: {name: scored, columns: null, values: null}
  SDASelector: {fdr: 0.1, method: calibrated, outcome_type: auto, screen: null, statistic: null, slices: 5, neighbours: null,
    seed: 1, threads: null, options: null}
  SDASelector.fit: {covariates: null}
results: [account, adata, checksums, cohorts, config, effects, findings, gate_p_value, groups, other_columns, outcome,
  overall_test, prediction, probes, programs, replication, scores, self_check, settings, signals, signature, table, variables,
  versions]
scan_results: [genes, keys_for, level, outcomes]
note: [topic, text, warning, lost, items, reason, code, cohort]
commands:
  demo: [folder, --cores]
  example: [folder, --cores]
  init: [folder, --adni]
  check: [config]
  run: [config, --cores]
rules: [aggregate, all, define_groups, find_programs, find_signals, fit_neighbourhoods, fit_outcome_model, import_cohort,
  import_replication, normalize, normalize_replication, plan_scan, pool_cohorts, predict, prefilter, replicate, scan_outcomes,
  self_check, simulate_toy, slice_outcome, summarise_scan, test_shard, write_index, write_report, write_scan_report]
keys: [pool, pool.*.expression, pool.*.expression.path, pool.*.expression.id_column, pool.*.expression.separator, pool.*.expression.separator=tab,
  pool.*.expression.separator=comma, pool.*.expression.separator=semicolon, pool.*.expression.separator=pipe, pool.*.expression.separator=space,
  pool.*.expression.decimal, pool.*.expression.decimal=point, pool.*.expression.decimal=comma, pool.*.expression.encoding,
  pool.*.expression.sheet, pool.*.expression.object, pool.*.expression.format, pool.*.expression.format=auto, pool.*.expression.format=text,
  pool.*.expression.format=excel, pool.*.expression.format=geo, pool.*.expression.format=gct, pool.*.expression.format=featurecounts,
  pool.*.expression.format=h5ad, pool.*.expression.format=adni, pool.*.expression.samples_in, pool.*.expression.samples_in=columns,
  pool.*.expression.samples_in=rows, pool.*.expression.annotation_columns, pool.*.expression.sample_columns, pool.*.expression.gene_column,
  pool.*.expression.layer, pool.*.expression.long, pool.*.expression.long.sample, pool.*.expression.long.probe, pool.*.expression.long.value,
  pool.*.expression.value_column, pool.*.expression.strand, pool.*.expression.strand=unstranded, pool.*.expression.strand=forward,
  pool.*.expression.strand=reverse, pool.*.expression.transcripts, pool.*.expression.detection_p, pool.*.expression.min_detected,
  pool.*.samples, pool.*.samples.path, pool.*.samples.id_column, pool.*.samples.separator, pool.*.samples.separator=tab,
  pool.*.samples.separator=comma, pool.*.samples.separator=semicolon, pool.*.samples.separator=pipe, pool.*.samples.separator=space,
  pool.*.samples.decimal, pool.*.samples.decimal=point, pool.*.samples.decimal=comma, pool.*.samples.encoding, pool.*.samples.sheet,
  pool.*.samples.object, pool.*.samples.labels, pool.*.samples.keys, pool.*.annotation, pool.*.annotation.path, pool.*.annotation.id_column,
  pool.*.annotation.separator, pool.*.annotation.separator=tab, pool.*.annotation.separator=comma, pool.*.annotation.separator=semicolon,
  pool.*.annotation.separator=pipe, pool.*.annotation.separator=space, pool.*.annotation.decimal, pool.*.annotation.decimal=point,
  pool.*.annotation.decimal=comma, pool.*.annotation.encoding, pool.*.annotation.sheet, pool.*.annotation.object, pool.*.annotation.gene_column,
  pool.*.visits, pool.*.visits.person, pool.*.visits.order, pool.*.visits.levels, pool.*.adni, pool.*.adni.pair_screening,
  pool.*.adni.min_rin, pool.*.normalize, pool.*.normalize.scale, pool.*.normalize.scale=auto, pool.*.normalize.scale=log,
  pool.*.normalize.scale=intensity, pool.*.normalize.scale=counts, pool.*.normalize.zeros, pool.*.normalize.zeros=auto,
  pool.*.normalize.zeros=missing, pool.*.normalize.zeros=measured, pool.*.normalize.quantile, pool.*.normalize.batch,
  pool.*.normalize.drop_controls, pool.*.normalize.drop_unannotated, pool.*.normalize.max_missing, pool.*.normalize.min_expression,
  pool.*.normalize.min_count, pool.*.normalize.min_share, pool.*.columns, pool.*.values, gene_sets, analyses.*.matched_by,
  analyses.*.transform, analyses.*.transform=tempered, analyses.*.transform=ranks, analyses.*.gene_sets, scans, scans.*.outcome,
  scans.*.outcome.time, scans.*.outcome.time.from, scans.*.outcome.time.to, scans.*.outcome.event, scans.*.outcome.event_value,
  scans.*.outcome.slope_of, scans.*.outcome.time_to, scans.*.outcome.time_to.*.min, scans.*.outcome.time_to.*.max, scans.*.outcome.over,
  scans.*.outcome.within, scans.*.outcome_type, scans.*.outcome_type=auto, scans.*.outcome_type=continuous, scans.*.outcome_type=ordinal,
  scans.*.outcome_type=binary, scans.*.outcome_type=multiclass, scans.*.outcome_type=survival, scans.*.levels, scans.*.missing_values,
  scans.*.covariates, scans.*.categorical, scans.*.numeric, scans.*.subset, scans.*.subset.*.min, scans.*.subset.*.max,
  scans.*.matched_by, scans.*.transform, scans.*.transform=tempered, scans.*.transform=ranks, scans.*.visit, scans.*.visit=first,
  scans.*.visit=last, scans.*.visit=mean, scans.*.slices, scans.*.basis, scans.*.basis=slices, scans.*.basis=spline,
  scans.*.basis=polynomial, scans.*.method, scans.*.method=calibrated, scans.*.method=published, scans.*.screen, scans.*.statistic,
  scans.*.statistic=omnibus, scans.*.statistic=chi2, scans.*.statistic=ks, scans.*.statistic=cvm, scans.*.neighbours,
  scans.*.neighbour_screen, scans.*.neighbour_screen=correlation, scans.*.neighbour_screen=iterated, scans.*.neighbour_fit,
  scans.*.neighbour_fit=lasso, scans.*.neighbour_fit=adaptive_lasso, scans.*.neighbour_fit=least_squares, scans.*.neighbour_fit=ridge,
  scans.*.network, scans.*.feature_statistic, scans.*.feature_statistic=sign_max, scans.*.feature_statistic=difference,
  scans.*.knockoffs, scans.*.bootstrap, scans.*.alpha, scans.*.groups, scans.*.gene_sets, scans.*.answers, scans.*.outcome_set,
  scans.*.outcome_set=model, scans.*.outcome_set=lasso, scans.*.self_check, scans.*.self_check_runs, scans.*.fdr, scans.*.seed,
  scans.*.outcomes]
