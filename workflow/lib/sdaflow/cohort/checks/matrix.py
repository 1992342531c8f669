"""Warnings about the matrix: clinical values among the probes, copied or swapped samples, and uneven levels."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sdaflow.cohort.checks.sheet import FEMALE, MALE, SEX, kind_of
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.columns import words_of
from sdaflow.cohort.genes import GENE
from sdaflow.cohort.values import known_text
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note
from sdaflow.errors import examples
from sdaflow.stats.normalization import blocks_of, some_samples, spread_evenly

# No gene symbol is made of these words alone, with a word of the first kind among them.
_CLINICAL = frozenset(
    "age sex gender bmi weight height stage grade size status event time survival censored dead death vital outcome "  # noqa: SIM905
    "group class label diagnosis therapy treatment chemotherapy smoker smoking batch plate rin mmse education "
    "relapse recurrence response score days months years race ethnicity condition".split()
)
_QUALIFIERS = frozenset(
    "at to of in is last follow up overall free tumor tumour hormone radio patient disease er pr her 2 os pfs rfs dfs "  # noqa: SIM905
    "node nodes lymph histologic pathologic clinical baseline visit kg cm mm yrs year".split()
)
EDGE_PROBES = 100  # clinical columns stand before or after the probes
TYPICAL_PROBES = 1000
RARE = 0.02  # a trait that fewer probes have is not the matrix's own
MOSTLY_FRACTIONS = 0.2  # the share of whole numbers; with one decimal it is a tenth
MIN_NONZERO = 0.1
FAR_SPREADS = 3
MIN_PROBES = 10  # with fewer, there is no telling what a probe or a copy looks like
SKETCH_PROBES, DIRECTIONS, NEIGHBOURS, FEW_POINTS = 200, 8, 6, 1000
COPY_DISTANCE = 0.02  # root mean square, in standard deviations of a probe; two people are about 1.4 apart
MIN_PROBES_FOR_LEVEL = 50
LEVEL_QUANTILES = (0.15, 0.85)
LEVEL_SHIFT = 0.18  # the part that goes with the outcome, which is the correlation that it lends a typical probe
LEVEL_P_VALUE = 0.001


def is_clinical_name(name: str) -> bool:
    if not name.isascii() or name[-1:].isdigit() or name.endswith("_at"):  # such as BMI1 and RACE_at
        return False
    words = set(words_of(name))
    return bool(words & _CLINICAL) and words - _CLINICAL <= _QUALIFIERS


def _are_whole(values: Array) -> Array:
    """Of each probe. A probe that is nearly always zero is only a silent gene."""
    whole = ((values == np.round(values)) | np.isnan(values)).all(axis=0)
    return np.asarray(whole & ((np.nan_to_num(values) != 0).mean(axis=0) > MIN_NONZERO))


def _unlike_the_middle(values: Array) -> Array:
    """The probes at either end that are whole numbers among fractions, or far outside a narrow range."""
    p = values.shape[1]
    margin = min(EDGE_PROBES, p // 4)
    edges = np.r_[:margin, p - margin : p]
    middle = values[:, margin + spread_evenly(p - 2 * margin, TYPICAL_PROBES)]
    known = middle[np.isfinite(middle)]
    odd = np.zeros(len(edges), bool)
    if not known.any():
        return edges[odd]
    ends = values[:, edges]
    if np.mean(known[known != 0] % 1 == 0) < MOSTLY_FRACTIONS and _are_whole(middle).mean() < RARE:
        odd |= _are_whole(ends)
    low, centre, high = np.quantile(known, [0.001, 0.5, 0.999])
    if high - centre < 2 * FAR_SPREADS * (centre - low):  # unlogged values have a long tail of their own
        odd |= (ends > high + FAR_SPREADS * (high - low)).mean(axis=0) > 0.5
    return edges[odd]


def clinical_among_probes(values: Array, names: Sequence[str], path: str) -> list[Note]:
    suspects = {at for at, name in enumerate(names) if is_clinical_name(name)}
    if len(names) >= MIN_PROBES:
        suspects |= set(_unlike_the_middle(some_samples(values)))
    items = [names[at] for at in sorted(suspects)]
    text = (
        f"By name or by value, {examples(items, 10)} in {path} may describe the samples, yet would be tested as "
        "probes. If so, list them in `expression.sample_columns`."
    )
    return [Note("probes", text, warning=True, items=items, code="clinical_among_probes")] if items else []


def _z_scores(values: Array, probes: int) -> Iterator[Array]:
    """Of so many evenly spread probes, less the constant ones, for one run of samples after another."""
    chosen = spread_evenly(values.shape[1], probes)
    runs = blocks_of(len(values), len(chosen))
    mean = sum(values[run, chosen].sum(axis=0, dtype=float) for run in runs) / len(values)
    spread = np.sqrt(sum(((values[run, chosen] - mean) ** 2).sum(axis=0) for run in runs) / len(values))
    for run in runs:
        yield (values[run, chosen] - mean)[:, spread > 0] / spread[spread > 0]


def _nearest(points: Array, reach: float) -> Array:
    """Each point's few nearest within reach, itself included, padded with len(points)."""
    if len(points) <= FEW_POINTS:  # the tree's import would take longer
        squares = (points**2).sum(axis=1)
        distances = squares[:, None] + squares - 2 * points @ points.T
        nearest = np.argsort(distances, axis=1, kind="stable")[:, :NEIGHBOURS]
        return np.where(np.take_along_axis(distances, nearest, axis=1) < reach**2, nearest, len(points))
    from scipy.spatial import KDTree

    return np.asarray(KDTree(points).query(points, NEIGHBOURS, distance_upper_bound=reach)[1])


