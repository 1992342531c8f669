"""Test a scan's outcomes, each on its own samples, with the neighbours, groups and loadings of the scan's base."""

import json
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.common.arrays import Array, Ragged
from sdaflow.common.machine import thread_map
from sdaflow.config.analysis import Analysis, Preparation
from sdaflow.io.files import fingerprint
from sdaflow.pipeline.aggregate import find_answers
from sdaflow.pipeline.discovery import Fitted, Prepared, discover, fit_family
from sdaflow.pipeline.findings import Candidates, candidates_of, selections_of
from sdaflow.pipeline.groups import fit_probes_and_groups
from sdaflow.pipeline.prediction import Prediction
from sdaflow.pipeline.prefilter import Prefiltered, comparable, design_of, places_in, subset_matrix
from sdaflow.pipeline.programs import TestedPrograms, find_programs
from sdaflow.stats.design import LARGE, Design, gram_of, name_order, spectrum_of, spectrum_of_rows
from sdaflow.stats.fdr import Discovery
from sdaflow.stats.groups import group_targets
from sdaflow.stats.marginal import no_screen, standardised_ranks
from sdaflow.stats.neighbourhoods import Neighbourhoods, max_neighbours
from sdaflow.stats.programs import MAX_PROGRAMS, Programs, program_count, values_in
from sdaflow.stats.ridge import left_out_prediction

# An outcome of a tall base is still tested given all other probes while it has so many samples for each.
LEAST_SAMPLES_PER_PROBE = 4
# Each set of samples holds its own copy of the matrix, so only so many of a large one are tested side by side.
LARGE_AT_ONCE = 2


class ScanBase(NamedTuple):
    """What was chosen once, on all samples and without any outcome."""

    probes: Fitted
    groups: Fitted | None
    loadings: Array | None  # probes x programs
    prepared: Prepared


class OutcomeTests(NamedTuple):
    """All that an outcome's findings at any family are drawn from."""

    candidates: Candidates
    predicted: Array  # each sample's outcome from all the others, for weighing the other columns
    prediction: Prediction | None

    def as_arrays(self) -> dict[str, Array]:
        *listed, programs = self.candidates
        arrays = {
            "candidates": np.array(json.dumps(listed).encode()),
            "programs": programs,
            "predicted": self.predicted,
        }
        return arrays | (self.prediction._asdict() if self.prediction else {})

    @classmethod
    def of_arrays(cls, arrays: Mapping[str, Array]) -> "OutcomeTests":
        rest = dict(arrays)
        *lists, gate = json.loads(rest.pop("candidates").item())
        narrow, programs = ([Discovery(*one) for one in own] for own in lists)
        candidates, predicted = Candidates(narrow, programs, gate, rest.pop("programs")), rest.pop("predicted")
        return cls(candidates, predicted, Prediction(**rest) if rest else None)


def design_key(sliced: SlicedOutcome) -> str:
    """The same for outcomes that can share a `SampleSubset`."""
    covariates, weights = np.ascontiguousarray(sliced.covariates), sliced.description.get("modifier_weights")
    return fingerprint(list(sliced.samples), sliced.averaged, covariates, weights)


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


def _prepared_in(
    whole: Prepared, cohort: Cohort, sliced: SlicedOutcome, settings: Preparation, threads: int
) -> Prepared:
    """For one outcome's samples. A tall base keeps its scale, and only loses the others' part of its Gram matrix."""
    keys, n, places = whole.keys, len(sliced.samples), places_in(whole, cohort, sliced)
    stays_tall = whole.gram is not None and n > max(LARGE, LEAST_SAMPLES_PER_PROBE * len(keys) + len(sliced.covariates))
    gram: Array | None
    if places is not None and whole.spectrum and stays_tall:
        x = subset_matrix(whole, places, sliced)
        design, gram = x.design, x.gram()
        values, vectors = whole.spectrum.values[:MAX_PROGRAMS], whole.spectrum.vectors[:MAX_PROGRAMS]
        rows = np.sqrt(len(keys) * values)[:, None] * vectors.take(places, axis=1)
        spectrum = spectrum_of_rows(rows, design, gram.diagonal() > 0)
    else:
        design = design_of(sliced.values_in(cohort).T, sliced, settings.transform, threads)
        gram = gram_of(design.x, threads) if stays_tall else None
        spectrum = spectrum_of(design, threads, name_order(keys), gram)
    ranks = standardised_ranks(comparable(sliced.values_in(cohort).T, sliced)) if settings.screen else None
    return Prepared(design, sliced.scores, no_screen(len(keys)), keys, ranks, None, spectrum, gram)


