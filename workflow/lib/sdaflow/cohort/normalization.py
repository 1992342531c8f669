"""From a matrix as it was read to log-scale values with no missing cell, for the probes worth testing.

`normalize`, at the end, lists the steps in their order. The formulas are in `stats.normalization`.

Where people lack a whole block of probes, such as one of an assay's panels, it is never filled in.
With medians in its place, a probe outside the block would carry what the block's probes say of those people, and
would be found for it. So either the people or the probes are left out.
"""

import re
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdaflow.cohort.checks.matrix import copied_samples, overall_levels, sex_markers
from sdaflow.cohort.cohort import Cohort, Gaps
from sdaflow.cohort.columns import refuse_conflict
from sdaflow.cohort.genes import GENE, with_identical
from sdaflow.cohort.single_samples import table_as_lists
from sdaflow.cohort.values import categories
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note, loss
from sdaflow.config.cohort import Normalization
from sdaflow.errors import InputError, examples
from sdaflow.io.header import require_column
from sdaflow.io.matrix import IS_CONTROL
from sdaflow.stats.normalization import (
    LOG_FORMULAS,
    are_percentages,
    batch_shifts,
    blocks_of,
    effective_size,
    guess_scale,
    log_cpm,
    log_formula,
    mean_quantiles,
    quantile_normalize,
    some_samples,
    spread_evenly,
    tmm_factors,
    zeros_stand_apart,
)

FEWEST_SAMPLES, FEWEST_PROBES, LEAST_SHARE = 5, 10, 0.05  # the share is of the probes
ROUGHLY, WHOLLY = 0.6, 0.95  # the share of a block's cells that is missing, at first and in the end
MOST_ELSEWHERE = 0.2  # of the other samples: a probe with more gaps is weak, and lacking for that reason
SEEDS, PROBES_SEEN, SEED_SAMPLES = 10, 100, 500


class Block(NamedTuple):
    samples: Array  # masks
    probes: Array


def _lacking(missing: Array, probes: Array, share: float) -> Array:
    columns = np.flatnonzero(probes)
    return np.asarray(missing[:, columns[spread_evenly(len(columns), PROBES_SEEN)]].mean(axis=1) >= share)


def _block_around(seed: int, missing: Array, totals: Array, fewest: int) -> Block | None:
    """From one sample's gaps to the samples that share most of them, and back to the probes that all of those lack."""
    samples, probes = np.zeros(len(missing), bool), missing[seed]
    for share in (ROUGHLY, WHOLLY):
        samples = _lacking(missing, probes, share)
        rows = np.flatnonzero(samples)
        if not FEWEST_SAMPLES <= len(rows) <= len(missing) - FEWEST_SAMPLES:
            return None
        probes = missing[rows[spread_evenly(len(rows), SEED_SAMPLES)]].mean(axis=0) >= (1 + share) / 2
        if probes.sum() < fewest:
            return None
    probes &= totals - samples.sum() <= MOST_ELSEWHERE * (~samples).sum()
    return Block(samples, probes) if probes.sum() >= fewest else None


def find_blocks(missing: Array) -> list[Block]:
    """The blocks of a mask of shape (n_samples, n_probes), which is used up."""
    fewest, blocks = max(FEWEST_PROBES, int(LEAST_SHARE * missing.shape[1])), list[Block]()
    while True:
        counts, totals = missing.sum(axis=1), missing.sum(axis=0)
        suspects = np.argsort(-counts, kind="stable")[: (counts >= fewest).sum()]
        # Those with the most gaps, and some of the others, as the first may lack several blocks at once.
        seeds = dict.fromkeys([*suspects[spread_evenly(len(suspects), 2 * SEEDS)][::-1], *suspects[:SEEDS]])
        block = next(filter(None, (_block_around(seed, missing, totals, fewest) for seed in seeds)), None)
        if block is None:
            return blocks
        blocks.append(block)
        for row in np.flatnonzero(block.samples):
            missing[row, block.probes] = False


