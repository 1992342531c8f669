"""Test some of a scan's outcomes.

A scan's tables, from those of its outcomes.

One outcome's findings at the scan's level, named, measured and replicated by an analysis's own code.

One outcome's tests, on its own samples, with the neighbours, groups and loadings of the scan's base.

From a scan's columns, patterns and named mappings to its outcomes.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from sdaflow.cohort.checks.confounders import Target, weigh_columns
from sdaflow.cohort.checks.design import design_doubts
from sdaflow.cohort.checks.sheet import NOT_FROM_THE_SHEET, SheetColumn
from sdaflow.cohort.further import TOPIC, FurtherCohort, named_columns
from sdaflow.cohort.gene_sets import Names
from sdaflow.cohort.genes import GENE
from sdaflow.cohort.people import AVERAGED, analysed_samples
from sdaflow.cohort.pooling import POOL
from sdaflow.cohort.recoding import skipped
from sdaflow.cohort.variables import cohort_labels
from sdaflow.common.arrays import Array, Ragged
from sdaflow.common.machine import thread_map
from sdaflow.common.notes import Note, add_notes, notes_of
from sdaflow.config.analysis import Analysis, runs_chains
from sdaflow.config.cohort import as_list
from sdaflow.config.question import Question
from sdaflow.config.scan import Named, Scan
from sdaflow.errors import InputError, Problems, TooLittleDataError, examples, suggest
from sdaflow.io.files import fingerprint
from sdaflow.io.header import find_column
from sdaflow.pipeline.answers import Given, compute_answer
from sdaflow.pipeline.discovery import Fitted, Prepared, discover
from sdaflow.pipeline.effects import add_effects
from sdaflow.pipeline.findings import Candidates, add_findings, computed_candidates, findings_at, program_ids
from sdaflow.pipeline.groups import fit_probes_and_groups
from sdaflow.pipeline.prediction import add_prediction
from sdaflow.pipeline.replicate import add_tests
from sdaflow.pipeline.scores import PROGRAM_VALUES, Stored, add_scores
from sdaflow.pipeline.slice_outcome import slice_outcome
from sdaflow.results import empty_table
from sdaflow.stats.confounding import left_out_prediction
from sdaflow.stats.design import Design, covariate_axes, make_design, name_order, spectrum_of
from sdaflow.stats.findings import Discovery
from sdaflow.stats.groups import group_targets
from sdaflow.stats.marginal import no_screen, standardised_ranks
from sdaflow.stats.neighbourhoods import Neighbourhoods, max_neighbours
from sdaflow.stats.programs import association, p_values_given, program_count, values_in
from sdaflow.stats.scores import Scores

OwnKeys = dict[str, Any]


def columns_of(own: OwnKeys, cohort: AnnData) -> list[str]:
    """Those of the sheet that an outcome names."""
    columns = list(cohort.obs)
    return list(filter(None, (find_column(name, columns) for name in named_columns(own["outcome"]))))


def _in_other_roles(scan: Scan, cohort: AnnData) -> set[str | None]:
    question = scan.base.question
    named = [*question.covariates, question.matched_by, *map(cohort.uns.get, ("batch", "person", "order"))]
    return {*NOT_FROM_THE_SHEET, *(find_column(name, list(cohort.obs)) for name in named if name)}


def _matches(entry: str, columns: list[str], passed_over: set[str | None]) -> list[str]:
    """A column's own name comes first, as it may hold brackets or an asterisk."""
    if found := find_column(entry, columns):
        return [found]
    matched = [name for name in columns if fnmatchcase(name.casefold(), entry.casefold())]
    if not matched:
        raise InputError(
            f"`outcomes` lists '{entry}', which matches no column of the samples. {suggest(entry, columns)}"
        )
    if passed_over.issuperset(matched):
        raise InputError(f"`outcomes` lists '{entry}', which matches only covariates and the like.")
    return [name for name in matched if name not in passed_over]


def _with_numeric(scan: Scan, outcomes: dict[str, OwnKeys]) -> dict[str, OwnKeys]:
    """An analysis refuses `numeric` for a column that it does not use, so each outcome gets its own part."""
    of_covariates = scan.base.question.numeric
    listed = [name for name in as_list(scan.keys.get("numeric")) if name not in of_covariates]
    own = {
        name: [it for it in listed if find_column(it, list(named_columns(keys["outcome"])))]
        for name, keys in outcomes.items()
    }
    if unused := [name for name in listed if not any(name in names for names in own.values())]:
        raise InputError(*(f"`numeric` lists '{name}', which is no covariate and no outcome." for name in unused))
    return {name: keys | ({"numeric": of_covariates + own[name]} if listed else {}) for name, keys in outcomes.items()}


