"""Select among a scan's outcomes, and gather their findings: the content of its results.h5ad."""

import gc
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from sdaflow.cohort.alignment import align
from sdaflow.cohort.checks.confounders import Target, weigh_columns
from sdaflow.cohort.checks.design import design_warnings
from sdaflow.cohort.checks.sheet import SheetColumn, read_sheet_columns
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.further import TOPIC, FurtherCohort
from sdaflow.cohort.gene_sets import Names
from sdaflow.cohort.genes import GENE
from sdaflow.cohort.people import with_used_columns
from sdaflow.cohort.recoding import skipped
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.cohort.variables import COHORT
from sdaflow.common.arrays import Array
from sdaflow.common.machine import forked_map, thread_map
from sdaflow.common.notes import Note
from sdaflow.config.analysis import Analysis, Question
from sdaflow.config.study import RESERVED_COHORTS, Scan
from sdaflow.errors import InputError, TooLittleDataError
from sdaflow.pipeline.aggregate import describe_findings, record_run
from sdaflow.pipeline.associations import add_associations
from sdaflow.pipeline.discovery import Prepared
from sdaflow.pipeline.findings import Candidates
from sdaflow.pipeline.plan_scan import OwnKeys, Reading, columns_of, merged_warnings, refuse_if_none
from sdaflow.pipeline.prediction import add_prediction
from sdaflow.pipeline.prefilter import design_of, places_in, subset_matrix
from sdaflow.pipeline.programs import TestedPrograms, add_programs, program_ids
from sdaflow.pipeline.replicate import add_tests, check_cohort, first_of
from sdaflow.pipeline.scan_outcomes import OutcomeTests
from sdaflow.pipeline.scores import FittedAnalysis
from sdaflow.pipeline.self_check import check_summary
from sdaflow.pipeline.slice_outcome import slice_outcome
from sdaflow.results import Associations, ScanFile, ScanResults, empty_table
from sdaflow.stats.calibrated import Evidence
from sdaflow.stats.design import make_design
from sdaflow.stats.fdr import select_outcomes
from sdaflow.stats.normalization import Distances, sample_distances
from sdaflow.stats.programs import values_in

FOLLOWS = 0.05  # the p-value below which a column counts as following an outcome
MEMBER_GENES = {"gene": object, "direction": float, "size": float, "leads": bool}


def stacked(described: Mapping[str, Mapping[str, pd.DataFrame]], name: str) -> pd.DataFrame:
    """An analysis's table, with `outcome` in front."""
    tables = [one[name].assign(outcome=it) for it, one in described.items() if len(one[name])]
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


def member_genes(results: FittedAnalysis) -> pd.DataFrame:
    """One outcome's genes: those of its findings but the programs, each once, and whether it `leads` one."""
    associations, rows = results.probe_associations, []
    for main in (finding.main for finding in results.listed_findings or [] if finding.main.level != "program"):
        for probe in main.probes:
            # A group's members can point either way, and so each has its own direction.
            is_own = (probe == main.lead and main.level != "group") or main.kind == "genes" or np.isnan(main.effect)
            direction = main.effect if is_own or associations is None else associations.direction(probe)
            rows.append((results.probe_names[probe], direction, abs(main.effect), probe == main.lead))
    table = pd.DataFrame(rows, columns=list(MEMBER_GENES)).astype(MEMBER_GENES)
    return table.sort_values("leads", ascending=False, kind="stable").drop_duplicates("gene")


