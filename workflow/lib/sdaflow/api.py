"""The public functions: an analysis or a scan in memory, by the same steps as the workflow's rules."""

import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import pandas as pd
from anndata import AnnData

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.further import FurtherCohort, respelt
from sdaflow.cohort.gene_sets import Names
from sdaflow.cohort.locked_panel import LockedPanel
from sdaflow.cohort.normalization import normalize
from sdaflow.cohort.pooling import pool_cohorts
from sdaflow.cohort.variables import MIN_SAMPLES
from sdaflow.common.machine import available_cores, machine_mb, serial_blas
from sdaflow.common.notes import Note
from sdaflow.config.cohort import Inputs, Normalization, Source
from sdaflow.config.study import analysis_of, scan_of
from sdaflow.errors import InputError, Problems
from sdaflow.io.expression import matrix_of
from sdaflow.io.files import PathLike
from sdaflow.pipeline import replicate as replication_stage
from sdaflow.pipeline.aggregate import aggregate, find_answers
from sdaflow.pipeline.apply_panel import score_alone
from sdaflow.pipeline.discovery import discover
from sdaflow.pipeline.import_cohort import assemble
from sdaflow.pipeline.panel import plan_panel
from sdaflow.pipeline.plan_scan import outcomes_of, refuse_if_none, slice_outcomes
from sdaflow.pipeline.prefilter import prefilter
from sdaflow.pipeline.replicate import refuse_too_few_to_score, scores_in
from sdaflow.pipeline.scan_outcomes import OutcomeTests, base_of, scan_outcomes
from sdaflow.pipeline.scores import FittedAnalysis
from sdaflow.pipeline.self_check import self_check, values_to_plant_on
from sdaflow.pipeline.slice_outcome import slice_outcome
from sdaflow.pipeline.summarise_scan import TestedScan, summarise_scan
from sdaflow.results import Results, ScanResults, annotation_of, is_results
from sdaflow.runtime.resources import Shape, require_memory, steps_of
from sdaflow.stats.normalization import guess_scale

Function = TypeVar("Function", bound=Callable[..., object])

QUESTION = """\
adata : AnnData
    Normalized values, with samples in rows and their columns in `obs`. Gene symbols are taken from `var`. Controls
    and missing, constant or identical probes are left out, but nothing is transformed and `adata` is not changed.
outcome : str or dict
    A column of `obs`, or for survival ``{"time": ..., "event": ...}``, with "event_value" where that is unclear,
    "entry" for delayed entry, and "competing" for the values of a competing event.
    An `adata` from the workflow also knows its visits, for ``{"slope_of": ..., "over": ...}`` and "time_to".
outcome_type : {"auto", "continuous", "ordinal", "binary", "multiclass", "survival"}, default "auto"
    Numbers are never taken for classes unless this says so.
levels : list of str, optional
    The order of an outcome in words, lowest first.
covariates : list of str, optional
    Columns of `obs` to allow for.
categorical : list of str, optional
    Covariates whose numbers are labels.
numeric : list of str, optional
    Columns that are to be read as numbers, whatever they look like.
missing_values : list, optional
    More values that mean missing, such as -99.
subset : dict, optional
    The samples to analyse: ``{column: value}``, ``{column: [values]}`` or ``{column: {"min": 60, "max": 80}}``.
visit : str, optional
    Which sample stands for a person who has several. It needs an `adata` from the workflow, which knows who is who.
matched_by : str or list of str, optional
    The columns that together name pairs or larger matched sets. Samples are then compared only within their set.
strata : str or list of str, optional
    Columns such as the site. Each stratum has its own baseline, and for survival its own hazard.
subgroups : str or list of str, optional
    Columns in whose groups each finding's effect is estimated, and tested for a difference.
modified_by : str, optional
    Look for the probes whose effect differs by this column, in place of those that have an effect.
transform : {"tempered", "ranks"}, default "tempered"
    The scale of the probes and of an outcome of numbers. "ranks" takes normal scores, which flatten extreme samples.
fdr : float or list of float, default [0.1, 0.2]
    False discovery rates. The first decides `selected`."""