def outcomes_of(scan: Scan, cohort: AnnData) -> dict[str, OwnKeys]:
    """Each one's own keys, by its name. A named mapping takes the place of a column with that name."""
    columns, passed_over, problems = list(cohort.obs), _in_other_roles(scan, cohort), Problems()
    plain, named = dict[str, OwnKeys](), dict[str, OwnKeys]()
    for entry in scan.entries:
        with problems.collect():
            if not isinstance(entry, Named):
                plain |= {name: {"outcome": name} for name in _matches(entry, columns, passed_over)}
            elif named.setdefault(*entry) != entry.keys:
                raise InputError(f"two entries of `outcomes` are called '{entry.name}'. Rename one.")
    problems.raise_any()
    return _with_numeric(scan, dict(sorted((plain | named).items())))


class Base(NamedTuple):
    """What was chosen once, on all samples and without any outcome."""

    probes: Fitted
    groups: Fitted | None
    loadings: Array | None  # probes x programs


class Examined(NamedTuple):
    """All that an outcome's findings at any level are drawn from."""

    candidates: Candidates
    programs: Array  # a row of values for each of the base's first programs
    unadjusted: Array  # likewise with the covariates left in, as effects are measured
    predicted: Array  # each sample's outcome from all the others, for weighing the other columns
    prediction: Mapping[str, Array]  # what that answer computed, if it was asked for

    def as_arrays(self) -> dict[str, Array]:
        arrays = {"programs": self.programs, "unadjusted": self.unadjusted, "predicted": self.predicted}
        text = np.array(json.dumps(self.candidates).encode())
        return arrays | {"candidates": text} | {f"prediction.{name}": it for name, it in self.prediction.items()}

    @classmethod
    def of_arrays(cls, arrays: Mapping[str, Array]) -> "Examined":
        narrow, programs, gate = json.loads(arrays["candidates"].item())
        candidates = Candidates([Discovery(*one) for one in narrow], [Discovery(*one) for one in programs], gate)
        prediction = {name.split(".")[1]: it for name, it in arrays.items() if name.startswith("prediction.")}
        return cls(candidates, arrays["programs"], arrays["unadjusted"], arrays["predicted"], prediction)


def design_key(sliced: AnnData) -> str:
    """The same for outcomes that can share a `Projected`."""
    covariates = np.ascontiguousarray(sliced.obsm["covariates"])
    return fingerprint(list(sliced.obs_names), sliced.uns.get(AVERAGED), covariates)


def analysed_values(cohort: AnnData, sliced: AnnData) -> Array:
    """Without the sheet, whose hundreds of columns are slow to subset."""
    return np.asarray(analysed_samples(AnnData(cohort.X, cohort.obs[[]]), sliced).X)


def strongest(neighbourhoods: Neighbourhoods, limit: int) -> Neighbourhoods:
    """At most `limit` neighbours for each unit, by their weights."""
    probes, weights = neighbourhoods.probes, neighbourhoods.weights
    if probes.sizes.max(initial=0) <= limit:
        return neighbourhoods
    owners = probes.owners
    places = np.arange(len(weights)) - probes.offsets[owners]
    kept = np.sort(np.lexsort([-np.abs(weights), owners])[places < limit])
    return Neighbourhoods(Ragged.from_sizes(np.minimum(probes.sizes, limit), probes.values[kept]), weights[kept])


def _programs_in(design: Design, loadings: Array) -> Array:
    """In fewer samples the programs correlate a little, so the nearest uncorrelated ones are taken (Löwdin 1950)."""
    left, _, right = np.linalg.svd(values_in(design.x, loadings), full_matrices=False)
    return np.asarray(left @ right * np.sqrt(design.x.shape[1]))


