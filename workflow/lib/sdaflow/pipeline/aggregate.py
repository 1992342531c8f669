"""Gather an analysis's tests and other answers into its results: the tables, and the record of the run."""

import platform
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sdaflow import __version__
from sdaflow.cohort.checks.confounders import Target, weigh_columns, z_values
from sdaflow.cohort.checks.sheet import other_columns_of
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.gene_sets import Names
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note, notes_from_json
from sdaflow.config.analysis import Analysis
from sdaflow.config.tables import GROUPS
from sdaflow.errors import examples
from sdaflow.io.files import checksum
from sdaflow.pipeline.associations import add_associations
from sdaflow.pipeline.characteristics import add_characteristics
from sdaflow.pipeline.discovery import Discoveries, Prepared, Tested, details_of
from sdaflow.pipeline.findings import Candidates, add_findings, candidates_of, selections_of
from sdaflow.pipeline.panel import add_panel
from sdaflow.pipeline.prediction import Prediction, add_prediction, predict
from sdaflow.pipeline.prefilter import Prefiltered
from sdaflow.pipeline.programs import TestedPrograms, add_programs
from sdaflow.pipeline.scores import FittedAnalysis
from sdaflow.pipeline.self_check import check_summary
from sdaflow.pipeline.signals import FoundSignals, add_signals, find_signals
from sdaflow.pipeline.subgroups import add_subgroups
from sdaflow.results import FORMAT_VERSION, Results, ResultsFile, best_first, empty_table
from sdaflow.stats.calibrated import Evidence, Verdict, take_evidence
from sdaflow.stats.design import Design, Purpose, covariate_axes, make_design, spectrum_of
from sdaflow.stats.fdr import Discovery, benjamini_hochberg
from sdaflow.stats.permutations import overall_test
from sdaflow.stats.ridge import left_out_prediction

MIN_DF = 10
# A finding goes if its z, on its own, was above the first, falls under the second, and loses this much more than the
# smaller number of samples explains.
SEEN_Z, FIRM_Z, LEAST_FALL = 1.96, 3.3, 1 / 3
CERTAIN_Z = 6  # with such a finding left, the overall test need not be repeated
# Each change of the overall test's p-value must cross a gap, so that a borderline one draws no warning.
CLEARLY_LINKED, LINKED, UNLINKED = 0.01, 0.05, 0.1


def _finding_z(results: FittedAnalysis, samples: Array) -> Array:
    """Each finding's value against the outcome's trend or its curvature, whichever is clearer."""
    if results.findings.empty:
        return np.empty(0)
    values = np.nan_to_num(np.asarray(results.scores[results.findings["finding_id"]], float))[samples].T
    outcome, axes = results.observed.take(samples), covariate_axes(results.covariate_rows[:, samples])
    return np.maximum(z_values(values, outcome.targets(), axes), z_values(values, outcome.curvature()[None], axes))


def _overall_p_value(results: FittedAnalysis, design: Design, samples: Array, threads: int) -> float:
    rest = make_design(design.x[:, samples], results.covariate_rows[:, samples], transform="values", threads=threads)
    outcome = results.observed.take(samples)
    rng = np.random.default_rng([results.settings["procedure"]["seed"], Purpose.PREDICTION])
    return overall_test(rest, outcome.targets(), rng, threads, outcome.stratum).p_value


def rests_on_outliers(results: FittedAnalysis, design: Design, threads: int = 1) -> list[Note]:
    """A warning, if the overall test or a finding changes without the outlying samples.

    Parameters
    ----------
    results : FittedAnalysis
        With its findings and their values.
    design : Design
    threads : int

    Returns
    -------
    list of Note
    """
    far = results.distances.far
    kept = np.flatnonzero(~far)
    if not far.any() or design.df - far.sum() < MIN_DF:
        return []
    before, after = _finding_z(results, np.arange(len(far))), _finding_z(results, kept)
    expected = before * np.sqrt(len(kept) / len(far))
    gone = (before > SEEN_Z) & (after < np.minimum(FIRM_Z, (1 - LEAST_FALL) * expected))
    changes = []
    if results.overall_test and after.max(initial=0) < CERTAIN_Z:
        with_all, without = results.overall_test["p_value"], _overall_p_value(results, design, kept, threads)
        if (with_all <= LINKED and without > UNLINKED) or (with_all > UNLINKED and without <= CLEARLY_LINKED):
            changes.append(f"the overall test's p-value goes from {with_all:.2g} to {without:.2g}")
    whole = bool(changes) or gone[:1].any()  # a lesser finding that goes leaves the answer standing
    if gone.any():
        lost = results.findings[gone]
        names = examples(lost["finding_id"] + ": " + lost["name"], 3)
        changes.append(f"much of the support goes for {names}")
    ids = list(results.adata.obs_names[far])
    text = (
        f"{'The answer' if whole else 'Part of the list'} rests on outlying samples: {examples(ids)}. "
        f"Without them, {', and '.join(changes)}. "
        "Look at them under Data quality. If they are faulty, remove their rows from the sample sheet."
    )
    code = "rests_on_outliers" if whole else "findings_rest_on_outliers"
    return [Note("design", text, warning=True, items=ids, code=code)] if changes else []