def _left_out(blocks: list[Block], by_samples: list[bool]) -> Block:
    samples, probes = (np.zeros_like(mask) for mask in blocks[0])
    for block, choice in zip(blocks, by_samples, strict=True):
        if choice:
            samples |= block.samples
        else:
            probes |= block.probes
    return Block(samples, probes)


def choose_losses(blocks: list[Block], choice: str, max_missing: float) -> Block:
    """The samples and the probes to leave out. `choice` is `normalize.missing_blocks`."""
    if choice != "auto":
        return _left_out(blocks, [choice == "samples"] * len(blocks))

    def takes_samples(block: Block, most: int) -> bool:
        if block.probes.mean() > 0.5 >= block.samples.mean():
            return True
        return bool(block.samples.sum() <= most and block.samples.mean() <= max_missing)

    limits = sorted({0, *(int(block.samples.sum()) for block in blocks)})
    options = (_left_out(blocks, [takes_samples(block, most) for block in blocks]) for most in limits)
    # A lost sample costs a little power, and a lost probe cannot be found at all.
    return max(options, key=lambda lost: (1 - lost.samples.mean()) * (1 - lost.probes.mean()) ** 2)


def cost_note(blocks: list[Block], lost: Block, probes: pd.Index, choice: str) -> Note:
    """What was done, and what either choice would cost."""

    def counted(mask: Array, what: str) -> str:
        return f"{mask.sum():,} {what} ({mask.mean():.0%})"

    samples = counted(_left_out(blocks, [True] * len(blocks)).samples, "samples")
    in_blocks = _left_out(blocks, [False] * len(blocks)).probes
    what = "a whole block of probes" if len(blocks) == 1 else f"one or more of {len(blocks)} whole blocks of probes"
    done = " and ".join(counted(mask, name) for name, mask in lost._asdict().items() if mask.any())
    text = (
        f"{samples} lack {what}, as when an assay's panel was not run: {examples(probes[in_blocks], 3)}. Filling in a "
        f"block would make false findings, so {done} are left out. `normalize.missing_blocks: samples` costs "
        f"{samples}, and `probes` costs {counted(in_blocks, 'probes')}."
    )
    return Note("probes", text, warning=choice == "auto", items=list(probes[in_blocks]), code="missing_blocks")


MIN_PROBES = 2
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


class WorkingMatrix:
    """The matrix while it shrinks, with a note of every loss."""

    def __init__(self, cohort: Cohort, in_place: bool) -> None:
        self.values = np.array(cohort.X, np.float32, order="C", copy=None if in_place else True)
        self.obs, self.var = cohort.obs, cohort.var
        self.reference = {key: value for key, value in cohort.reference.items() if key == "reading"}
        # All but its matrix and tables, which are kept above.
        self.cohort = replace(cohort, dropped_samples={}, reference=self.reference, batch_shifts=None)
        self.source, self.notes = cohort.source, list[Note]()

    def _keep(self, samples: Array, probes: Array) -> None:
        """Within the same memory: a row only ever moves towards the start, over rows that have been moved."""
        kept = self.values.reshape(-1)[: len(samples) * len(probes)].reshape(len(samples), len(probes))
        for run in blocks_of(len(samples), self.values.shape[1]):
            kept[run] = self.values[samples[run]].take(probes, axis=1)
        self.values = kept

    def drop_probes(self, dropped: Array, reason: str, warning: bool = False, code: str = "") -> None:
        if len(dropped) < MIN_PROBES:
            raise InputError(f"{self.source} has only one probe. At least {MIN_PROBES} are needed.")
        if len(dropped) - dropped.sum() < MIN_PROBES:
            raise InputError(f"{self.source} has under {MIN_PROBES} probes once these are left out: {reason}.")
        if dropped.any():
            self.notes += loss("probes", self.var.index[dropped], reason, warning, code)
            self._keep(np.arange(len(self.values)), np.flatnonzero(~dropped))
            self.var = self.var[~dropped]

    def drop_samples(self, dropped: Array, reason: str, warning: bool = True) -> None:
        if dropped.all():
            raise InputError(f"{self.source} has no samples once these are left out: {reason}.")
        if dropped.any():
            self.notes += loss("samples", self.obs.index[dropped], reason, warning)
            self.cohort.dropped_samples[reason] = self.obs[dropped]
            self._keep(np.flatnonzero(~dropped), np.arange(self.values.shape[1]))
            self.obs = self.obs[~dropped]

    def record_gaps(self, missing: Array) -> None:
        if (holed := missing.any(axis=0)).any():
            packed = np.packbits(missing, axis=0)[:, holed].T.copy()
            self.cohort.gaps = Gaps(packed, list(self.var.index[holed]), list(self.obs.index))

    def note(self, text: str, *, code: str) -> None:
        self.notes.append(Note("scale", text, code=code))

    def sample_quantiles(self) -> Array:
        positions = np.round(np.multiply(QUANTILES, self.values.shape[1] - 1)).astype(int)
        runs = blocks_of(*self.values.shape)
        return np.concatenate([np.sort(self.values[run], axis=1)[:, positions] for run in runs]).astype(float)

    def finished(self, quantiles_before: Array) -> Cohort:
        return replace(
            self.cohort,
            X=self.values,
            obs=self.obs.copy(),
            var=self.var.copy(),
            notes=[*self.cohort.notes, *self.notes],
            quantiles_before=quantiles_before,
            quantiles_after=self.sample_quantiles(),
        )