def _near_pairs(sketch: Array) -> Iterator[tuple[int, int]]:
    """Each sample that lies next to an earlier one, with the first of those. A few random directions narrow it down."""
    directions = np.random.default_rng(0).standard_normal((sketch.shape[1], DIRECTIONS)) / np.sqrt(sketch.shape[1])
    points = sketch @ directions.astype(np.float32)
    nearest = np.sort(_nearest(points, 3 * COPY_DISTANCE * np.sqrt(DIRECTIONS)), axis=1)
    for sample in np.flatnonzero(nearest[:, 0] < np.arange(len(sketch))):
        earlier = nearest[sample][nearest[sample] < sample]
        close = ((sketch[earlier] - sketch[sample]) ** 2).mean(axis=1) < COPY_DISTANCE**2
        if close.any():
            yield int(earlier[close][0]), int(sample)


def copied_samples(values: Array, ids: Sequence[str]) -> list[Note]:
    """Samples that are the same but for rounding. A sketch finds them, and all the probes confirm it."""
    sketch = np.concatenate([run.astype(np.float32) for run in _z_scores(values, SKETCH_PROBES)])
    if sketch.shape[1] < MIN_PROBES:
        return []
    ends, pairs = np.array([sketch[:, 0].argmin(), sketch[:, 0].argmax()]), []
    for first, sample in _near_pairs(sketch):
        typical = np.std(values[sample] - values[ends[np.argmax(np.abs(sketch[ends, 0] - sketch[sample, 0]))]])
        if np.std(values[sample] - values[first]) <= COPY_DISTANCE * typical:
            pairs.append(f"{ids[first]} = {ids[sample]}")
    text = (
        f"Some samples are copies of each other: {examples(pairs, 10)}. A copy counts as a second person, "
        "which makes chance look like evidence. Remove the copies, or mend the merge that made them."
    )
    return [Note("samples", text, warning=True, items=pairs, code="copied_samples")] if pairs else []


def overall_levels(values: Array) -> Array | None:
    """How far each sample lies above the probes' means, in standard deviations of a probe.

    It is the midpoint of a low and a high quantile. A technical shift moves both alike, while a program that raises
    some probes and lowers others moves them apart.
    """
    levels = []
    for scores in _z_scores(values, TYPICAL_PROBES):
        if scores.shape[1] < MIN_PROBES_FOR_LEVEL:
            return None
        levels.append(np.quantile(scores, LEVEL_QUANTILES, axis=1).mean(axis=0))
    return np.concatenate(levels)


def _residual(values: Array, rows: Array) -> tuple[float, int]:
    """The sum of squares that the rows leave, and its degrees of freedom."""
    model = np.vstack([np.ones(len(values)), rows]).T
    weights, _, rank, _ = np.linalg.lstsq(model, values, rcond=1e-8)
    return float(((values - model @ weights) ** 2).sum()), len(values) - int(rank)


