"""Warnings about a study's design that need both the outcome and the matrix, but no result.

In turn: probes whose effect differs between the groups of a covariate; samples that are not independent, whatever the
column that shows it is called; missing cells and lost samples that follow the outcome; probes that were chosen by the
outcome; and a delayed entry that the config does not give.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy.special import chdtrc, gammaln, ndtr

from sdaflow.cohort.checks.confounders import Target, axes_of, config_line, group_sums, link_of, unit_length, z_values
from sdaflow.cohort.checks.matrix import TYPICAL_PROBES, spread_evenly
from sdaflow.cohort.checks.sheet import (
    AGE,
    INDEPENDENCE,
    SheetColumn,
    count_people,
    is_age_scale,
    names_people,
    other_columns_of,
    read_column,
)
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.common.arrays import Array, spans
from sdaflow.common.notes import Note
from sdaflow.errors import examples
from sdaflow.outcomes.survival import ENTRY
from sdaflow.stats.design import CLIP, LARGE, make_design, mid_ranks, normal_scores, project_off
from sdaflow.stats.interactions import interaction_p_value, null_residuals, slope_differences
from sdaflow.stats.normalization import blocks_of, some_samples
from sdaflow.stats.scores import indicators

MOST_GROUPS, FEWEST_SAMPLES = 6, 12
DIFFERING_LEVEL = 0.01  # shared among all probes and covariates
# A quick test screens the probes. The best few that come this near to the level get the test of `subgroups`.
# With many samples the two tests nearly agree.
CONFIRMED, SLACK, LARGE_SLACK = 5, 1000, 10
# That test allows for so many probes with the strongest shared effects, as a stand-in for one can differ by chance.
SHARED = 3
CELLS_AT_ONCE, FEWEST_AT_ONCE = 200_000, 32


def _few_valued(sliced: SlicedOutcome) -> dict[str, Array]:
    """For each such covariate, the indicators of its groups that are large enough."""
    found, described = {}, sliced.description
    for name in described["covariates"]:
        if name not in (described.get("batch"), described.get("modified_by")):
            codes, levels = pd.factorize(sliced.variables[name], sort=True)
            large = np.flatnonzero(np.bincount(codes) >= FEWEST_SAMPLES)
            if len(levels) <= MOST_GROUPS and len(large) > 1:
                found[name] = np.asarray(large[:, None] == codes, np.float32)
    return found


def _standardised(values: Array, samples: Array) -> Iterator[tuple[slice, Array]]:
    """Runs of these samples, each with gross errors clipped."""
    seen = values[some_samples(samples)]
    centre, spread = seen.mean(axis=0), np.concatenate([seen[:, own].std(axis=0) for own in blocks_of(*seen.T.shape)])
    scale = 1 / np.where(spread > 0, spread, np.inf)
    for run in spans(len(samples), max(CELLS_AT_ONCE // values.shape[1], FEWEST_AT_ONCE)):
        x = values[samples[run]]
        x -= centre
        x *= scale
        yield run, np.clip(x, -CLIP, CLIP, out=x)


def _note(sliced: SlicedOutcome, name: str, probes: list[str]) -> Note:
    column, key = sliced.variables[name], config_line({"modified_by": name})
    has_no_order = column.dtype == "category" and not column.cat.ordered and column.nunique() > 2
    text = (
        f"The effect of {examples(probes)} on {sliced.outcome.unmodified.title} differs by '{name}'. With it as a "
        f"covariate, only effects that its groups share are tested. To list those that differ, add an analysis with "
        f"{key}{', and two of the groups in `subset`' * has_no_order}."
    )
    return Note("covariates", text, warning=True, items=probes, code="treatment_arm")


def differing_effects(normalized: Cohort, sliced: SlicedOutcome) -> list[Note]:
    """A warning for each covariate with few values, whatever its name, by which some probe's effect differs."""
    outcome, members = sliced.outcome.unmodified, _few_valued(sliced)
    if not members or len(outcome.targets()) > 1:
        return []
    residuals, weights = null_residuals(outcome, sliced.covariates)
    values, samples = normalized.X, normalized.obs_names.get_indexer(sliced.samples)  # the matrix is not copied
    if sliced.averaged:
        values, samples = sliced.values_in(normalized), np.arange(len(samples))
    shared, screened = slope_differences(_standardised(values, samples), residuals, weights, list(members.values()))

    notes, level = [], DIFFERING_LEVEL / (normalized.n_vars * len(members))
    slack = SLACK if len(residuals) <= LARGE else LARGE_SLACK
    for name, q in zip(members, screened, strict=True):
        p_values = chdtrc(len(members[name]) - 1, q)
        best = np.argsort(p_values, kind="stable")[: min(CONFIRMED, int(np.sum(p_values <= slack * level)))]
        if not len(best):
            continue
        probes = np.concatenate([np.argsort(-np.abs(shared))[:SHARED], best])
        x = make_design(values[:, probes][samples].T, transform=sliced.transform, cohorts=sliced.cohorts).x
        inside = np.flatnonzero(members[name].any(axis=0))
        groups = indicators(members[name][:, inside].argmax(axis=0))[1:]
        part, covariates = outcome.take(inside), np.vstack([sliced.covariates, x[: -len(best)]])[:, inside]
        confirmed = [interaction_p_value(part, row[inside], groups, covariates) <= level for row in x[-len(best) :]]
        if any(confirmed):
            notes.append(_note(sliced, name, list(normalized.var_names[best[confirmed]])))
    return notes