_CPG = re.compile(r"cg\d{8}")
IDS_SEEN = 200
CALIBRATING_SAMPLES = 50  # on which sizes against the average profile are set equal to TMM's
SAMPLES_SEEN = 5  # to tell estimated counts from raw ones


def _rounded(values: Array) -> list[float]:
    return [float(f"{value:.7g}") for value in values]


def is_methylation(matrix: WorkingMatrix) -> bool:
    """By the ids of Illumina's arrays."""
    ids = matrix.var.index[spread_evenly(len(matrix.var), IDS_SEEN)]
    return 2 * sum(bool(_CPG.match(name)) for name in ids) > len(ids)


def _are_shares(matrix: WorkingMatrix) -> bool:
    """Betas or percentages, which are used as they are."""
    if is_methylation(matrix):
        return bool(np.nanmin(matrix.values) >= 0 and np.nanmax(matrix.values) <= 100)
    return are_percentages(matrix.values)


def scale_of(matrix: WorkingMatrix, settings: Normalization) -> tuple[str, bool]:
    """The scale, and whether it is a guess."""
    if settings.scale != "auto" or matrix.cohort.format_scale:
        return str(matrix.cohort.format_scale if settings.scale == "auto" else settings.scale), False
    if _are_shares(matrix):
        return "log", True
    trusted = ~matrix.var.index.isin(matrix.cohort.suspect_probes)
    return guess_scale(matrix.values if trusted.all() else some_samples(matrix.values)[:, trusted]), True


def _record_profile(matrix: WorkingMatrix, sizes: Array) -> None:
    """TMM's own reference is one person's counts, so a new sample is scaled against the average of all instead."""
    counts, library = matrix.values, float(sizes.mean())
    logs = sum(np.log1p(counts[run] * (library / sizes[run, None])).sum(axis=0) for run in blocks_of(*counts.shape))
    profile = _rounded(np.expm1(logs / len(counts)) / library * 1e6)
    seen = spread_evenly(len(counts), CALIBRATING_SAMPLES)
    alone = [effective_size(counts[sample].astype(float), np.array(profile), library) for sample in seen]
    matrix.reference |= {
        "genes": table_as_lists(matrix.var),
        "profile": profile,
        "library": library,
        "size_factor": float(np.exp(np.mean(np.log(sizes[seen] / alone)))),
        "looks_like": guess_scale(counts),
    }