class SampleSubset:
    """The base in some of its samples. It serves every outcome with the `design_key` of `sliced`."""

    def __init__(
        self, base: ScanBase, cohort: Cohort, sliced: SlicedOutcome, analysis: Analysis, threads: int = 1
    ) -> None:
        self.cohort, self.analysis, settings = cohort, analysis, analysis.preparation
        self.prepared = _prepared_in(base.prepared, cohort, sliced, settings, threads)
        assert self.prepared.spectrum is not None
        design, self.spectrum = self.prepared.design, self.prepared.spectrum
        self.probes, self.groups = self._fitted(base, base.probes), base.groups and self._fitted(base, base.groups)
        self.programs = None
        if base.loadings is not None:
            # Fewer samples bear fewer programs, and the first are the largest.
            loadings = base.loadings[:, : program_count(self.spectrum)]
            self.programs = Programs(_programs_in(design, loadings), loadings)

    def _fitted(self, base: ScanBase, fitted: Fitted) -> Fitted:
        design, family, neighbourhoods = self.prepared.design, fitted.family, fitted.neighbourhoods
        if self.prepared.gram is not None:
            return fitted
        targets = design.x if fitted is base.probes else group_targets(design, family.units.members)
        family = family._replace(units=family.units._replace(targets=targets, weights=None))
        if base.prepared.gram is not None:  # it has no neighbourhoods to hand on
            neighbourhoods = fit_family(self.prepared, family, self.analysis.estimator).neighbourhoods
        if self.analysis.estimator.neighbour_fit != "ridge":  # which has any number of neighbours
            neighbourhoods = strongest(neighbourhoods, max_neighbours(design)).with_grams(design.x, targets)
        return Fitted(family, neighbourhoods)

    def test(self, sliced: SlicedOutcome, threads: int = 1) -> OutcomeTests:
        analysis = self.analysis
        prepared = self.prepared.with_outcome(sliced.scores, analysis.preparation)
        found = discover(prepared, self.probes, self.groups, analysis.procedure, threads)
        answers = find_answers(prepared, self.cohort, sliced, analysis, threads)
        selections, programs = (
            selections_of(found, answers.signals),
            self.programs and TestedPrograms.of(self.programs, prepared),
        )
        candidates = candidates_of(prepared, selections, programs, analysis.fdr[0], probe_ids=self.cohort.var_names)
        predicted = left_out_prediction(self.spectrum, sliced.scores.leading, prepared.design.covariates)
        if prepared.design.is_large:  # hundreds of outcomes are kept until all are tested
            candidates = candidates._replace(program_values=candidates.program_values.astype(np.float32))
        return OutcomeTests(candidates, predicted, answers.prediction)


def base_of(prefiltered: Prefiltered, settings: Analysis, threads: int = 1) -> tuple[ScanBase, TestedPrograms | None]:
    """In memory, the steps that a scan shares with an analysis. The programs come whole too."""
    probes, groups = fit_probes_and_groups(prefiltered.prepared, prefiltered.marginal, settings, threads)
    programs = find_programs(prefiltered.prepared, threads) if "programs" in settings.answers else None
    return ScanBase(probes, groups, programs.loadings if programs else None, prefiltered.prepared), programs


def scan_outcomes(
    base: ScanBase,
    cohort: Cohort,
    slices: Mapping[str, SlicedOutcome],
    analysis: Analysis,
    keep: Callable[[str, OutcomeTests], None],
    threads: int = 1,
) -> None:
    """Each is handed to `keep` as soon as it is done. Its numbers do not depend on which others are given."""
    alike = defaultdict[str, list[str]](list)
    for name, sliced in slices.items():
        alike[design_key(sliced)].append(name)

    def test_alike(names: list[str], threads: int = 1) -> None:
        subset = SampleSubset(base, cohort, slices[names[0]], analysis, threads)
        each = max(threads // len(names), 1)
        thread_map(lambda name: keep(name, subset.test(slices[name], each)), names, threads)

    at_once = min(threads, LARGE_AT_ONCE) if base.prepared.design.is_large else threads
    few = [names for names in alike.values() if len(names) <= threads]
    thread_map(lambda names: test_alike(names, threads // at_once), few, at_once)
    for names in alike.values():
        if len(names) > threads:
            test_alike(names, threads)