METHOD = """\
method : {"calibrated", "published"}, default "calibrated"
    The published procedure's false discovery rate is not assured on real expression data.
outcome_set : {"model", "lasso"}, default "model"
    How the probes that explain the outcome are found, before each probe is tested given them.
slices : int or list of float, default 5
    How many slices the outcome is cut into, or their boundaries.
basis : {"slices", "spline", "polynomial"}, default "slices"
    Smooth functions of the outcome in place of its slices.
screen : int or "all", default "all"
    How many probes the Spearman prefilter keeps. The published method's default is 2000.
statistic : {"omnibus", "chi2", "ks", "cvm"}, default "omnibus"
    The published method's default is "cvm".
neighbours : int, "auto" or "all", default "auto"
    Candidate neighbours of each probe. "auto" is n / ln n, and at most 100 with the calibrated method.
neighbour_screen : {"correlation", "iterated"}, default "correlation"
    How the candidates are chosen.
neighbour_fit : {"lasso", "adaptive_lasso", "least_squares", "ridge"}, default "lasso"
    How a probe is regressed on them.
network : str, optional
    An edge list of probe ids or gene symbols, which gives the neighbours.
knockoffs : int, default 100
    For each probe. A lone discovery has a q-value of at least 1 / knockoffs.
feature_statistic : {"sign_max", "difference"}, default "sign_max"
    For the published method only.
bootstrap : int, default 1000
    For the published method only: multiplier draws for the p-values.
alpha : float, default 0.05
    For the published method only: the level of `critical_value`.
seed : int, default 1
    Of everything random.
threads : int, optional
    By default all cores are used. The results do not depend on it."""

RAISES = """\
Raises
------
InputError
    For a mistake in the data or the keys. Its `problems` lists each."""


def with_shared_parameters(function: Function) -> Function:
    """Fills in the lines {question}, {method} and {raises}."""
    text = inspect.cleandoc(function.__doc__ or "")
    for name, part in {"question": QUESTION, "method": METHOD, "raises": RAISES}.items():
        text = text.replace(f"{{{name}}}", part)
    function.__doc__ = text
    return function


SOURCE = "The AnnData"
# What an earlier analysis's results still say of their samples.
REMEMBERED = ("batch", "person", "order", "visit_levels", "visit_tables")
UNSHOWN = ("self_check", "panel", "compare", "subgroups")
OutcomeKey = str | dict[str, Any]


def _imported(adata: AnnData) -> Cohort:
    if not isinstance(adata, AnnData):
        raise InputError(f"Expected an AnnData with samples in rows, not {type(adata).__name__}.")
    cohort = assemble(matrix_of(adata, SOURCE), Inputs(Source(SOURCE)), [])
    if is_results(adata):
        # An earlier analysis's results: its columns are no annotation, and its batch still counts.
        earlier, annotation = Cohort.from_adata(adata), annotation_of(cohort.var)
        cohort = replace(cohort, var=annotation, **{name: getattr(earlier, name) for name in REMEMBERED})
    return cohort


def _cohort(adata: AnnData) -> Cohort:
    """A filtered copy, with the values as they are."""
    cohort = _imported(adata)
    if guess_scale(cohort.X) != "log":
        warnings.warn("The values look like raw counts or intensities, but are taken as normalized.", stacklevel=4)
    return normalize(cohort, Normalization(scale="log"))


def _pooled(cohorts: Mapping[str, AnnData]) -> Cohort:
    if not cohorts:
        raise InputError("Expected at least one cohort, but the dict is empty.")
    (name, first), *others = ((str(name), _cohort(adata)) for name, adata in cohorts.items())
    return pool_cohorts(first, [FurtherCohort(*other) for other in others], name)


def _warn(notes: Iterable[Note]) -> None:
    """There is no report to list the controls that were dropped, so they are warned of too."""
    for note in notes:
        if note.warning or note.code == "controls_left_out":
            warnings.warn(note.text, stacklevel=3)