def _log_counts(matrix: WorkingMatrix, settings: Normalization) -> Array:
    """Returns each sample's quantiles before the libraries are scaled."""
    if matrix.values.min() < 0:
        raise InputError(f"{matrix.source} has negative values, so it cannot hold counts. See `normalize.scale`.")
    matrix.drop_samples(matrix.values.max(axis=1) == 0, "no reads")
    sizes = matrix.values.sum(axis=1, dtype=float)
    enough = np.mean(matrix.values >= (settings.min_count * sizes / np.median(sizes))[:, None], axis=0)
    reason = f"under {settings.min_count:g} reads at the median depth in over {1 - settings.min_share:.0%} of samples"
    matrix.drop_probes(enough < settings.min_share, reason)
    matrix.drop_samples(matrix.values.max(axis=1) == 0, "no reads in the genes kept")
    before = np.log2(matrix.sample_quantiles() + 1)
    factors = tmm_factors(matrix.values)
    sizes = matrix.values.sum(axis=1, dtype=float) * factors
    _record_profile(matrix, sizes)
    matrix.values = log_cpm(matrix.values, sizes, out=matrix.values)
    matrix.obs = matrix.obs.assign(tmm_factor=factors)
    return before


def to_log_scale(matrix: WorkingMatrix, scale: str, guessed: bool, settings: Normalization) -> Array:
    """Returns each sample's quantiles before any normalization between samples."""
    why = "look like" if guessed else "are taken as"
    override = " `normalize.scale` overrides this." if settings.scale == "auto" else ""
    if scale == "counts":
        whole = not np.any(matrix.values[spread_evenly(len(matrix.values), SAMPLES_SEEN)] % 1)
        counts = "raw counts" if whole else "estimated counts"
        matrix.note(
            f"The values {why} {counts}, and became log2 counts per million with TMM factors.{override}", code="scale"
        )
        return _log_counts(matrix, settings)
    if scale == "intensity":
        formula = matrix.reference["formula"] = log_formula(matrix.values.min())
        for run in blocks_of(*matrix.values.shape):
            matrix.values[run] = LOG_FORMULAS[formula](matrix.values[run])
        matrix.note(f"The values {why} unlogged intensities, and became {formula}.{override}", code="scale")
    elif guessed and _are_shares(matrix):
        text = f"The values look like betas or percentages, as of methylation, and were not transformed.{override}"
        matrix.note(text, code="scale")
    else:
        matrix.note(f"The values {why} log values, and were not transformed.{override}", code="scale")
    return matrix.sample_quantiles()


def treat_zeros(matrix: WorkingMatrix, scale: str, zeros: str) -> None:
    """Log values are used as they are, so there zeros that stand apart only draw a warning."""
    if zeros == "measured" or (zeros == "auto" and not zeros_stand_apart(matrix.values, scale)):
        return
    is_zero = matrix.values == 0
    if zeros == "auto" and scale == "log":
        text = (
            f"{is_zero.sum():,} zeros lie far below all other values. Set `normalize.zeros` to missing if they mean "
            "not measured, and otherwise to measured."
        )
        matrix.notes.append(Note("scale", text, warning=True, code="zeros_stand_apart"))
        return
    matrix.values[is_zero], matrix.reference["zeros_missing"] = np.nan, True
    why = " They lie far below all other values; `normalize.zeros: measured` keeps them." if zeros == "auto" else ""
    matrix.note(f"{is_zero.sum():,} zeros were taken to mean not measured.{why}", code="zeros_are_missing")


def _drop_for_gaps(matrix: WorkingMatrix, settings: Normalization) -> None:
    in_blocks = np.zeros(len(matrix.var), bool)
    if blocks := find_blocks(np.isnan(matrix.values)):
        lost = choose_losses(blocks, settings.missing_blocks, settings.max_missing)
        matrix.notes.append(cost_note(blocks, lost, matrix.var.index, settings.missing_blocks))
        matrix.drop_samples(lost.samples, "a whole block of probes missing", warning=False)
        in_blocks = lost.probes
    missing = np.isnan(matrix.values)
    usual = (missing.mean(axis=0) <= 0.5) & ~in_blocks
    too_many = missing.sum(axis=1, where=usual) > usual.sum() / 2
    matrix.drop_samples(too_many, "over half of the values missing")
    missing = missing[~too_many] if too_many.any() else missing
    matrix.record_gaps(missing)
    share = missing.mean(axis=0)
    del missing
    sparse = (share > settings.max_missing) | (share == 1)
    matrix.drop_probes(sparse, f"missing in over {settings.max_missing:.0%} of samples")
    matrix.drop_probes(in_blocks[~sparse], "in a block that some samples lack")


