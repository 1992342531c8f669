"""Normalize new samples as a study's were, each on its own, from a reference that holds nothing about any person.

`normalize` leaves in `Cohort.reference` what it did: the scale, the formula, and for counts or quantiles the genes
that were used with their average profile. No step here looks at a second sample.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.genes import identity_table, match_probes
from sdaflow.cohort.values import as_text, value_key
from sdaflow.common.arrays import Array, Ragged
from sdaflow.common.notes import Note
from sdaflow.errors import InputError
from sdaflow.io.header import find_column
from sdaflow.stats.normalization import LOG_CEILING, LOG_FORMULAS, effective_size, guess_scale, log_cpm, to_quantiles

# Of the study's genes, the share that a sample needs. A library's size is a trimmed mean, and ranks are less forgiving.
LEAST_SHARE = {"counts": 0.5, "quantiles": 0.8}
SHALLOW = 0.05  # of the study's mean library size
# By this many doublings a sample's probes must lie off the study's means, to be on another scale.
OTHER_SCALE = 3


class NormalizedAlone(NamedTuple):
    """New samples, normalized.

    Attributes
    ----------
    values : ndarray of shape (n_samples, n_probes)
        For the reference's probes; NaN where the probe or its cell is lacking.
    warnings : list of str
        For each sample, why its values cannot be set beside the study's. Empty if they can.
    notes : list of Note
        What became of the batches.
    """

    values: Array
    warnings: list[str]
    notes: list[Note]


def table_as_lists(var: pd.DataFrame) -> dict[str, Any]:
    """What says which gene each probe is, in a form that JSON can hold."""
    return {"ids": list(var.index), "columns": identity_table(var).to_dict("list")}


def _table_of(lists: Mapping[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(lists["columns"], pd.Index(lists["ids"], dtype=object), dtype=object)


def _matches(wanted: pd.DataFrame, offered: pd.DataFrame) -> Ragged:
    try:
        return match_probes(wanted, offered, same_platform=True)[0]
    except InputError:  # they have nothing in common
        return Ragged.from_lists([] for _ in wanted.index)


def reference_of(cohort: Cohort, probes: pd.DataFrame, means: Array | None = None) -> dict[str, Any]:
    """All that `normalize_alone` needs to give the values of some probes.

    Parameters
    ----------
    cohort : Cohort
        Normalized, and not pooled. Of a pool, give a member's `data`. Neither its matrix nor its `var` is needed.
    probes : DataFrame of shape (n_probes, n_columns)
        Their rows of a `var`, which may be the pool's.
    means : ndarray of shape (n_probes,), optional
        Their normalized means in this cohort, by which a sample on another scale is known.

    Returns
    -------
    dict
        Of texts, numbers and lists. Each number is a mean over several samples.
    """
    reference: dict[str, Any] = {"scale": "log", **cohort.reference, "probes": table_as_lists(probes)}
    if "genes" in reference and (listed := reference.get("reading", {}).get("transcripts")):
        used = {gene: listed[gene] for gene in reference["genes"]["ids"] if gene in listed}
        reference["reading"] = reference["reading"] | {"transcripts": used}
    if means is not None:
        reference["means"] = np.asarray(means, float).round(3).tolist()
    if cohort.batch_shifts is not None:
        matches = _matches(probes, _table_of(reference.pop("shifted")))
        shifts = (np.nan_to_num(_of_matches(row, matches, False)).round(6).tolist() for row in cohort.batch_shifts)
        reference |= {"batch": cohort.batch, "batches": dict(zip(reference["batches"], shifts, strict=True))}
    return reference


def _of_matches(row: Array, matches: Ragged, summed: bool) -> Array:
    """Several probes of a gene add up if they are counts, and are averaged otherwise. NaN if none has a value."""
    cells = row[matches.values]
    known = np.isfinite(cells)
    sums, counts = (np.bincount(matches.owners[known], part, len(matches.sizes)) for part in (cells[known], None))
    return np.where(counts > 0, sums / (1 if summed else np.maximum(counts, 1)), np.nan)


def _too_few(genes: Array, step: str) -> str:
    known = int(np.isfinite(genes).sum())
    text = f"it has only {known:,} of the study's {len(genes):,} genes, too few to normalize its {step}"
    return text if known < LEAST_SHARE[step] * len(genes) else ""


def _from_counts(wanted: Array, genes: Array, reference: Mapping[str, Any]) -> tuple[Array, Array, str]:
    known, lacking = np.isfinite(genes), (np.full_like(wanted, np.nan), np.full_like(genes, np.nan))
    counts, library = genes[known], reference["library"]
    if fault := _too_few(genes, "counts"):
        return *lacking, fault
    if not counts.any():
        return *lacking, "it has no reads"
    looks_like = guess_scale(counts[None]) if (counts % 1).any() else "counts"
    if counts.min() < 0 or np.any(wanted < 0) or looks_like not in ("counts", reference["looks_like"]):
        return *lacking, "its values are no raw counts, as the study's were"
    size = reference["size_factor"] * effective_size(counts, np.asarray(reference["profile"])[known], library)
    logged = [log_cpm(part[None], np.array([size]), mean_size=library)[0].astype(float) for part in (wanted, genes)]
    shallow = f"it has {size:,.0f} reads, where the study's samples have about {library:,.0f}"
    return logged[0], logged[1], shallow if size < SHALLOW * library else ""


def _other_scale(wanted: Array, reference: Mapping[str, Any]) -> str:
    """Judged on the wanted probes alone, so that it does not matter which others the file has."""
    known = np.isfinite(wanted)
    if "means" not in reference or not known.any():
        return ""
    raw, usual = np.median(wanted[known]), np.median(np.asarray(reference["means"])[known])
    if reference["scale"] == "log" and usual < LOG_CEILING < raw and np.log2(raw) > usual / 2 and usual > OTHER_SCALE:
        return "its values look unlogged, where the study's were log values"
    if reference["scale"] == "intensity" and raw < LOG_CEILING and usual - np.log2(max(raw, 0) + 1) > OTHER_SCALE:
        return "its values look like log values, where the study's were unlogged"
    return ""


def _normalized(wanted: Array, genes: Array, reference: Mapping[str, Any]) -> tuple[Array, str]:
    """One sample's wanted probes, given its values of the reference's genes; and a warning."""
    if reference.get("zeros_missing"):
        wanted, genes = (np.where(part == 0, np.nan, part) for part in (wanted, genes))
    if reference["scale"] == "counts":
        wanted, genes, warning = _from_counts(wanted, genes, reference)
    else:
        warning = _other_scale(wanted, reference)
    if reference["scale"] == "intensity":
        with np.errstate(divide="ignore", invalid="ignore"):
            logged, genes = (LOG_FORMULAS[reference["formula"]](part) for part in (wanted, genes))
        if (np.isfinite(wanted) & ~np.isfinite(logged)).any():
            warning = warning or f"it has values that the study's {reference['formula']} cannot take"
        wanted = np.where(np.isfinite(logged), logged, np.nan)
    if "quantiles" in reference:
        if fault := _too_few(genes, "quantiles"):
            return np.full_like(wanted, np.nan), warning or fault
        wanted = to_quantiles(wanted, genes[np.isfinite(genes)], np.asarray(reference["quantiles"]))
    return wanted, warning


def _shift_batches(values: Array, new: Cohort, reference: Mapping[str, Any]) -> list[Note]:
    """A batch's mean cannot be had from one sample, so only a batch of the study's own can be allowed for."""
    name, shifts = reference["batch"], {value_key(label): row for label, row in reference["batches"].items()}
    column = find_column(name, list(new.obs))
    labels = list(map(value_key, as_text(new.obs[column]))) if column else [""] * new.n_obs
    for sample, label in enumerate(labels):
        values[sample] += shifts.get(label, 0)
    others = [sample for sample, label in zip(new.obs_names, labels, strict=True) if label not in shifts]
    text = (
        f"The study removed the means of its batches in '{name}'. {new.n_obs - len(others):,} samples name one of "
        f"those, and were shifted as it was; {len(others):,} do not, so their batch's effect stays in their values."
    )
    return [Note("scale", text, warning=bool(others), items=others, code="new_batches")]


def normalize_alone(new: Cohort, reference: Mapping[str, Any]) -> NormalizedAlone:
    """The values that some probes would have had, had each sample been normalized with the study.

    Nothing is filtered or filled in. Counts are scaled by TMM against the study's average profile, so a sample of the
    study itself gets nearly, not exactly, the values that it had there.

    Parameters
    ----------
    new : Cohort
        As it was read, with one sample or more.
    reference : mapping
        From `reference_of`.
    """
    probes = _matches(_table_of(reference["probes"]), new.var)
    genes = _matches(_table_of(reference["genes"]), new.var) if "genes" in reference else Ragged.from_lists([])
    values, warnings = np.empty((new.n_obs, len(probes.sizes)), np.float32), []
    for sample, row in enumerate(new.X):
        parts = (_of_matches(row, matches, reference["scale"] == "counts") for matches in (probes, genes))
        values[sample], warning = _normalized(next(parts), next(parts), reference)
        warnings.append(warning)
    return NormalizedAlone(values, warnings, _shift_batches(values, new, reference) if "batch" in reference else [])