@with_shared_parameters
def analyse(
    adata: AnnData | Mapping[str, AnnData],
    outcome: OutcomeKey,
    *,
    name: str | None = None,
    threads: int | None = None,
    **keys: Any,
) -> Results:
    """Run a whole analysis in memory: the list of findings, prediction, and every kind of discovery.

    The numbers are the workflow's, for the same matrix and seed. A dict of AnnData, by the name of each cohort, is
    pooled: the others must have the first one's columns, coded alike.

    Parameters
    ----------
    {question}
    name : str, default "first"
        What the tables call the cohort. Those of a dict have their own names.
    groups : str or list of str, default "auto"
        Any of "modules", "genes" and paths of GMT files. "auto" is modules, and genes where they are known.
    gene_sets : str or list of str, optional
        Paths of GMT files, and "blood" for the blood transcription modules. They name programs and modules.
    answers : list of str, default ["signals", "programs", "prediction"]
        What to compute besides probes and groups. The published method has none.
    panel : int, "auto" or dict, optional
        Lock a panel of so many probes, which `score` applies to single samples. A dict has any of "size",
        "sensitivity", "specificity", "prevalence", "horizon", "keep" and "among".
    compare : dict, optional
        Fixed signatures to measure on the same folds, by name: ``{gene: weight}``, a list of genes, or a file.
    self_check : bool, default False
        Measure the error rate and the power on this matrix, with shuffled and planted outcomes.
    self_check_runs : int, default 20
        How many of each.
    {method}

    Returns
    -------
    Results
        The tables, and the record of the run.

    {raises}

    Examples
    --------
    >>> results = sdaflow.analyse(adata, outcome="MMSCORE", covariates=["age_at_visit"])
    >>> results.findings
    >>> sdaflow.analyse({"london": london, "cape_town": cape_town}, outcome="active_tb").prediction
    >>> sdaflow.analyse(adata, outcome={"time": "years", "event": "died"}, answers=["programs"])
    """
    keys = {"outcome": outcome, "self_check": False} | keys
    analysis, keys = analysis_of(keys, "sdaflow")
    threads, checked = threads or available_cores(), None
    with serial_blas():
        cohort = _pooled(adata) if isinstance(adata, Mapping) else replace(_cohort(adata), name=name)
        sliced, set_notes = slice_outcome(cohort, analysis.question), Names.of(analysis, cohort.var).notes
        require_memory(Shape(len(sliced.samples), cohort.n_vars), steps_of(analysis), machine_mb(), in_workflow=False)
        set_notes = set_notes + (plan_panel(cohort, sliced, analysis.panel).notes if analysis.panel else [])
        prefiltered = prefilter(cohort, sliced, analysis.preparation, threads)
        _warn(early := [*cohort.notes, *sliced.notes, *prefiltered.notes, *set_notes])
        prepared, ((probes, groups, *_), programs) = prefiltered.prepared, base_of(prefiltered, analysis, threads)
        found = discover(prepared, probes, groups, analysis.procedure, threads)
        answers = find_answers(prepared, cohort, sliced, analysis, threads)
        if analysis.self_check_runs:
            values = values_to_plant_on(cohort, sliced, prepared)
            checked = self_check(prepared, values, probes, groups, programs, analysis.self_check, threads=threads)
        answers = answers._replace(programs=programs, self_check=checked)
        config = {"analyses": {"analysis": keys}}
        results = aggregate(cohort, sliced, prefiltered, found, answers, analysis, config, threads)
    _warn(note for note in results.account if note not in early)
    return results


def _warn_of_unshown(function: str, keys: dict[str, Any], *names: str) -> dict[str, Any]:
    """The keys without those whose results one table cannot hold."""
    for name in filter(keys.get, names):
        text = f"`{function}` returns one table, and so leaves out `{name}`. `sdaflow.analyse` takes it."
        warnings.warn(text, stacklevel=3)
    return {name: value for name, value in keys.items() if name not in names}


@with_shared_parameters
def sda(adata: AnnData, outcome: OutcomeKey, **keys: Any) -> pd.DataFrame:
    """Find the probes that inform an outcome given all the others, at a false discovery rate.

    Parameters
    ----------
    {question}
    answers : list of str, default []
        With ["signals"], the columns `inclusion_probability` and `signal_id` are filled.
    {method}

    Returns
    -------
    DataFrame
        probes.tsv, best first and indexed by probe id. `selected` marks the discoveries; `effect`, `p_value` and
        `q_value` are given all other probes, and `spearman_rho` and `marginal_q_value` take each on its own.

    {raises}

    See Also
    --------
    analyse : Also groups, programs, prediction and the self-check.

    Examples
    --------
    >>> probes = sdaflow.sda(adata, outcome="MMSCORE", covariates=["age_at_visit"], fdr=0.1)
    >>> probes.query("selected")
    """
    keys = {"answers": [], "groups": []} | _warn_of_unshown("sda", keys, "groups", *UNSHOWN)
    return analyse(adata, outcome, **keys).probes


@with_shared_parameters
def sda_groups(adata: AnnData, outcome: OutcomeKey, **keys: Any) -> pd.DataFrame:
    """Find the groups of probes that inform an outcome given all probes outside them.

    Parameters
    ----------
    {question}
    groups : str or list of str, default "auto"
        Any of "modules", "genes" and paths of GMT files. "auto" is modules, and genes where they are known.
    {method}

    Returns
    -------
    DataFrame
        groups.tsv: `kind`, `group_id`, `size`, `members`, `p_value`, `q_value`, `selected` and the test's other
        columns. Each kind has a false discovery rate of its own.

    {raises}

    Examples
    --------
    >>> groups = sdaflow.sda_groups(adata, outcome="MMSCORE", groups=["modules", "pathways.gmt"])
    >>> groups.query("selected")
    """
    keys = {"answers": [], "groups": "auto"} | _warn_of_unshown("sda_groups", keys, *UNSHOWN)
    return analyse(adata, outcome, **keys).groups