class Projected:
    """The base in some of its samples. It serves every outcome with the `design_key` of `sliced`."""

    def __init__(self, base: Base, cohort: AnnData, sliced: AnnData, analysis: Analysis, threads: int = 1) -> None:
        self.cohort, self.analysis, settings = cohort, analysis, analysis.preparation
        values, cohorts = analysed_values(cohort, sliced).T, cohort_labels(sliced.obs)
        covariates, keys, ranks = sliced.obsm["covariates"].T, base.probes.level.units.keys, None
        scaled = make_design(values, transform=settings.transform, cohorts=cohorts, threads=threads).x
        design = make_design(scaled, covariates, transform="values", threads=threads)
        if settings.screen:
            pooled = cohorts is not None
            ranks = standardised_ranks(make_design(values, transform="ranks", cohorts=cohorts).x if pooled else values)
        self.spectrum = spectrum_of(design, threads, name_order(keys))
        scores = Scores.from_obsm(sliced.obsm)
        self.prepared = Prepared(design, scores, no_screen(len(keys)), keys, ranks, None, self.spectrum, "", "")
        if runs_chains(analysis.procedure, analysis.answers):
            self.prepared.rotated(threads)  # once, before any threads ask for it
        self.probes = self._fitted(base.probes, design.x)
        self.groups = base.groups and self._fitted(base.groups, group_targets(design, base.groups.level.units.members))
        # Fewer samples bear fewer programs, and the first are the largest.
        self.loadings = None if base.loadings is None else base.loadings[:, : program_count(self.spectrum)]
        self.programs = self.unadjusted = np.empty((0, sliced.n_obs))
        if self.loadings is not None:
            self.programs = _programs_in(design, self.loadings)
            self.unadjusted = values_in(scaled, self.loadings * scaled.any(axis=1, keepdims=True)).astype(np.float32)

    def _fitted(self, fitted: Fitted, targets: Array) -> Fitted:
        design, level, neighbourhoods = self.prepared.design, fitted.level, fitted.neighbourhoods
        if self.analysis.estimator.neighbour_fit != "ridge":  # which has any number of neighbours
            neighbourhoods = strongest(neighbourhoods, max_neighbours(design)).with_grams(design.x, targets)
        return Fitted(level._replace(units=level.units._replace(targets=targets)), neighbourhoods)

    def examine(self, sliced: AnnData, threads: int = 1) -> Examined:
        analysis, scores = self.analysis, Scores.from_obsm(sliced.obsm)
        prepared = self.prepared.with_outcome(scores, analysis.preparation)
        found = discover(prepared, self.probes, self.groups, analysis.procedure, threads)
        given = Given(prepared, self.cohort, sliced, threads)
        computed = {
            name: compute_answer(name, given, job.settings(analysis))
            for name, job in analysis.jobs.items()
            if name != "programs"
        }
        if self.loadings is not None:
            tested = association(self.programs, prepared.design.covariates, scores)
            computed["programs"] = {"values": self.programs, "loadings": self.loadings, **tested._asdict()}
        candidates = computed_candidates(given, analysis, found, computed)
        predicted = left_out_prediction(self.spectrum, scores.leading)
        return Examined(candidates, self.programs, self.unadjusted, predicted, computed.get("prediction", {}))


STACKED = ("findings", "effects", "replication", "prediction", "other_columns")


class Finished(NamedTuple):
    tables: dict[str, pd.DataFrame]
    notes: list[Note]
    cohorts: list[str]  # the further ones in which it was tested


def untested(cohort: FurtherCohort, error: InputError) -> Note:
    """What would end an analysis costs a scan only that outcome's replication."""
    if isinstance(error, TooLittleDataError):
        return skipped(cohort, "skipped", error)
    return Note(TOPIC, f"It could not be tested: {' '.join(error.problems)}", warning=True, code="cohort_unreadable")