_CELL_BARCODE = re.compile(r"[ACGT]{12}")
_CELL_SOURCE = re.compile(r"orig.ident|(sample|library|specimen).?(id|name)?", re.IGNORECASE)
MANY_GROUPS, SMALL_GROUP = 10, 10
FEWEST_GROUPS = 4  # of a few large ones, which must also have names like ids and one outcome each
OUTCOME_LEVEL = 0.01
# The mean correlation of two samples of a group, and its distance from chance in standard errors.
ALIKE, ALIKE_IN_LARGE_GROUPS, CLEAR_Z = 0.05, 0.1, 4
PAIRED_WITH = 200  # samples, to learn how the correlation of two strangers varies
ALL = 0.999
MOST_VALUES, FEWEST_COMPARED = 2**21, 100  # of the matrix, and of its probes, that these checks look at


def _independent(column: SheetColumn) -> int:
    return column.distinct + int((~column.known).sum())


def _look_like_ids(levels: list[str]) -> bool:
    numbered = all(any(map(str.isdigit, level)) for level in levels)
    return numbered or len({level[:-1] for level in levels}) == 1


def _with_trend(column: SheetColumn, axes: Array) -> Array:
    """In the samples that have the column. Equal values of a measurement are alike for its trend alone."""
    axes = axes[:, column.known]
    if column.levels:
        return axes_of(axes)
    return axes_of(np.vstack([axes, unit_length(normal_scores(column.values[column.known]) ** np.c_[1:4])]))


def _likeness(values: Array, groups: Array) -> tuple[float, float]:
    """How much more two samples of a group correlate than any two, and that in standard errors. Samples are columns."""
    values = values / np.maximum(np.linalg.norm(values, axis=0), np.finfo(float).tiny)
    _, groups, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    pairs = (sizes * (sizes - 1)).sum() / 2
    within = ((group_sums(values, groups) ** 2).sum() - (values**2).sum()) / 2 / pairs
    some = values[:, :PAIRED_WITH].T @ values
    any_two = some[np.eye(len(some), some.shape[1]) == 0]
    excess = float(within - any_two.mean())
    return excess, excess * np.sqrt(pairs) / max(any_two.std(), np.finfo(float).eps)


def _ties_samples(column: SheetColumn, target: Target, values: Array) -> bool:
    known, groups = column.known, column.distinct
    if groups < FEWEST_GROUPS or groups == known.sum() or column.dated or np.any(column.values % 1 > 0):
        return False
    small = groups >= MANY_GROUPS and known.sum() <= SMALL_GROUP * groups
    if not small and not _look_like_ids(column.levels or ["1"]):
        return False
    axes, outcome = _with_trend(column, target.axes), target.rows[:, known]
    link = link_of(column.values[known], True, outcome, axes)
    if not link.outcome_p_value <= OUTCOME_LEVEL or not (small or link.explained > ALL):
        return False
    rest = project_off(unit_length(values[:, known]), axes_of(np.vstack([axes, unit_length(outcome)])))
    excess, z = _likeness(rest, column.values[known])
    return excess >= (ALIKE if small else ALIKE_IN_LARGE_GROUPS) and z >= CLEAR_Z


def _remedy(name: str) -> str:
    return f"Set {config_line({'visits': {'person': name}})} and `visit: mean`, or keep one of each by `subset`."