def scan(
    adata: AnnData | Mapping[str, AnnData],
    outcomes: str | Sequence[OutcomeKey] | dict[str, OutcomeKey],
    *,
    replication: Mapping[str, AnnData] | None = None,
    threads: int | None = None,
    **keys: Any,
) -> ScanResults:
    """Test many outcomes at once, with one false discovery rate across them.

    The numbers are the workflow's, for the same matrix and seed.

    Parameters
    ----------
    adata : AnnData or dict
        As in `analyse`.
    outcomes : str, list or dict
        Columns of `obs`, patterns such as "drug_*", and ``{name: outcome}`` for any outcome that `analyse` takes.
        Each keeps its own samples. One that cannot be analysed gets a `problem`, and does not end the scan.
    replication : dict, optional
        Further cohorts by name, whose columns are named and coded as those of `adata`.
    threads : int, optional
        By default, all cores.
    **keys
        Those of `analyse`, for every outcome. The default `answers` are ["programs"], and "published" is refused.

    Returns
    -------
    ScanResults
        With the DataFrames `outcomes`, `findings` and `genes`.

    Raises
    ------
    InputError
        If a key is wrong, a pattern matches no column, or no outcome can be analysed.

    Examples
    --------
    >>> drugs = sdaflow.scan(adata, "gdsc2_*", covariates=["tissue"])
    >>> drugs.outcomes.query("selected")
    >>> sdaflow.analyse(adata, **drugs.keys_for("gdsc2_topotecan"))
    """
    asked, keys = scan_of({"outcomes": outcomes, "self_check": False} | keys, "sdaflow")
    threads, settings, checked = threads or available_cores(), asked.base, None
    with serial_blas():
        cohort = _pooled(adata) if isinstance(adata, Mapping) else _cohort(adata)
        further = [FurtherCohort(str(name), _cohort(other)) for name, other in (replication or {}).items()]
        own, stand_in = outcomes_of(asked, cohort), slice_outcome(cohort, settings.question)
        slices, readings = slice_outcomes(cohort, {name: asked.analysis(it).question for name, it in own.items()})
        refuse_if_none(readings)
        require_memory(Shape(len(stand_in.samples), cohort.n_vars), steps_of(settings), machine_mb(), in_workflow=False)
        prefiltered = prefilter(cohort, stand_in, settings.preparation, threads)
        (base, programs), tested = base_of(prefiltered, settings, threads), dict[str, OutcomeTests]()
        if settings.self_check_runs:
            prepared, values = prefiltered.prepared, values_to_plant_on(cohort, stand_in, prefiltered.prepared)
            checked = self_check(
                prepared, values, base.probes, base.groups, programs, settings.self_check, threads=threads
            )
        scan_outcomes(base, cohort, slices, asked.analysis({}), tested.__setitem__, threads)
        gates = {name: it.candidates.gate for name, it in tested.items()}
        scanned = TestedScan(
            cohort=cohort,
            base=stand_in,
            loadings=base.loadings,
            outcomes=own,
            readings=readings,
            gates=gates,
            tests=tested.__getitem__,
            sliced=slices.__getitem__,
            self_check=checked,
            prepared=base.prepared,
        )
        results = summarise_scan(asked, scanned, further, {"scans": {"scan": keys}}, threads)
    _warn(results.account)
    return results


def _require_results(results: object) -> None:
    if isinstance(results, ScanResults):
        raise InputError("A scan's results hold no matrix. Give further cohorts to `sdaflow.scan` as `replication`.")
    if not isinstance(results, Results):
        raise InputError(f"Expected the Results of `analyse` or `read_results`, not {type(results).__name__}.")