def levels_follow_outcome(levels: Array, scores: Array, covariates: Array, outcome: str) -> list[Note]:
    """`scores` and `covariates` have a row for each function of the outcome and each term."""
    (before, df_before), (after, df) = _residual(levels, covariates), _residual(levels, np.vstack([covariates, scores]))
    if df < 1 or df_before == df or (before - after) / len(levels) < LEVEL_SHIFT**2:
        return []
    from scipy.special import fdtrc

    ratio = (before - after) / (df_before - df) / max(after / df, np.finfo(float).eps)
    if fdtrc(df_before - df, df, ratio) > LEVEL_P_VALUE:
        return []
    text = (
        f"The samples' overall levels differ and follow '{outcome}', which explains {1 - after / before:.0%} of their "
        "variance, so most probes will seem associated with it. Unless that is biology, set `normalize.scale: counts` "
        "for reads, or else `normalize.quantile: true`."
    )
    return [Note("scale", text, warning=True, code="levels_follow_outcome")]


XIST = "XIST"
_BY_ENSEMBL_ID = {
    "ENSG00000229807": XIST,
    "ENSG00000129824": "RPS4Y1",
    "ENSG00000067048": "DDX3Y",
    "ENSG00000012817": "KDM5D",
    "ENSG00000198692": "EIF1AY",
    "ENSG00000183878": "UTY",
    "ENSG00000114374": "USP9Y",
}
_MARKER = re.compile(
    rf"(?:^|[|_ ])({'|'.join([*_BY_ENSEMBL_ID, *_BY_ENSEMBL_ID.values(), 'EIF2S3Y', 'JARID1D'])})(?:$|[|.#_ ])"
)
# Between a probe's two groups of samples, in their standard deviation and in log2. Halving a normal law gives 2.7.
MIN_SEPARATION, MIN_GAP = 4, 1
OFF, ON = 0.3, 0.7  # on the way from the lower group to the upper
MIN_SAMPLES = 10
MANY_LOST, SHARE_LOST = 3, 0.05
MIN_RUN, MISFIT_COST = 4, 3


def _switch(values: Array) -> Array | None:
    """0 at the median of the lower of two clear groups, and 1 at the upper's. The split is that of two means."""
    ordered, n = np.sort(values), len(values)
    below = np.arange(1, n)
    cut = 1 + int(np.argmax(np.cumsum(ordered - ordered.mean())[:-1] ** 2 / (below * (n - below))))
    low, high = ordered[:cut], ordered[cut:]
    gap, spread = np.median(high) - np.median(low), np.sqrt((cut * low.var() + (n - cut) * high.var()) / n)
    return np.asarray((values - np.median(low)) / gap) if gap >= max(MIN_SEPARATION * spread, MIN_GAP) else None


def _marker_levels(values: Array, var: pd.DataFrame) -> tuple[Array | None, Array | None]:
    """How far the Y-linked genes, and XIST, are switched on in each sample."""
    switches: dict[bool, list[Array]] = {False: [], True: []}
    measured = set()
    names = var.index if GENE not in var else var.index + " " + var[GENE].astype(str).to_numpy(object)
    for probe, name in enumerate(names):
        if found := _MARKER.search(name.upper()):
            gene = _BY_ENSEMBL_ID.get(found[1], found[1])
            measured.add(gene)
            if (switch := _switch(values[:, probe].astype(float))) is not None:
                switches[gene == XIST].append(switch)
    # One probe of several that falls into two groups has only some odd samples.
    y_linked = switches[False] if len(switches[False]) >= min(len(measured - {XIST}), 2) else []
    y, xist = (np.median(rows, axis=0) if rows else None for rows in (y_linked, switches[True]))
    return y, xist


def _stated(column: "pd.Series", seen: Array) -> Array:
    """1 for male, -1 for female and 0 for unknown. Two codes such as 1 and 2 are read the way that fits best."""
    text = known_text(column).fillna("").str.casefold()
    stated = text.isin(MALE).to_numpy(int) - text.isin(FEMALE).to_numpy(int)
    codes = text[text != ""].value_counts().index[:2]
    if stated.any() or len(codes) < 2:
        return np.asarray(stated)
    stated = (text == codes[0]).to_numpy(int) - (text == codes[1]).to_numpy(int)
    return np.asarray(stated if stated @ seen >= 0 else -stated)