def related_samples(columns: Sequence[SheetColumn], target: Target, values: Array, people: int) -> list[Note]:
    """One warning at most. `values` has some probes as rows; `people` is how many the samples are known to be from."""
    # A plate or an age that follows the outcome gets its warning among the other columns.
    unexplained = (column for column in columns if not target.could_be_explained_by(column))
    found = [
        column for column in unexplained if _independent(column) < people and _ties_samples(column, target, values)
    ]
    if not found:
        return []
    column = min(found, key=lambda column: (not column.levels, _independent(column)))
    text = (
        f"Samples with the same '{column.name}' are alike in both {target.title} and expression, so the "
        f"{len(column.values):,} samples are only {_independent(column):,} independent ones. {INDEPENDENCE}, and will "
        f"find links that are chance. {_remedy(column.name)}"
    )
    return [Note("samples", text, warning=True, items=[column.name], code="dependent_samples")]


def _donors(columns: Sequence[SheetColumn], target: Target) -> SheetColumn | None:
    """By its name, or else the finest column within which the outcome never varies."""
    named = [column for column in columns if names_people(column.name) or _CELL_SOURCE.fullmatch(column.name)]
    if named := [column for column in named if column.distinct < column.known.sum()]:
        return min(named, key=_independent)
    intercept = target.axes[:1]
    labels = (column for column in columns if len(column.levels) >= FEWEST_GROUPS)
    nested = [column for column in labels if link_of(column.values, True, target.rows, intercept).explained > ALL]
    return max(nested, key=_independent, default=None)


def single_cells(ids: Sequence[str], columns: Sequence[SheetColumn], target: Target) -> list[Note]:
    if 2 * sum(bool(_CELL_BARCODE.search(name)) for name in ids) <= len(ids):
        return []
    donors = _donors(columns, target)
    if donors is None:
        count, remedy = "there are only as many independent samples as donors", "Set `visits.person` to their column,"
    else:
        count = f"by '{donors.name}' there are only {_independent(donors):,} independent samples"
        remedy = f"Set {config_line({'visits': {'person': donors.name}})}"
    text = (
        f"By their ids, such as '{ids[0]}', the {len(ids):,} samples are single cells, and {count}. {INDEPENDENCE}, "
        f"and will find links that are chance. {remedy} and `visit: mean`, or sum each donor's counts first."
    )
    return [Note("samples", text, warning=True, items=[donors.name] if donors else [], code="single_cells")]


LEVEL = 0.01  # shared among the probes with gaps, or the reasons for a loss
MIN_GAPS, BLOCK = 3, 4096


def _log_choose(n: Array | int, k: Array) -> Array:
    return np.asarray(gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1))


def _fisher_p_values(gaps: Array, inside: Array) -> Array:
    """Twice the smaller tail of the hypergeometric law of a class's gaps."""
    size, n = int(inside.sum()), len(inside)
    totals, row = np.unique(gaps.sum(axis=1), return_inverse=True)
    own, totals = np.arange(size + 1), totals[:, None]
    chances = np.exp(_log_choose(size, own) + _log_choose(n - size, totals - own) - _log_choose(n, totals))
    tails = np.minimum(chances.cumsum(axis=1), chances[:, ::-1].cumsum(axis=1)[:, ::-1])
    return np.asarray(2 * tails[row, gaps[:, inside].sum(axis=1)])


def gap_p_values(gaps: Array, outcome: Array) -> Array:
    """For each row of `gaps`: Fisher's exact test of each class, or Wilcoxon's rank-sum test of a trend."""
    if len(outcome) > 1 or len(np.unique(outcome)) == 2:
        each = [_fisher_p_values(gaps, row == row.max()) for row in outcome]
        return np.minimum(len(each) * np.min(each, axis=0), 1)
    z = unit_length(gaps.astype(float)) @ unit_length(mid_ranks(outcome[0])[None])[0] * np.sqrt(gaps.shape[1] - 1)
    return np.asarray(2 * ndtr(-np.abs(z)))


def _by_class(gaps: Array, classes: "pd.Series") -> str:
    counts = pd.Series(gaps).groupby(np.asarray(classes.astype(str))).agg(["sum", "size", "mean"]).sort_values("mean")
    ends = counts.iloc[[-1, 0]].iterrows()
    return " and ".join(f"{row['sum']:,.0f} of {row['size']:,.0f} with '{name}'" for name, row in ends)