def replicate(
    results: Results,
    adata: AnnData,
    name: str | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    values: Mapping[str, Mapping[Any, Any]] | None = None,
) -> Results:
    """Test an analysis's discoveries and predictors in another cohort, without refitting any of them.

    Parameters
    ----------
    results : Results
        From `analyse`, `read_results` or an earlier call. It is left as it is.
    adata : AnnData
        The other cohort's normalized values, with samples in rows and the outcome and covariates in `obs`. Probes
        are matched by id, or else by the gene symbols in `var`.
    name : str, optional
        What the tables call the cohort. By default "replication", then "replication_2", and so on.
    columns : dict, optional
        For each column that is named otherwise here, the first cohort's name and this one's.
    values : dict, optional
        By column, likewise for values that are spelt otherwise: ``{"status": {"dead": 1, "alive": 0}}``.

    Returns
    -------
    Results
        The same analysis, with the cohort's rows added to `replication`, `prediction`, `effects` and `scores`. A
        cohort that lacks the outcome is only scored, with a warning.

    Raises
    ------
    InputError
        If the cohort shares samples with the first, shares no probes, or has other classes.

    Examples
    --------
    >>> results = sdaflow.analyse(london, outcome="TBStatus")
    >>> both = sdaflow.replicate(results, south_africa, "south_africa")
    >>> both.replication.query("replicated")
    """
    _require_results(results)
    known = {cohort["name"] for cohort in results.cohorts} | set(results.scores["cohort"][results.adata.n_obs :])
    name = name or (f"replication_{len(known) + 1}" if known else "replication")
    with serial_blas():
        cohort = FurtherCohort(name, _cohort(adata), columns or {}, values or {})
        extended = replication_stage.replicate(results, [cohort])
    _warn(extended.account[len(results.account) :])
    return extended


def _panel_scores(panel: LockedPanel, cohort: FurtherCohort, like: str | None, rescale: bool) -> pd.DataFrame:
    """`cohort` is as it was imported: no cell is filled in from other samples."""
    obs = respelt(cohort).data.obs
    obs = obs.assign(**{name: obs[own] for name, own in cohort.columns.items() if own in obs})
    table = score_alone(panel, replace(cohort.data, obs=obs), normalized=None, like=like, rescale=rescale)
    if len(warned := table[table["warning"] != ""]):
        sample, text = warned[["sample_id", "warning"]].iloc[0]
        warnings.warn(f"{len(warned):,} of the samples have a `warning`, such as '{sample}': {text}", stacklevel=3)
    return table


def score(
    results: Results | PathLike,
    adata: AnnData,
    name: str = "scored",
    *,
    columns: Mapping[str, str] | None = None,
    values: Mapping[str, Mapping[Any, Any]] | None = None,
    like: str | None = None,
    rescale: bool = False,
) -> pd.DataFrame:
    """Give new samples a panel's score and risk, each model's prediction and each finding's value.

    Parameters
    ----------
    results : Results, str or Path
        From `analyse` or `read_results`; or the path of a panel.json.
    adata : AnnData
        Normalized values, with any covariates in `obs`. Probes are matched as in `replicate`. A panel also takes
        values as its study's files had them, such as raw counts, and a single sample; all else needs 12.
    name : str, default "scored"
        What the column `cohort` calls them.
    columns, values : dict, optional
        As in `replicate`, for covariates that are named or spelt otherwise.
    like : str, optional
        For a pooled panel, the cohort whose platform the samples are of. By default, each one's nearest.
    rescale : bool, default False
        For a whole cohort of another platform: scale the panel's probes on it, which gives ranks and no risks.

    Returns
    -------
    DataFrame
        The rows of scores.tsv. Each probe is ranked among these samples, so a score compares a sample with the others
        given here, and is no absolute risk. A model whose covariates are missing, or a finding that is not measured,
        has NaN. A panel's `panel`, `risk`, `above_cut_off` and `warning` do not depend on the other samples. With a
        path, or under 12 samples, there are only those and `sample_id`.

    Raises
    ------
    InputError
        If there are too few samples, no probe matches, or a member of the panel is lacking.

    Examples
    --------
    >>> sdaflow.score(results, new_samples)[["sample_id", "expression", "F1"]]
    >>> sdaflow.score("results/progression/panel.json", one_sample)
    """
    if isinstance(results, str | os.PathLike):
        new = FurtherCohort(name, _imported(adata), columns or {}, values or {})
        return _panel_scores(LockedPanel.read(results), new, like, rescale)
    _require_results(results)
    of_panel = pd.DataFrame()
    if results.locked_panel:
        new = FurtherCohort(name, _imported(adata), columns or {}, values or {})
        of_panel = _panel_scores(LockedPanel.from_dict(results.locked_panel), new, like, rescale)
        if len(of_panel) < MIN_SAMPLES:
            return of_panel
    problems = Problems()
    with serial_blas(), problems.collect("The AnnData cannot be scored"):
        refuse_too_few_to_score(len(adata))
        cohort = FurtherCohort(name, _cohort(adata), columns or {}, values or {})
        table, notes = scores_in(FittedAnalysis(results.adata), cohort)
    problems.raise_any()
    _warn(note for note in notes if not note.code.startswith("panel_"))
    if len(of_panel):  # which also has the samples that normalization left out
        table = of_panel[["sample_id"]].merge(table, how="left")[list(table)].assign(cohort=name, **of_panel)
    return table