MAX_DETAILED = 50
LIBRARIES = ("numpy", "scipy", "pandas", "numba", "anndata", "snakemake")


class Answers(NamedTuple):
    """What is worked out beside the tests of probes and groups. Each is None unless it is asked for."""

    signals: FoundSignals | None = None
    programs: TestedPrograms | None = None
    prediction: Prediction | None = None
    self_check: Evidence | None = None


def _verdict_columns(
    verdict: Verdict, evidence: Evidence, tested: Array, prepared: Prepared, analysis: Analysis
) -> pd.DataFrame:
    first, *others = analysis.fdr
    columns = {
        "effect": np.where(tested & prepared.scores.trend.any(), evidence["effect"], np.nan),
        "statistic": verdict.statistic,
        "p_value": verdict.p_value,
        "q_value": verdict.q_value,
        "bh_q_value": benjamini_hochberg(verdict.p_value),
        "selected": verdict.q_value <= first,
        **{f"selected_at_{level:g}": verdict.q_value <= level for level in others},
        "knockoff_score": verdict.score,
    }
    published = {name: evidence[name] for name in ("knockoff_statistic", "critical_value") if name in evidence}
    return pd.DataFrame(columns | published)


def probe_table(
    prepared: Prepared, marginal: pd.DataFrame, annotation: pd.DataFrame, found: Discoveries, analysis: Analysis
) -> pd.DataFrame:
    """In the matrix's order."""
    tested, verdict, evidence = prepared.screen.tested, found.probe_verdict, found.probes.evidence
    table = pd.concat(
        [
            marginal[["spearman_rho", "marginal_q_value"]].assign(tested=tested),
            _verdict_columns(verdict, evidence, tested, prepared, analysis).set_axis(marginal.index),
        ],
        axis=1,
    ).assign(inclusion_probability=np.nan, signal_id=np.full(len(marginal), "", object))  # the signals fill these
    clashing = {name: f"annotation_{name}" for name in annotation if name in (*table, "probe_id")}
    return pd.concat([annotation.rename(columns=clashing), table], axis=1).rename_axis("probe_id")


def group_table(
    prepared: Prepared, groups: Tested, verdicts: dict[str, Verdict], probe_ids: pd.Index, analysis: Analysis
) -> pd.DataFrame:
    """The index is the group's place in the definition."""
    definition = groups.family.definition
    tables, members, ids = [], groups.family.units.members, probe_ids.to_numpy()
    for kind, rows in groups.family.kinds.items():
        evidence, everyone = take_evidence(groups.evidence, rows), np.ones(len(rows), bool)
        table = _verdict_columns(verdicts[kind], evidence, everyone, prepared, analysis).set_axis(rows)
        listed = [";".join(ids[members.row(row)]) for row in rows]
        names = definition["name"][rows].astype(object)
        tables.append(best_first(table.assign(kind=kind, group_id=names, size=members.sizes[rows], members=listed)))
    if not tables:
        return empty_table("groups")
    table = pd.concat(tables)
    return table[[*GROUPS.columns, *(name for name in table if name not in GROUPS.columns)]]


def record_run(
    results: ResultsFile, analysis: Analysis, config: Mapping[str, Any], checksums: Mapping[str, str]
) -> None:
    """What an analysis or a scan was run with. `checksums` are those of the cohorts' files."""
    versions = {"sdaflow": __version__, "python": platform.python_version()}
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):  # a conda environment has no Snakemake
            versions[name] = metadata.version(name)
    results.format_version, results.versions = FORMAT_VERSION, versions
    results.config, results.settings = dict(config), asdict(analysis)
    results.checksums = {**checksums, **{path: checksum(path) for path in analysis.files}}


def _discoveries(table: pd.DataFrame, analysis: Analysis) -> Array:
    """The positions of the best rows that any FDR level selects."""
    table = table.reset_index(drop=True)
    return np.asarray(best_first(table[table["q_value"] <= max(analysis.fdr)]).index[:MAX_DETAILED], np.int64)