def _by_trend(gaps: Array, trend: Array, noun: str) -> str:
    side = "higher" if mid_ranks(trend)[gaps].mean() > (len(gaps) + 1) / 2 else "lower"
    return f"{gaps.sum():,} of {len(gaps):,} samples, mostly with a {side} {noun}"


def gaps_follow_outcome(normalized: Cohort, sliced: SlicedOutcome, target: Target) -> list[Note]:
    """Of the probes that were dropped for their gaps, and of those whose gaps were filled."""
    if not (stored := normalized.gaps):
        return []
    probes, samples = pd.Index(stored.probes), pd.Index(stored.samples)
    places = samples.get_indexer(sliced.samples)
    known = places >= 0
    if not known.any():
        return []
    gaps = np.unpackbits(stored.packed, axis=1).view(bool)[:, places[known]]
    counts = gaps.sum(axis=1)
    rows = np.flatnonzero(np.minimum(counts, known.sum() - counts) >= MIN_GAPS)
    if not len(rows):
        return []
    outcome, axes = target.rows[:, known], axes_of(target.axes[:, known])
    p_values = np.concatenate([gap_p_values(gaps[rows[span]], outcome) for span in spans(len(rows), BLOCK)])
    level = LEVEL / len(rows)
    rows = rows[np.argsort(p_values, kind="stable")[: (p_values <= level).sum()]]
    if len(rows) and len(axes) > 1:
        rows = rows[2 * ndtr(-z_values(gaps[rows].astype(float), outcome, axes)) <= LEVEL]
    if not len(rows):
        return []

    names, first = list(probes[rows]), gaps[rows[0]]
    if target.classes:
        where = _by_class(first, sliced.variables[target.name][known])
    else:
        where = _by_trend(first, outcome[0], "hazard" if target.survival else target.title)
    text = (
        f"Whether {examples(names)} has a value follows {target.title}: '{names[0]}' is missing in {where}. That may "
        "be a result, which leaving a probe out or filling in its median hides. If a gap means too low to measure, "
        "write a low value in its place."
    )
    return [Note("probes", text, warning=True, items=names, code="gaps_follow_outcome")]


def _loss_note(
    lost: "pd.Series", kept: "pd.Series", reason: str, remedy: str, classes: bool, level: float
) -> list[Note]:
    """Both hold the outcome as it was written, so what the kept samples show to be a code for missing is set aside."""
    written = pd.concat([lost.astype(object), kept.astype(object)])
    column, is_lost = read_column(written), np.arange(len(written)) < len(lost)
    values, seen = column.values, column.values[~is_lost & column.known]
    if not len(seen):
        return []
    classes = classes or bool(column.levels)
    usable = np.isin(values, seen) if classes else np.abs(values - np.median(seen)) <= 1.5 * np.ptp(seen)
    values, is_lost = values[usable], is_lost[usable]
    if is_lost.sum() < MIN_GAPS or np.ptp(values) == 0:
        return []
    outcome = indicators(values) if classes and len(np.unique(values)) > 2 else values[None]
    if gap_p_values(is_lost[None], outcome)[0] > level:
        return []
    where = _by_class(is_lost, written[usable]) if classes else _by_trend(is_lost, values, "value")
    text = (
        f"The loss of {is_lost.mean():.0%} of the samples ({reason}) follows '{written.name}': it takes {where}. "
        f"Those that remain may not stand for the cohort. {remedy}"
    )
    return [
        Note("samples", text, warning=True, items=list(written.index[usable][is_lost]), code="loss_follows_outcome")
    ]


def losses_follow_outcome(normalized: Cohort, sliced: SlicedOutcome, target: Target) -> list[Note]:
    """Of the samples that lack a covariate, and of those that normalization dropped. A subset is the user's choice."""
    name = sliced.description["columns"][:2][-1]  # of survival, the event
    classes = bool(target.classes) or target.survival
    if name not in normalized.obs:
        return []
    written, losses = normalized.obs[name], []
    for covariate in target.covariates:
        for note in sliced.notes:
            if note.lost == "samples" and note.reason == f"no {covariate}":
                remedy = f"Compare with an analysis without '{covariate}' in `covariates`."
                losses.append((written[note.items], written[sliced.samples], note.reason, remedy))
    for reason, sheet in normalized.dropped_samples.items():
        remedy = "Find out whether these samples were handled differently."
        losses.append((pd.Series(sheet.get(name, {}), name=name, dtype=object), written, reason, remedy))
    return [note for loss in losses for note in _loss_note(*loss, classes, LEVEL / len(losses))]