@dataclass(frozen=True)
class Finisher:
    cohort: AnnData
    loadings: Array | None
    names: Names
    columns: Sequence[SheetColumn]  # of the sheet, in all samples
    further: Sequence[FurtherCohort]  # whose samples have been compared with the cohort's

    def _results(self, sliced: AnnData, analysis: Analysis, examined: Examined) -> AnnData:
        """As much of a results.h5ad as the findings need."""
        obs = self.cohort.obs.loc[sliced.obs_names]
        results = AnnData(
            analysed_values(self.cohort, sliced),
            obs=obs.join(sliced.obs.drop(columns=list(obs), errors="ignore")),
            var=self.cohort.var.filter([GENE]),
            obsm={**sliced.obsm, "variables": sliced.obs},
            uns={name: value for name, value in self.cohort.uns.items() if name not in (POOL, "account")}
            | {"outcome": sliced.uns["outcome"], "settings": json.dumps(analysis, default=vars)},
        )
        if self.loadings is not None:
            ids = program_ids(len(examined.programs))
            results.obsm["programs"] = pd.DataFrame(examined.programs.T, results.obs_names, ids)
            results.obsm[PROGRAM_VALUES] = pd.DataFrame(examined.unadjusted.T, results.obs_names, ids)
            results.varm["program_loadings"] = pd.DataFrame(self.loadings[:, : len(ids)], results.var_names, ids)
        return results

    def _add_doubts(self, results: AnnData, sliced: AnnData, predicted: Array) -> None:
        """Only columns that could warn are weighed: a neutral table for each outcome would be read by nobody."""
        target, samples = Target.of(sliced), self.cohort.obs_names.get_indexer(sliced.obs_names)
        own = [column.take(samples) for column in self.columns if column.name not in sliced.obs]
        add_notes(results, design_doubts(self.cohort, sliced, [column for column in own if column.distinct > 1]))
        if suspects := [column for column in own if column.distinct > 1 and target.could_be_explained_by(column)]:
            results.uns["other_columns"], notes = weigh_columns(suspects, target, predicted)
            add_notes(results, notes)

    def _replicate(self, results: AnnData) -> None:
        for cohort in self.further:
            try:
                notes = add_tests(results, cohort)
            except InputError as error:
                notes = [untested(cohort, error)]
            add_notes(results, cohort.told(notes))

    def finish(self, sliced: AnnData, analysis: Analysis, examined: Examined, level: float | None) -> Finished:
        """An outcome that is not selected has no `level`, and only its prediction to tell."""
        results = self._results(sliced, analysis, examined)

        def given(leads: list[int]) -> Array:
            covariates, scores = covariate_axes(sliced.obsm["covariates"].T), Scores.from_obsm(sliced.obsm)
            return p_values_given(examined.programs, covariates, scores, Stored(results).rows(leads))

        if examined.prediction:
            add_prediction(results, examined.prediction, results.var, sliced)
        findings = [] if level is None else findings_at(examined.candidates, level, given)
        add_findings(results, findings, examined.candidates.gate, self.names)
        add_scores(results)
        add_effects(results)
        if level is not None:
            self._add_doubts(results, sliced, examined.predicted)
        if findings or examined.prediction:
            self._replicate(results)
        stored = Stored(results)
        tables = {name: stored.table(name) for name in STACKED}
        return Finished(tables, notes_of(results), [cohort["name"] for cohort in stored.cohorts])


FOLLOWS = 0.05  # the p-value below which a column counts as following an outcome


class Reading(NamedTuple):
    """What an outcome was taken for, or why it cannot be analysed."""

    outcome_type: str = ""
    samples: int = 0
    slices: tuple[str, ...] = ()
    warnings: tuple[Note, ...] = ()
    problem: str = ""

    @classmethod
    def of(cls, sliced: AnnData) -> "Reading":
        described, warnings = json.loads(sliced.uns["outcome"]), (it for it in notes_of(sliced) if it.warning)
        return cls(described["type"], sliced.n_obs, tuple(described["slices"]), tuple(warnings))


def stacked(finished: Mapping[str, Finished], name: str) -> pd.DataFrame:
    """An analysis's table, with `outcome` in front."""
    tables = [one.tables[name].assign(outcome=it) for it, one in finished.items() if len(one.tables.get(name, ()))]
    table = pd.concat(tables or [empty_table(name).assign(outcome=pd.Series(dtype=object))], ignore_index=True)
    return table[["outcome", *table.columns.drop("outcome")]]


def outcomes_table(
    readings: Mapping[str, Reading], verdicts: pd.DataFrame, findings: pd.DataFrame, notes: Mapping[str, list[Note]]
) -> pd.DataFrame:
    """`verdicts` has the outcomes that were tested, strongest first. The others follow them."""
    names = [*verdicts.index, *(name for name in readings if name not in verdicts.index)]
    listed = findings.groupby("outcome", sort=False)["name"]
    columns: dict[str, Any] = {
        "outcome": names,
        "outcome_type": [readings[name].outcome_type for name in names],
        "samples": [readings[name].samples for name in names],
        **{column: verdicts[column].reindex(names).to_numpy() for column in ("p_value", "q_value")},
        "selected": verdicts["selected"].reindex(names, fill_value=False).to_numpy(),
        "findings": listed.size().reindex(names, fill_value=0).to_numpy(),
        "best_finding": listed.first().reindex(names, fill_value="").to_numpy(object),
        "problem": [readings[name].problem for name in names],
        "warnings": [" ".join(note.text for note in notes[name]) for name in names],
    }
    return pd.DataFrame(columns)


def gene_of(findings: pd.DataFrame, var: pd.DataFrame) -> "pd.Series":
    """That of a probe, of a gene's probes or of a signal's lead; the probe's id where it has none. Else empty."""
    leads = findings["lead_probe"].to_numpy(object)
    genes = var[GENE].loc[leads].to_numpy(object) if GENE in var else leads
    is_one_gene = findings["level"].isin(["probe", "signal"]) | (findings["kind"] == "genes")
    return pd.Series(np.where(is_one_gene, np.where(genes == "", leads, genes), ""), findings.index, dtype=object)