def genes_table(by_outcome: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """From each outcome's `member_genes`. A gene's outcomes are named strongest first."""
    tables = [own.assign(outcome=name) for name, own in by_outcome.items()]
    rows = pd.concat(tables or [pd.DataFrame(columns=[*MEMBER_GENES, "outcome"]).astype(MEMBER_GENES)])
    rows = rows.assign(rising=rows["direction"] > 0, falling=rows["direction"] < 0)
    table = (
        rows.sort_values("size", ascending=False, kind="stable")
        .groupby("gene", sort=False)
        .agg(
            outcomes=("outcome", "size"),
            rising=("rising", "sum"),
            falling=("falling", "sum"),
            found_for=("outcome", ";".join),
            leads=("leads", "sum"),
        )
    )
    return table.sort_values(["outcomes", "leads"], ascending=False, kind="stable").reset_index()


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


# Of the base's notes, these say nothing of its stand-in.
BASE_CODES = ("covariate_range", "covariates", "matched_sets", "pooled", "samples_left_out")
UNTESTED = ("cohort_skipped", "cohort_unreadable")
STACKED = ("findings", "effects", "replication", "prediction", "other_columns", "subgroups")
REPEATED = ("cohort_skipped", "cohort_repeated", "shared_sample_ids")
NO_ASSOCIATIONS = Note(
    "findings",
    "With far more samples than probes, a scan leaves out associations.tsv, which would take most of its time. An "
    "outcome's own analysis has it.",
    code="associations_left_out",
)


class TestedScan(NamedTuple):
    """What the summary is made from."""

    cohort: Cohort
    base: SlicedOutcome  # its sliced stand-in
    loadings: Array | None
    outcomes: Mapping[str, OwnKeys]
    readings: Mapping[str, Reading]
    gates: Mapping[str, float | None]  # of the outcomes without a problem
    # These two are large, and are asked for one by one, for the outcomes with something to tell.
    tests: Callable[[str], OutcomeTests]
    sliced: Callable[[str], SlicedOutcome]
    self_check: Evidence | None
    prepared: Prepared | None = None  # the base's


class DescribedOutcome(NamedTuple):
    tables: dict[str, pd.DataFrame]
    notes: list[Note]
    cohorts: list[str]  # the further ones in which it was tested
    associations: Associations | None
    turned: list[str]  # the listed programs that have the other sign than the scan's loadings


def untested(cohort: FurtherCohort, error: InputError) -> Note:
    """What would end an analysis costs a scan only that outcome's replication."""
    if isinstance(error, TooLittleDataError):
        return skipped(cohort, "skipped", error)
    return Note(TOPIC, f"It could not be tested: {' '.join(error.problems)}", warning=True, code="cohort_unreadable")


class TallBase(NamedTuple):
    """What the outcomes of a scan with far more samples than probes share, in all its samples."""

    prepared: Prepared
    values: Array  # samples x probes
    programs: Array  # programs x samples, with the covariates left in
    distances: Distances

    @classmethod
    def of(cls, scanned: TestedScan, transform: str, threads: int) -> "TallBase | None":
        if scanned.prepared is None or scanned.prepared.gram is None:
            return None
        values, programs = scanned.base.values_in(scanned.cohort), np.empty((0, len(scanned.base.samples)))
        if scanned.loadings is not None:
            x = make_design(values.T, transform=transform, cohorts=scanned.base.cohorts, threads=threads).x
            programs = values_in(x, scanned.loadings)
        return cls(scanned.prepared, values, programs, sample_distances(values))


class TallOutcome(FittedAnalysis):
    """An outcome of such a scan. It holds no matrix, and takes from the base whatever would need a pass over one."""

    base: TallBase
    places: Array  # of its samples in the base

    def values(self, probes: Array | list[int] | slice) -> Array:
        return np.asarray(self.base.values[:, probes][self.places])

    @cached_property
    def own_programs(self) -> dict[str, Array]:
        """The base's were signed for no outcome."""
        own = zip(self.program_values.items(), self.base.programs[:, self.places], strict=False)
        return {name: row * (-1 if row @ signed < 0 else 1) for (name, signed), row in own}

    @cached_property
    def distances(self) -> Distances:
        return self.base.distances._replace(values=self.base.distances.values[self.places])


@dataclass(frozen=True)
class OutcomeDescriber:
    """Names, measures and replicates one outcome's findings, by an analysis's own steps."""

    cohort: Cohort
    loadings: Array | None
    sets: Names
    columns: Sequence[SheetColumn]  # of the sheet, in all samples
    further: Sequence[FurtherCohort]  # whose samples have been compared with the cohort's
    tall: TallBase | None

    def _weigh_columns(self, results: FittedAnalysis, cohort: Cohort, predicted: Array) -> None:
        """Only columns that could warn are weighed: a neutral table for each outcome would be read by nobody."""
        sliced = results.sliced
        target, samples = Target.of(sliced), self.cohort.obs_names.get_indexer(sliced.samples)
        own = [column.take(samples) for column in self.columns if column.name not in sliced.variables]
        own = [column for column in own if column.distinct > 1]
        results.add_notes(design_warnings(cohort, sliced, own))
        if suspects := list(filter(target.could_be_explained_by, own)):
            results.other_columns, notes = weigh_columns(suspects, target, predicted)
            results.add_notes(notes)

    def _start(self, cohort: Cohort, sliced: SlicedOutcome) -> FittedAnalysis:
        cohort, probes = replace(cohort, notes=[]), cohort.var.filter([GENE])
        if self.tall is None or (places := places_in(self.tall.prepared, cohort, sliced)) is None:
            return FittedAnalysis.of(cohort, sliced, probes)
        results = TallOutcome.of(cohort.with_sheet(cohort.obs), sliced, probes)
        results.base, results.places = self.tall, places
        return results

    def _add_findings(self, results: FittedAnalysis, candidates: Candidates, fdr: float) -> None:
        sliced, fdrs, programs = results.sliced, results.settings["fdr"], {}
        if isinstance(results, TallOutcome):
            design = subset_matrix(results.base.prepared, results.places, sliced).design
        else:
            design = design_of(results.cohort.X.T, sliced, results.transform)
        if self.loadings is not None:
            effects, p_values = np.array([(one.effect, one.cost) for one in candidates.programs]).T
            tested = TestedPrograms(candidates.program_values, self.loadings[:, : len(effects)], effects, p_values)
            programs = add_programs(results, tested, fdrs, design, self.sets)
        describe_findings(results, candidates, programs, fdr, design, self.sets)
        if isinstance(results, TallOutcome):  # a model for each probe would take several times as long as the tests
            results.findings = results.findings.assign(accounts_for=np.nan)
        else:
            add_associations(results, design, fdrs[0])

    def describe(
        self, sliced: SlicedOutcome, analysis: Analysis, tests: OutcomeTests, level: float | None
    ) -> DescribedOutcome:
        """An outcome that is not selected has no `level`, and only its prediction to tell."""
        cohort = with_used_columns(self.cohort, analysis.question)
        results = self._start(cohort, sliced)
        results.settings = asdict(analysis)
        if tests.prediction:
            add_prediction(results, tests.prediction, results.adata.var)
        if level is None:
            results.set_listed_findings([], tests.candidates.gate)
        else:
            self._add_findings(results, tests.candidates, level)
            self._weigh_columns(results, cohort, tests.predicted)
        for other in self.further if len(results.findings) or tests.prediction else []:
            try:
                notes = add_tests(results, other)
            except InputError as error:
                notes = [untested(other, error)]
            results.add_notes(other.attributed(notes))
        tables = {name: results.table(name) for name in STACKED} | {"genes": member_genes(results)}
        effects = {one.id: one.effect for one in tests.candidates.programs}
        mains = (finding.main for finding in results.finding_list if finding.main.level == "program")
        turned = [main.id for main in mains if main.effect * effects[main.id] < 0]
        tested_in = [cohort["name"] for cohort in results.cohorts]
        return DescribedOutcome(tables, results.account, tested_in, results.probe_associations, turned)


def base_notes(base: SlicedOutcome) -> list[Note]:
    return [note for note in base.notes if note.code in BASE_CODES]


def check_outcomes(cohort: Cohort, questions: Mapping[str, Question], other: FurtherCohort) -> list[Note]:
    """How a further cohort fits each outcome, before any is tested."""
    warnings = {}
    for name, question in questions.items():
        try:
            first = first_of(cohort, slice_outcome(cohort, question), question)
            notes = align(first, other, compare_samples=False).notes
        except InputError as error:
            notes = [untested(other, error)]
        warnings[name] = [note for note in other.attributed(notes) if note.warning]
    fitting = sum(not any(note.code in UNTESTED for note in notes) for notes in warnings.values())
    text = f"{fitting:,} of the {len(questions):,} outcomes can be tested there."
    return [Note(TOPIC, text, code="outcomes_in_cohort", cohort=other.name), *merged_warnings(warnings)]


def usable_cohorts(
    scan: Scan, cohort: Cohort, base: SlicedOutcome, further: Sequence[FurtherCohort]
) -> tuple[list[FurtherCohort], list[Note]]:
    """Each further cohort's samples are compared once, with all that the scan may use."""
    usable, notes = list[FurtherCohort](), []
    for other in further:
        if other.name in (*RESERVED_COHORTS, *base.variables.get(COHORT, [])):
            raise InputError(f"the name '{other.name}' is taken. Give this replication cohort another.")
        found = [it for it in check_cohort(cohort, base, scan.base.question, other, usable) if it.code in REPEATED]
        if not any(note.code == "cohort_skipped" for note in found):
            repeats = next((note.items[0] for note in found if note.code == "cohort_repeated"), "")
            usable.append(replace(other, same_people_as=repeats))
        notes += [*other.attributed(other.data.notes), *found]
    return usable, notes


def _other_columns(scanned: TestedScan) -> pd.DataFrame:
    used = {name for own in scanned.outcomes.values() for name in columns_of(own, scanned.cohort)}
    return scanned.cohort.obs.drop(columns=list(used))


def _record(scan: Scan, scanned: TestedScan, config: Mapping[str, Any], further: Sequence[FurtherCohort]) -> ScanFile:
    cohort, analysis = scanned.cohort, scan.analysis({})
    results = ScanFile(AnnData(obs=scanned.base.variables.iloc[:, 1:], var=cohort.var.filter([GENE])))
    checksums = {path: it for own in (cohort, *(it.data for it in further)) for path, it in own.checksums.items()}
    record_run(results, analysis, config, checksums)
    if scanned.loadings is not None:
        results.set_programs(program_ids(scanned.loadings.shape[1]), scanned.loadings)
    if scanned.self_check is not None:
        shape = results.adata.shape
        results.self_check = check_summary(scanned.self_check, analysis.self_check_runs, shape, analysis.fdr[0])
    results.add_notes([*cohort.notes, *base_notes(scanned.base)])
    return results


def _description(scan: Scan, scanned: TestedScan) -> dict[str, Any]:
    cases = {name: it.slices[1] for name, it in sorted(scanned.readings.items()) if it.outcome_type == "binary"}
    pool = list(scanned.base.variables[COHORT].cat.categories) if COHORT in scanned.base.variables else []
    return {"keys": scan.keys, "outcomes": scanned.outcomes, "cases": cases, "pool": pool}


def summarise_scan(
    scan: Scan,
    scanned: TestedScan,
    further: Sequence[FurtherCohort],
    config: Mapping[str, Any],
    threads: int = 1,
    progress: Callable[[int, int], None] | None = None,
    may_fork: bool = False,
) -> ScanResults:
    """Select the outcomes, and describe each. A job `may_fork` for that; a user's own process is left to threads."""
    refuse_if_none(scanned.readings)
    cohort, gates = scanned.cohort, pd.Series(scanned.gates)
    gates = gates.sort_index().sort_values(kind="stable")
    q_values, selected, level = select_outcomes(gates.to_numpy(), scan.base.fdr[0])
    verdicts = pd.DataFrame({"p_value": gates, "q_value": q_values, "selected": selected})

    predicts = "prediction" in scan.analysis({}).answers
    names, (usable, cohort_notes) = Names.of(scan.base, cohort.var), usable_cohorts(scan, cohort, scanned.base, further)
    columns = read_sheet_columns(_other_columns(scanned), scan.base.question.missing_values)
    tall = TallBase.of(scanned, scan.base.preparation.transform, threads) if selected.any() or predicts else None
    describer = OutcomeDescriber(cohort, scanned.loadings, names, columns, usable, tall)

    def describe(name: str) -> DescribedOutcome:
        if progress:
            progress(wanted.index(name), len(wanted))
        sliced, tests = scanned.sliced(name), scanned.tests(name)
        gc.collect(1)  # an AnnData refers to itself, so the earlier outcomes' matrices would pile up
        own_level = level if verdicts.loc[name, "selected"] else None
        return describer.describe(sliced, scan.analysis(scanned.outcomes[name]), tests, own_level)

    wanted = list(verdicts.index if predicts else verdicts.index[selected])
    described = dict(zip(wanted, (forked_map if may_fork else thread_map)(describe, wanted, threads), strict=True))
    warnings = {name: list(reading.warnings) for name, reading in sorted(scanned.readings.items())}
    for name, one in described.items():
        warnings[name] += [note for note in one.notes if note.warning]

    results = _record(scan, scanned, config, further)
    for name in STACKED:
        setattr(results, name, stacked({outcome: one.tables for outcome, one in described.items()}, name))
    results.outcomes = outcomes_table(dict(sorted(scanned.readings.items())), verdicts, results.findings, warnings)
    associations = {name: one.associations for name, one in described.items() if one.associations}
    results.set_associations(associations)
    results.genes = genes_table({name: one.tables["genes"] for name, one in described.items()})
    results.other_columns = columns_table(results.other_columns)
    results.cohorts = [
        {"name": other.name, "outcomes": sum(other.name in one.cohorts for one in described.values())}
        for other in usable
    ]
    turned = {name: one.turned for name, one in described.items() if one.turned}
    results.description = _description(scan, scanned) | {"level": level, "turned": turned}
    results.add_notes([NO_ASSOCIATIONS] if len(associations) < selected.sum() else [])
    results.add_notes([*names.notes, *cohort_notes, *merged_warnings({it: warnings[it] for it in gates.index})])
    return ScanResults(results.adata)