MIN_PROBES = 20
SIGNIFICANT_Z = 1.96
# Below half of their median. Any spread of effects that is densest at zero puts a quarter there, or more.
MOST_NEAR_ZERO = 0.04


def preselected_probes(values: Array, target: Target) -> list[Note]:
    """The sign is a gap around zero. A strong outcome moves most probes too, but leaves others at every level."""
    values = values[np.ptp(values, axis=1) > 0]
    if len(values) < MIN_PROBES:
        return []
    z = z_values(values, target.rows, target.axes[:1])
    edge, lower, median, upper = np.quantile(z, [0.02, 0.25, 0.5, 0.75])
    if median < SIGNIFICANT_Z or np.mean(z < median / 2) > MOST_NEAR_ZERO:
        return []
    # Among many classes few probes are level in all, so only a sharp lower edge tells.
    if len(target.rows) > 1 and lower - edge > upper - median:
        return []
    text = (
        f"{np.mean(z > SIGNIFICANT_Z):.0%} of the probes follow {target.title}, and hardly any is unrelated to it, as "
        "if they had been chosen by it. If they were chosen in these samples, even noise will seem to predict it, and "
        "no p-value holds: give the whole matrix. A panel that was chosen in other samples is fine."
    )
    return [Note("probes", text, warning=True, code="preselected_probes")]


_ENTRY = re.compile(r"entry|enrol|recruit|baseline|start", re.IGNORECASE)
MOSTLY = 0.9


def delayed_entry(sliced: SlicedOutcome, columns: Sequence[SheetColumn], target: Target) -> list[Note]:
    """The time is an age, and the sheet has an earlier one."""
    if not target.survival or not is_age_scale(target.name) or ENTRY in sliced.variables:
        return []
    time = sliced.variables[target.name].to_numpy(float)
    entries = [
        column.name
        for column in (*columns, *(read_column(sliced.variables[name]) for name in target.covariates))
        if (column.kind == AGE or _ENTRY.search(column.name)) and not column.levels and column.distinct > 2
        if np.mean(column.values <= time) >= MOSTLY and np.mean(column.values < time) > 0.5
    ]
    if not entries:
        return []
    entry = max(entries, key=lambda name: bool(_ENTRY.search(name)))
    text = (
        f"The time '{target.name}' is an age, and by '{entry}' people joined at different ages. Everyone is taken to "
        "be at risk from birth, so a probe that only changes with age can be selected. Add "
        f"{config_line({'entry': entry})} to `outcome`."
    )
    return [Note("outcome", text, warning=True, items=[entry], code="delayed_entry")]


def _some_probes(normalized: Cohort, sliced: SlicedOutcome) -> Array:
    """Probes x samples. Where the samples are many, fewer probes say as much."""
    count = np.clip(MOST_VALUES // len(sliced.samples), FEWEST_COMPARED, TYPICAL_PROBES)
    some = Cohort(normalized.X[:, spread_evenly(normalized.n_vars, int(count))], normalized.obs[[]])
    return np.ascontiguousarray(sliced.values_in(some).T, float)


def design_warnings(normalized: Cohort, sliced: SlicedOutcome, columns: list[SheetColumn] | None = None) -> list[Note]:
    """A scan gives the other `columns`, which it reads once for all outcomes."""
    target, values = Target.of(sliced), _some_probes(normalized, sliced)
    columns = other_columns_of(normalized, sliced.variables) if columns is None else columns
    codes = {note.code for note in sliced.notes}
    people = count_people(normalized.obs.loc[sliced.samples]) if "repeated_people" in codes else len(sliced.samples)
    knows_people = normalized.person or "repeated_people" in codes
    cells = [] if knows_people else single_cells(list(sliced.samples), columns, target)
    return [
        *(cells or related_samples(columns, target, values, people)),
        *losses_follow_outcome(normalized, sliced, target),
        *gaps_follow_outcome(normalized, sliced, target),
        # A shift of whole samples also moves every probe.
        *([] if "levels_follow_outcome" in codes else preselected_probes(values, target)),
        *delayed_entry(sliced, columns, target),
        *differing_effects(normalized, sliced),
    ]