def fill_missing(matrix: WorkingMatrix, settings: Normalization) -> None:
    if np.isfinite(matrix.values).all():
        return
    matrix.values[np.isinf(matrix.values)] = np.nan
    _drop_for_gaps(matrix, settings)
    gaps = np.isnan(matrix.values).sum(axis=0)
    medians, holed, n = np.zeros(len(gaps), np.float32), np.flatnonzero(gaps), len(matrix.values)
    for run in blocks_of(len(holed), n):
        ordered, known = np.sort(matrix.values.T[holed[run]], axis=1), n - gaps[holed[run]]  # NaN sorts last
        middle = np.take_along_axis(ordered, np.column_stack([(known - 1) // 2, known // 2]), axis=1)
        medians[holed[run]] = middle.mean(axis=1)
    for run in blocks_of(*matrix.values.shape):
        np.copyto(matrix.values[run], medians, where=np.isnan(matrix.values[run]))
    if len(holed):
        text = f"Missing cells were set to their probe's median: {gaps.sum():,} in {len(holed):,} of the probes."
        matrix.note(text, code="imputed")


# Affymetrix's controls, ERCC spike-ins, and the summary rows of HTSeq and STAR.
CONTROL = re.compile(
    r"AFFX|ERCC-\d|__(no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique)$"
    r"|N_(unmapped|multimapping|noFeature|ambiguous)$"
)
TOTALS = ("total", "sum", "grand total")
TOTAL_TOLERANCE = 0.01


def drop_controls(matrix: WorkingMatrix) -> None:
    """A probe called Total is a spreadsheet's sum only if its values say so."""
    named = matrix.var.index.str.casefold().isin(TOTALS)
    totals = named.copy()
    for probe in np.flatnonzero(named):
        total = matrix.values[:, probe]
        parts = np.array([np.nansum(row[~named], dtype=float) for row in matrix.values])
        covers = (parts >= 0) & (total >= parts)  # as where some probes were removed after summing
        totals[probe] = np.all(covers | np.isclose(total, parts, rtol=TOTAL_TOLERANCE))
    matrix.drop_probes(totals, "the sum of the others; `normalize.drop_controls: false` keeps it", warning=True)
    controls = np.array([bool(CONTROL.match(name)) for name in matrix.var.index])
    if IS_CONTROL in matrix.var and matrix.var[IS_CONTROL].dtype == bool:
        controls |= matrix.var[IS_CONTROL].to_numpy()
    matrix.drop_probes(controls, "controls", code="controls_left_out")


def drop_unannotated(matrix: WorkingMatrix) -> None:
    if GENE not in matrix.var:
        raise InputError("`normalize.drop_unannotated` needs gene symbols. Give a table in `annotation`.")
    matrix.drop_probes((matrix.var[GENE] == "").to_numpy(), "no gene symbol")


def drop_weak(matrix: WorkingMatrix, least: float, share: float) -> None:
    weak = (matrix.values >= least).mean(axis=0) < share
    matrix.drop_probes(weak, f"under {least:g} in over {1 - share:.0%} of samples")


def drop_constant(matrix: WorkingMatrix, reason: str) -> None:
    matrix.drop_probes(np.ptp(matrix.values, axis=0) == 0, reason)


def drop_identical(matrix: WorkingMatrix) -> None:
    """Twins would each be useless given the other, so the first stands for all."""
    weights = np.random.default_rng(0).integers(1, 2**32, len(matrix.values), dtype=np.uint64)
    digests = np.zeros(matrix.values.shape[1], np.uint64)
    for row, weight in zip(matrix.values, weights, strict=True):
        digests += row.view(np.uint32) * weight
    _, first, inverse = np.unique(digests, return_index=True, return_inverse=True)
    twins, dropped = defaultdict(list), np.zeros(len(digests), bool)
    for probe in np.flatnonzero(first[inverse] != np.arange(len(digests))):
        if np.array_equal(matrix.values[:, probe], matrix.values[:, first[inverse[probe]]]):
            twins[first[inverse[probe]]].append(int(probe))
            dropped[probe] = True
    if twins:
        matrix.var = with_identical(matrix.var, twins)
        matrix.drop_probes(dropped, "identical to an earlier probe, which stands for them")


LEVEL_DIGITS = 4
SMALLEST_KEPT_BATCH = 5  # the mean of a smaller one would say too much about its people


def find_batch(matrix: WorkingMatrix, name: str) -> None:
    """Drops the samples that have none."""
    batch = matrix.cohort.batch = require_column(name, list(matrix.obs), "the samples, as `normalize.batch` says")
    refuse_conflict(batch, matrix.cohort.conflicts, matrix.obs.index)
    matrix.drop_samples(categories(matrix.obs[batch]).isna().to_numpy(), f"no {batch}")


def remove_batch_means(matrix: WorkingMatrix, name: str) -> None:
    labels = categories(matrix.obs[name]).cat
    batches = labels.codes.to_numpy()
    shifts, kept = batch_shifts(matrix.values, batches), np.bincount(batches) >= SMALLEST_KEPT_BATCH
    for run in blocks_of(*matrix.values.shape):
        matrix.values[run] = matrix.values[run] + shifts[batches[run]]
    matrix.reference |= {"batches": list(labels.categories[kept]), "shifted": table_as_lists(matrix.var)}
    matrix.cohort.batch_shifts = shifts[kept].astype(np.float32)
    matrix.note(f"The means of the {len(shifts)} batches in '{name}' were removed.", code="batch_means_removed")


def equalise_quantiles(matrix: WorkingMatrix) -> None:
    target = mean_quantiles(matrix.values)
    matrix.values = quantile_normalize(matrix.values, matrix.values, target)
    matrix.reference |= {"genes": table_as_lists(matrix.var), "quantiles": _rounded(target)}
    matrix.note("The samples were quantile-normalized.", code="quantile_normalized")


def record_levels(matrix: WorkingMatrix) -> None:
    if (levels := overall_levels(matrix.values)) is not None:
        matrix.cohort.overall_levels = dict(zip(matrix.obs.index, levels.round(LEVEL_DIGITS).tolist(), strict=True))


def normalize(cohort: Cohort, settings: Normalization, in_place: bool = False) -> Cohort:
    """Filter, fill in and transform a cohort's matrix.

    Parameters
    ----------
    cohort : Cohort
        As it was read, with X of shape (n_samples, n_probes).
    settings : Normalization
    in_place : bool
        Whether `cohort.X` may be used up, which saves a copy of it.

    Returns
    -------
    Cohort
        With finite log-scale values, a note of every loss, and the `reference` by which to normalize new samples.
    """
    matrix = WorkingMatrix(cohort, in_place)
    if settings.batch:
        find_batch(matrix, settings.batch)
    if settings.drop_controls:
        drop_controls(matrix)
    scale, guessed = scale_of(matrix, settings)
    matrix.cohort.scale = matrix.reference["scale"] = scale
    if settings.drop_unannotated:
        drop_unannotated(matrix)
    treat_zeros(matrix, scale, settings.zeros)
    fill_missing(matrix, settings)
    if scale != "counts":
        drop_constant(matrix, "constant")
    quantiles_before = to_log_scale(matrix, scale, guessed, settings)
    matrix.notes += copied_samples(matrix.values, list(matrix.obs.index))
    if not is_methylation(matrix):
        matrix.cohort.sex_markers = sex_markers(matrix.values, matrix.obs, matrix.var)
    if settings.quantile:
        equalise_quantiles(matrix)
    if settings.min_expression is not None:
        drop_weak(matrix, settings.min_expression, settings.min_share)
    if settings.batch and matrix.cohort.batch:  # not one that was removed before
        remove_batch_means(matrix, matrix.cohort.batch)
    drop_constant(matrix, "constant after normalization")
    drop_identical(matrix)
    record_levels(matrix)
    return matrix.finished(quantiles_before)