def _slipped_run(stated: Array, seen: Array) -> slice | None:
    """The stretch in which moving the sheet by one row mends most disagreements, and makes hardly any."""
    wrong = stated * seen < 0
    best, found = max(MIN_RUN, wrong.sum() / 2) - 0.5, None
    for shift in (1, -1):
        moved = np.roll(stated, shift) * seen
        gains = np.r_[0, np.cumsum((wrong & (moved > 0)) - MISFIT_COST * (moved < 0))]
        stop = int(np.argmax(gains - np.minimum.accumulate(gains)))
        start = stop - int(np.argmin(gains[stop::-1]))
        if gains[stop] - gains[start] > best:
            best, found = gains[stop] - gains[start], slice(start, stop)
    return found


def _remedy(ids: pd.Index, stated: Array, seen: Array) -> str:
    """The sheet's own order is not kept, but is mostly the matrix's or that of the ids."""
    for order in (np.arange(len(ids)), np.argsort(ids.to_numpy(str))):
        if run := _slipped_run(stated[order], seen[order]):
            first, *_, last = ids[order][run]
            return (
                f"They form a run from '{first}' to '{last}', in which the sheet fits once it is moved by one row. It "
                "has probably slipped, and then the outcome is wrong there too. Mend the sheet."
            )
    return "They may have been swapped, and then their outcome is wrong too. Mend their rows, or remove them."


def sex_markers(values: Array, obs: pd.DataFrame, var: pd.DataFrame) -> dict[str, Any]:
    """The samples that are male and female by their log values, of shape (n_samples, n_probes), and by which genes."""
    name = next((name for name in obs if kind_of(str(name)) == SEX), None)
    if name is None or len(obs) < MIN_SAMPLES:
        return {}
    y, xist = _marker_levels(values, var)
    towards_male = [level for level in (y, None if xist is None else 1 - xist) if level is not None]
    if not towards_male:
        return {}
    # A tumour or a cell line may lose either marker, so a sample with neither is not judged.
    seen = (np.min(towards_male, axis=0) > ON).astype(int) - (np.max(towards_male, axis=0) < OFF)
    genes = ["the Y-linked genes"] * (y is not None) + [XIST] * (xist is not None)
    stated = _stated(obs[name], seen)
    return {"column": name, "genes": genes, "ids": list(obs.index), "seen": seen.tolist(), "stated": stated.tolist()}


def sex_mismatches(cohort: Cohort, analysed: pd.Index) -> list[Note]:
    """The sheet's sex against the markers, in the analysed samples. The others only help to see a slipped sheet."""
    if not (markers := cohort.sex_markers):
        return []
    ids, seen, stated = pd.Index(markers["ids"]), np.array(markers["seen"]), np.array(markers["stated"])
    name, genes, counted = markers["column"], " and ".join(markers["genes"]), ids.isin(analysed)
    wrong, compared = counted & (stated * seen < 0), np.count_nonzero(counted * stated * seen)
    if not wrong.any():
        text = f"'{name}' agrees with {genes} in all {compared:,} samples that could be compared."
        return [Note("sex", text, code="sex_agrees")] if compared else []

    items, caveat = list(ids[wrong]), ""
    text = f"'{name}' disagrees with {genes} in {len(items):,} of {compared:,} samples: {examples(items, 10)}."
    if len(markers["genes"]) == 1:
        carriers = stated == (-1 if genes == XIST else 1)
        lacking, gained = ((stated * seen < 0) & carriers).sum(), ((stated * seen < 0) & ~carriers).sum()
        # Swaps go both ways.
        if not gained and lacking >= max(MANY_LOST, SHARE_LOST * carriers.sum()):
            text += " All lack it, as tumours and cell lines may."
            return [Note("sex", text, items=items, code="sex_marker_lost")]
        caveat = f" In a tumour or a cell line, {genes} may also be lost." if (wrong & carriers).any() else ""
    return [Note("sex", f"{text} {_remedy(ids, stated, seen)}{caveat}", warning=True, items=items, code="sex_mismatch")]