def genes_table(findings: pd.DataFrame, var: pd.DataFrame) -> pd.DataFrame:
    """A gene counts once for an outcome, with the direction of its strongest finding."""
    rows = findings.assign(gene=gene_of(findings, var), rising=findings["effect"] > 0, falling=findings["effect"] < 0)
    rows = rows[rows["gene"] != ""].drop_duplicates(["gene", "outcome"])
    rows = rows.iloc[np.argsort(-rows["effect"].abs().fillna(0).to_numpy(), kind="stable")]
    table = rows.groupby("gene", sort=False).agg(
        outcomes=("outcome", "size"),
        rising=("rising", "sum"),
        falling=("falling", "sum"),
        found_for=("outcome", ";".join),
    )
    return table.sort_values("outcomes", ascending=False, kind="stable").reset_index()


def columns_table(weighed: pd.DataFrame) -> pd.DataFrame:
    """From each outcome's other columns: for each column, the outcomes that it follows and those it could explain."""
    rows = weighed.assign(
        follows=weighed["outcome_p_value"] <= FOLLOWS, explained=weighed["outcome"].where(weighed["warned"])
    )
    table = rows.groupby("column").agg(
        kind=("kind", "first"),
        compared=("outcome", "size"),
        follows=("follows", "sum"),
        warned=("warned", "sum"),
        warned_for=("explained", lambda names: ";".join(names.dropna())),
    )
    return table.sort_values(["warned", "follows"], ascending=False, kind="stable").reset_index()


def merged_warnings(notes: Mapping[str, list[Note]]) -> list[Note]:
    """One note for each kind of warning, in its first outcome's words. Its `items` are all of its outcomes."""
    alike = defaultdict[tuple[str, ...], dict[str, Note]](dict)
    for name, own in notes.items():
        for note in own:
            # A warning about one column is another than the same about the next.
            about = note.items[:1] if note.topic == "design" else []
            alike[note.code, note.cohort, *about].setdefault(name, note)
    merged = []
    for by_outcome in alike.values():
        (name, first), *others = by_outcome.items()
        likewise = f" Likewise for {examples((other for other, _ in others), 3)}." if others else ""
        if len(by_outcome) == len(notes) > 1 and all(note.text == first.text for _, note in others):
            text = f"For every outcome: {first.text}"
        else:
            text = f"For '{name}': {first.text}{likewise}"
        merged.append(replace(first, text=text, items=list(by_outcome), lost=None))
    return merged


def base_of(given: Given, settings: Analysis) -> tuple[Base, dict[str, Array] | None]:
    """In memory, from the stand-in's design. The programs come whole too, for the self-check."""
    probes, groups = fit_probes_and_groups(given.prepared, given.normalized.var, settings, given.threads)
    programs = compute_answer("programs", given, {}) if "programs" in settings.answers else None
    return Base(probes, groups, programs["loadings"] if programs else None), programs


def slice_outcomes(cohort: AnnData, questions: Mapping[str, Question]) -> tuple[dict[str, AnnData], dict[str, Reading]]:
    """Those that can be analysed, and how each of all was read."""
    slices, readings = {}, {}
    for name, question in questions.items():
        try:
            slices[name] = slice_outcome(cohort, question)
            readings[name] = Reading.of(slices[name])
        except InputError as error:
            readings[name] = Reading(problem=" ".join(error.problems))
    return slices, readings


def refuse_if_none(readings: Mapping[str, Reading]) -> None:
    if all(reading.problem for reading in readings.values()):
        name, reading = next(iter(readings.items()))
        raise InputError(f"none of the scan's outcomes can be analysed. For '{name}': {reading.problem}")


def scan_outcomes(
    base: Base,
    cohort: AnnData,
    slices: Mapping[str, AnnData],
    analysis: Analysis,
    keep: Callable[[str, Examined], None],
    threads: int = 1,
) -> None:
    """Each is handed to `keep` as soon as it is done. Its numbers do not depend on which others are given."""
    alike = defaultdict[str, list[str]](list)
    for name, sliced in slices.items():
        alike[design_key(sliced)].append(name)

    def examine(names: list[str], threads: int = 1) -> None:
        projected = Projected(base, cohort, slices[names[0]], analysis, threads)
        thread_map(lambda name: keep(name, projected.examine(slices[name])), names, threads)

    thread_map(examine, [names for names in alike.values() if len(names) <= threads], threads)
    for names in alike.values():
        if len(names) > threads:
            examine(names, threads)