def _add_groups(results: ResultsFile, prepared: Prepared, found: Discoveries, analysis: Analysis, sets: Names) -> None:
    results.groups = empty_table("groups")
    if not (groups := found.groups):
        return
    results.add_notes(notes_from_json(str(groups.family.definition["account"])))
    table = group_table(prepared, groups, found.group_verdicts, results.adata.var_names, analysis).assign(name="")
    if table.empty:
        results.groups = table
        return
    order, shown = table.index.to_numpy(), _discoveries(table, analysis)
    table, members = table.reset_index(drop=True), groups.family.units.members.take(order)
    if sets.sets:  # genes and sets have a name already
        rows = np.flatnonzero(table["kind"].str.startswith("modules_"))
        table.loc[rows, "name"] = [sets.of_module(members.row(row)).text for row in rows]
    results.groups, results.group_members = table, members
    results.group_sda, results.group_sda_se = (groups.evidence[name][order] for name in ("sda", "sda_se"))
    details = details_of(prepared, groups, order[shown], analysis.procedure, found.outcome_set)
    results.group_details = details._replace(rows=shown)


def _add_other_columns(results: FittedAnalysis, cohort: Cohort, prepared: Prepared) -> None:
    """other_columns.tsv, and a warning for each column that could explain the result."""
    columns = other_columns_of(cohort, results.variables, results.first.question.missing_values)
    if not columns:
        return
    target = Target.of(results.sliced)
    if "expression" in results.predictors:
        predicted = np.asarray(results.predictors["expression"].held_out, float).T
    else:
        design = prepared.design
        predicted = left_out_prediction(prepared.spectrum or spectrum_of(design), target.rows, design.covariates)
    results.other_columns, notes = weigh_columns(columns, target, predicted)
    results.other_columns_predicted = predicted.T.copy()
    results.add_notes(notes)


def describe_findings(
    results: FittedAnalysis,
    candidates: Candidates,
    programs: Mapping[str, Discovery],
    fdr: float,
    design: Design,
    sets: Names,
    threads: int = 1,
) -> None:
    """List the findings at an FDR level, and measure them. A scan's outcome comes here too."""
    add_findings(results, candidates, programs, fdr, design, sets)
    add_subgroups(results)
    results.add_notes(rests_on_outliers(results, design, threads))


def aggregate(
    cohort: Cohort,
    sliced: SlicedOutcome,
    prefiltered: Prefiltered,
    found: Discoveries,
    answers: Answers,
    analysis: Analysis,
    config: Mapping[str, Any],
    threads: int = 1,
) -> Results:
    """Make an analysis's results, as far as its own cohort goes.

    Parameters
    ----------
    cohort, sliced, prefiltered, found, answers
        What the earlier steps returned.
    analysis : Analysis
    config : mapping
        The part of the config that bears on it, for the record.
    threads : int

    Returns
    -------
    Results
    """
    (prepared, marginal, design_notes), probes, fdr = prefiltered, found.probes, analysis.fdr[0]
    table, sets = probe_table(prepared, marginal, cohort.var, found, analysis), Names.of(analysis, cohort.var)
    results = FittedAnalysis.of(cohort, sliced, table)
    record_run(results, analysis, config, cohort.checksums)
    results.add_notes([*sliced.notes, *design_notes, *sets.notes])

    sda, errors = (np.where(prepared.screen.tested[:, None], probes.evidence[it], np.nan) for it in ("sda", "sda_se"))
    results.probe_sda, results.neighbourhoods = (sda, errors), probes.neighbourhoods.probes
    results.inflation, results.adjusted_q_value = found.probe_verdict.inflation, marginal["adjusted_q_value"].to_numpy()
    results.probe_details = details_of(
        prepared, probes, _discoveries(table, analysis), analysis.procedure, found.outcome_set
    )
    _add_groups(results, prepared, found, analysis, sets)
    if answers.self_check is not None:
        results.self_check = check_summary(answers.self_check, analysis.self_check_runs, results.adata.shape, fdr)
    if answers.signals:
        add_signals(results, answers.signals, fdr)
    if answers.prediction:
        add_prediction(results, answers.prediction, cohort.var)

    selections, calibrated = selections_of(found, answers.signals), analysis.procedure.calibrated
    candidates = candidates_of(prepared, selections, answers.programs, fdr, calibrated, cohort.var_names)
    programs = add_programs(results, answers.programs, analysis.fdr, prepared.design, sets) if answers.programs else {}
    describe_findings(results, candidates, programs, fdr, prepared.design, sets, threads)
    add_associations(results, prepared.design, fdr, threads)
    add_characteristics(results)
    if answers.prediction and analysis.panel:
        add_panel(results, str(answers.prediction.panel), cohort.var)
    _add_other_columns(results, cohort, prepared)
    return Results(results.adata)


def find_answers(
    prepared: Prepared, cohort: Cohort, sliced: SlicedOutcome, analysis: Analysis, threads: int = 1
) -> Answers:
    """In memory, the signals and the prediction, where they are asked for."""
    asked, seed = analysis.answers, analysis.procedure.seed
    return Answers(
        signals=find_signals(prepared, seed, threads) if "signals" in asked else None,
        prediction=predict(prepared, cohort, sliced, seed, threads, analysis.panel) if "prediction" in asked else None,
    )
