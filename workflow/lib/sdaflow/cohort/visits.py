"""Outcomes that unfold over a person's visits, from the sample's own on: a rate of change, and the time to a state.

Each person's rate of change is shrunk, so that its distribution does not depend on the length of follow-up.
A least-squares slope is the true one plus noise whose variance falls with the follow-up, so short follow-ups make the
extreme values. The usual remedy, a mixed model's prediction, overshoots: long follow-ups then make the extremes.
Either way the slices of the outcome sort people by follow-up, and a probe that only tracks it is selected.

Here the distribution of true slopes is estimated with no assumed shape. A person's slope has a percentile among
people followed as long as they were, and is replaced by the slope at that percentile under the best follow-up.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from sdaflow.cohort.checks.values import doubtful_classes, missing_codes, slope_follows_length
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.columns import is_listed
from sdaflow.cohort.people import days_since_baseline
from sdaflow.cohort.values import (
    DAYS_IN,
    as_text,
    categories,
    day_numbers,
    is_date,
    key_text,
    known_text,
    meets,
    numbers,
    read_quantities,
    value_key,
)
from sdaflow.cohort.variable import OutcomeColumns
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note
from sdaflow.config.analysis import Question
from sdaflow.config.cohort import as_list
from sdaflow.errors import InputError, examples, suggest
from sdaflow.io.header import column_names, find_column
from sdaflow.stats.design import name_keys

MAX_ATOMS, EM_ROUNDS, GRID_POINTS = 200, 100, 2000
BANDWIDTH = 0.2  # smooths the estimated distribution; in standard deviations of the best-followed quarter's slopes
GRID_MARGIN = 8  # standard deviations
NOISE_RATIOS = np.logspace(-4, 4, 65)


class PersonLines(NamedTuple):
    """A least-squares line for each person."""

    slope: Array
    spread: Array  # the sum of squares of the times about their mean
    residual: Array  # the sum of squares about the line
    df: Array


def fit_lines(person: Array, time: Array, value: Array) -> PersonLines:
    """`person` counts from 0, and each has at least two distinct times."""
    visits = np.bincount(person)
    time, value = (part - (np.bincount(person, part) / visits)[person] for part in (time, value))
    spread = np.bincount(person, time**2)
    slope = np.bincount(person, time * value) / spread
    return PersonLines(slope, spread, np.bincount(person, (value - slope[person] * time) ** 2), visits - 2)


def _noise_from_slopes(lines: PersonLines) -> float:
    """With two visits each there are no residuals. The noise then shows in how the slopes narrow with follow-up."""
    ratios = NOISE_RATIOS[:, None] * np.median(lines.spread)
    shapes = 1 + ratios / lines.spread
    centres = np.average(np.broadcast_to(lines.slope, shapes.shape), axis=1, weights=1 / shapes)
    scales = ((lines.slope - centres[:, None]) ** 2 / shapes).mean(axis=1)
    best = np.argmin(np.log(scales) + np.log(shapes).mean(axis=1))
    return float(scales[best] * ratios[best, 0])


def noise_variance(lines: PersonLines) -> float:
    """Of one measurement about a person's line."""
    if lines.df.sum() < len(lines.df) / 4:
        return _noise_from_slopes(lines)
    return float(lines.residual.sum() / lines.df.sum())


def _mixing_weights(slope: Array, sd: Array, atoms: Array) -> Array:
    """The distribution of the true slopes over the atoms, by EM (Kiefer and Wolfowitz's maximum likelihood)."""
    exponent = -(((slope[:, None] - atoms) / sd[:, None]) ** 2) / 2
    likelihood = np.exp(exponent - exponent.max(axis=1, keepdims=True))
    weights = np.full(len(atoms), 1 / len(atoms))
    for _ in range(EM_ROUNDS):
        weights = weights * (likelihood.T @ (1 / (likelihood @ weights))) / len(slope)
    return weights


def _shrunken(lines: PersonLines) -> Array:
    slope = lines.slope
    noise = noise_variance(lines) / lines.spread
    best_followed = slope[lines.spread >= np.quantile(lines.spread, 0.75)]
    sd = np.sqrt(noise + (BANDWIDTH * (best_followed.std() or slope.std())) ** 2)
    atoms = np.quantile(slope, np.linspace(0, 1, min(len(slope), MAX_ATOMS)))
    weights = _mixing_weights(slope, sd, atoms)
    percentile = ndtr((slope[:, None] - atoms) / sd[:, None]) @ weights

    margin = GRID_MARGIN * sd.min()
    grid = np.union1d(np.linspace(atoms[0] - margin, atoms[-1] + margin, GRID_POINTS), atoms)
    return np.asarray(np.interp(percentile, ndtr((grid[:, None] - atoms) / sd.min()) @ weights, grid))


def _dither(person: Array, value: Array, keys: Array) -> Array:
    """Uniform over one step of the scale. It depends on the person's key alone, not on the order of the people."""
    step = np.diff(np.unique(value)).min()
    dither = np.empty(len(value))
    rows = np.split(np.argsort(person, kind="stable"), np.cumsum(np.bincount(person))[:-1])
    for key, own in zip(keys, rows, strict=True):
        dither[own] = np.random.default_rng(key).uniform(-step / 2, step / 2, len(own))
    return dither


def rates_of_change(person: Array, time: Array, value: Array, keys: Array) -> Array:
    """Plain least-squares slopes where all are equally precise, and shrunken ones otherwise.

    On a coarse scale, a short follow-up allows only a few slopes, and those ties would fill some slices with short
    follow-ups. So the rounding is first undone at random.

    Parameters
    ----------
    person, time, value : ndarray of shape (n_visits,)
        `person` counts from 0, and each has at least two distinct times.
    keys : ndarray of shape (n_people,)
        What each person's random draws derive from.

    Returns
    -------
    ndarray of shape (n_people,)
    """
    lines = fit_lines(person, time, value)
    exact = lines.df.any() and lines.residual.sum() <= np.finfo(float).eps * (value**2).sum()
    if exact or np.ptp(lines.slope) == 0 or np.allclose(lines.spread, lines.spread[0], atol=0):
        return lines.slope
    return _shrunken(fit_lines(person, time, value + _dither(person, value, keys)))


@dataclass(frozen=True)
class VisitTable:
    path: str
    columns: dict[str, list[str]]  # as text
    people: list[str]  # of each row
    person_of: dict[str, str]  # for each sample
    own_row: dict[str, int]  # for each sample whose own visit is known
    keys: dict[str, str]  # as `samples.keys`, if the table was joined so

    @classmethod
    def of(
        cls,
        path: str,
        table: pd.DataFrame,
        people: Sequence[str],
        person_of: Mapping[str, str],
        own_row: Mapping[str, int],
        keys: Mapping[str, str] | None = None,
    ) -> "VisitTable":
        """With only the rows of the samples' people."""
        wanted = set(person_of.values()) - {""}
        rows = [row for row, person in enumerate(people) if person in wanted]
        place = {row: at for at, row in enumerate(rows)}
        return cls(
            path,
            {str(name): as_text(column).tolist() for name, column in table.iloc[rows].items()},
            [people[row] for row in rows],
            dict(person_of),
            {sample: place[row] for sample, row in own_row.items() if row in place},
            dict(keys or {}),
        )

    @classmethod
    def of_samples(cls, samples: pd.DataFrame, person: str) -> "VisitTable":
        """Repeated samples are visits too."""
        people, ids = key_text(known_text(samples[person])), list(samples.index)
        own_row = {sample: row for row, sample in enumerate(ids)}
        return cls.of("the samples", samples, people, dict(zip(ids, people, strict=True)), own_row)

    @property
    def has_repeats(self) -> bool:
        return len(set(self.people)) < len(self.people)

    def column(self, name: str) -> "pd.Series":
        """Indexed by person, so that a message about a cell can say whose it is."""
        return pd.Series(self.columns[name], self.people, dtype=object, name=name)


def visit_tables(cohort: Cohort) -> list[VisitTable]:
    return [VisitTable(**fields) for fields in cohort.visit_tables]


TIME_DIGITS = 9  # so that 0.3 - 0.1 and 0.2 are the same time


class FollowUp(NamedTuple):
    column: "pd.Series"  # as it was written, in each row of the table
    visits: pd.DataFrame  # for each sample and visit of its person: `sample`, `row`, and `time` since the sample
    placed: "pd.Series"  # whether each sample's own time is known
    source: str  # in words
    notes: list[Note]


def _find_table(cohort: Cohort, name: str, over: str) -> tuple[VisitTable, "pd.Series", "pd.Series"]:
    """The table with the most visits that has the column; that column; and the time of each of its rows."""
    if not cohort.person or cohort.person not in cohort.obs:
        raise InputError("an outcome over visits needs to know who is who. Name that column in `visits.person`.")
    tables = visit_tables(cohort) or [VisitTable.of_samples(cohort.obs, cohort.person)]
    tables.sort(key=lambda table: -len(table.people))
    if not tables[0].has_repeats:
        raise InputError(
            f"an outcome over visits needs a table with several rows for a person, and no table in `samples` has them "
            f"under '{cohort.person}'."
        )
    for wanted in (name, over):
        if not any(find_column(wanted, list(table.columns)) for table in tables):
            known = [column for table in tables for column in table.columns]
            where = " or ".join(table.path for table in tables)
            raise InputError(f"there is no column '{wanted}' among the visits in {where}. {suggest(wanted, known)}")
    for table in tables:
        if found := find_column(name, list(table.columns)):
            for other in (table, *tables):
                if (times := _times_for(table, other, over)) is not None:
                    return table, table.column(found), times
    raise InputError(f"'{name}' and '{over}' are in different tables of visits. Join both on the same `samples.keys`.")


def _times_for(table: VisitTable, other: VisitTable, over: str) -> "pd.Series | None":
    """The column `over` of `other`, row by row of `table`."""
    name = find_column(over, list(other.columns))
    if name is None or other is table:
        return other.column(name) if name else None
    if len(table.keys) < 2 or set(table.keys) != set(other.keys):
        return None
    ours, theirs = (zip(*(key_text(t.column(t.keys[key])) for key in table.keys), strict=True) for t in (table, other))
    time_of = dict(zip(theirs, other.columns[name], strict=True))
    return pd.Series([time_of.get(key, "") for key in ours], table.people, dtype=object, name=name)


def _as_times(column: "pd.Series", missing_values: list[str]) -> tuple["pd.Series", str]:
    """Numbers as they are, and dates or labels such as m06 in years; and the unit in words."""
    # Whatever 0 means in another column, it is a time here.
    text = known_text(column, [code for code in missing_values if value_key(code) != value_key("0")])
    labels = list(text.dropna().unique())
    if any(map(is_date, labels)):
        return text.map(day_numbers(labels, f"'{column.name}'")).astype(float) / DAYS_IN["years"], "years"
    days = days_since_baseline(labels)
    if days:
        return text.map(days).astype(float) / DAYS_IN["years"], "years"
    return numbers(text, otherwise=" `over` takes numbers, dates, or labels such as m06 and Week 2."), ""


def _own_times(cohort: Cohort, table: VisitTable, times: "pd.Series") -> "pd.Series":
    """As written. A sample without a row of its own may still have its time in the sample sheet."""
    in_sheet = find_column(str(times.name), list(cohort.obs))
    sheet = as_text(cohort.obs[in_sheet]).to_dict() if in_sheet else {}
    own = {sample: times.iloc[row] for sample, row in table.own_row.items()}
    cells = [own.get(sample) or sheet.get(sample, "") for sample in cohort.obs_names]
    return pd.Series(cells, cohort.obs_names, dtype=object, name=times.name)


def _names_no_visit(cohort: Cohort, table: VisitTable) -> bool:
    """Whether the table was joined by the person alone, so that a sample has several rows in it."""
    conflicts = cohort.conflicts
    return len(table.keys) < 2 and any(conflict["path"] == table.path for conflict in conflicts.values())


def _start_at_first_visit(
    start: "pd.Series", people: "pd.Series", times: "pd.Series", path: str
) -> tuple["pd.Series", list[Note]]:
    first = people.map(times.groupby(level=0).min())
    assumed = list(start.index[start.isna() & first.notna()])
    text = (
        f"Nothing says at which visit in {path} the samples {examples(assumed, 3)} were taken, so each starts at "
        f"its person's first. If that is wrong, give the sample sheet a column '{times.name}'."
    )
    return start.fillna(first), [
        Note("outcome", text, warning=True, items=assumed, code="start_assumed")
    ] if assumed else []


def follow(cohort: Cohort, name: str, over: str, missing_values: list[str]) -> FollowUp:
    table, column, written_times = _find_table(cohort, name, over)
    ids = cohort.obs_names
    people = pd.Series([table.person_of.get(sample, "") for sample in ids], ids)
    both, unit = _as_times(pd.concat([written_times, _own_times(cohort, table, written_times)]), missing_values)
    times, start = both.iloc[: len(column)], both.iloc[len(column) :]
    notes = [] if unit else missing_codes(times[times != 0].dropna(), "outcome")
    if _names_no_visit(cohort, table):
        start, assumed = _start_at_first_visit(start, people, times, table.path)
        notes += assumed
    untimed = times.isna().to_numpy() & known_text(column, missing_values).notna().to_numpy()
    if untimed.any():
        text = f"{untimed.sum():,} visits with '{column.name}' have no '{times.name}', and are not used."
        notes.append(Note("outcome", text, code="follow_up"))

    rows = pd.DataFrame({"person": table.people, "row": np.arange(len(column)), "time": times.to_numpy()})
    samples = pd.DataFrame({"sample": ids, "person": people.to_numpy(), "start": start.to_numpy()})
    visits = samples.merge(rows, on="person")
    visits["time"] = (visits["time"] - visits["start"]).round(TIME_DIGITS)
    visits = visits.dropna(subset="time").sort_values("time", kind="stable")
    source = f"'{times.name}'{f' (in {unit})' if unit else ''} in {table.path}"
    return FollowUp(column, visits[["sample", "row", "time"]], start.notna(), source, notes)


MIN_FOLLOW_UP = 0.1  # as a share of the median; a slope over less is nearly all noise


def _known_visits(
    followed: FollowUp, values: "pd.Series", outcome: Mapping[str, Any], question: Question
) -> pd.DataFrame:
    if question.visit == "mean":
        raise InputError("an outcome over visits starts at one sample. Choose `visit: first` or `last`, not `mean`.")
    visits = followed.visits.assign(value=values.to_numpy()[followed.visits["row"]]).dropna(subset="value")
    return visits[visits["time"] <= outcome.get("within", np.inf)]


def _reasons(followed: FollowUp, over: str, faults: Mapping[str, "pd.Series"]) -> "pd.Series":
    """For each sample, the first fault that it has."""
    reasons = pd.Series(np.nan, followed.placed.index, dtype=object)
    for reason, applies in {f"no {over} at the sample's visit": ~followed.placed, **faults}.items():
        reasons = reasons.mask(reasons.isna() & applies, reason)
    return reasons


def _window(outcome: Mapping[str, Any]) -> str:
    return "from the sample's visit " + (f"up to {outcome['within']:g} later" if "within" in outcome else "on")


def read_slope(cohort: Cohort, outcome: Mapping[str, Any], question: Question) -> OutcomeColumns:
    followed = follow(cohort, outcome["slope_of"], outcome["over"], question.missing_values)
    ids, column = cohort.obs_names, followed.column
    values = read_quantities(column, question.missing_values, forced=is_listed(column, question.numeric)).values
    visits = _known_visits(followed, values, outcome, question)
    # Rows that repeat a visit are one measurement.
    visits = visits[visits["time"] >= 0].groupby(["sample", "time"], as_index=False)["value"].mean()
    times = visits.groupby("sample")["time"]
    length = (times.max() - times.min()).reindex(ids).fillna(0)
    least = MIN_FOLLOW_UP * length[length > 0].median()
    faults = {f"{column.name} at under two visits": length == 0, f"followed for under {least:.3g}": length < least}
    reasons = _reasons(followed, outcome["over"], faults)
    name = column_names([f"slope of {column.name}"])[0]

    def settle(table: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
        used = visits[visits["sample"].isin(table.index)]
        person, keys = table.index.get_indexer(used["sample"]), name_keys(table.index)
        rates = rates_of_change(person, used["time"].to_numpy(), used["value"].to_numpy(), keys)
        slopes, lengths, counts = pd.Series(rates, table.index, name=name), length[table.index], np.bincount(person)
        text = (
            f"The outcome is each person's change in '{column.name}' for a unit of {followed.source}, "
            f"{_window(outcome)}. People have {counts.min()} to {counts.max()} visits over "
            f"{lengths.min():.3g} to {lengths.max():.3g} (median {lengths.median():.3g}). Slopes from a short "
            f"follow-up are shrunk, and run from {slopes.min():.3g} to {slopes.max():.3g}."
        )
        return slopes.to_frame(), [Note("outcome", text, code="slope"), *slope_follows_length(slopes, lengths)]

    notes = followed.notes + missing_codes(values.dropna(), "outcome")
    # The slopes are shrunk together, so they are known only once the samples are.
    pending = pd.DataFrame({name: np.where(reasons.isna(), 0.0, np.nan)}, ids)
    return OutcomeColumns(pending, notes=notes, reasons=reasons, settle=settle)


def _state_name(column: str, wanted: Any) -> str:
    if isinstance(wanted, Mapping):
        ends = {"min": "at least", "max": "at most"}
        return f"{column} " + " and ".join(f"{ends[end]} {limit:g}" for end, limit in wanted.items())
    return f"{column} {' or '.join(as_list(wanted))}"


def read_time_to(cohort: Cohort, outcome: Mapping[str, Any], question: Question) -> OutcomeColumns:
    if len(outcome["time_to"]) != 1:
        raise InputError("`time_to` takes one column, as in `time_to: {DX: Dementia}`.")
    [(name, wanted)] = outcome["time_to"].items()
    missing, ids = question.missing_values, cohort.obs_names
    followed = follow(cohort, name, outcome["over"], missing)
    column, state = followed.column, _state_name(str(followed.column.name), wanted)
    visits = _known_visits(followed, meets(column, wanted, missing, "time_to"), outcome, question)

    # Of rows at the same time, one with the state counts.
    so_far = visits[visits["time"] <= 0].sort_values(["time", "value"]).groupby("sample")["value"].last().reindex(ids)
    later = visits[visits["time"] > 0]
    reached = later[later["value"] == 1].groupby("sample")["time"].min().reindex(ids)
    time = reached.fillna(later.groupby("sample")["time"].max().reindex(ids))
    faults = {f"already {state}": so_far == 1, f"no later visit with {column.name}": time.isna()}
    reasons = _reasons(followed, outcome["over"], faults)
    names = column_names([f"time to {state}", f"reached {state}"])
    table = pd.DataFrame(np.column_stack([time, reached.notna()]), ids, names, float)
    table.loc[reasons.notna().to_numpy()] = np.nan

    def settle(table: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
        text = (
            f"The event is the first visit with {state}, timed by {followed.source} {_window(outcome)}. "
            f"The others are censored at their last visit with a known '{column.name}'."
        )
        if unknown := int(so_far[table.index].isna().sum()):
            text += f" {unknown:,} people have none up to their sample, and are taken to be free of it then."
        return table, [Note("outcome", text, code="time_to")]

    if isinstance(wanted, Mapping):
        found = missing_codes(numbers(column, missing).dropna(), "outcome")
    else:
        classes = categories(column, missing, as_list(wanted))
        others = ", ".join(classes[meets(classes, wanted, (), "time_to").to_numpy() == 0].unique().sort_values())
        found = [
            Note("outcome", f"In '{column.name}', these are no event: {others or 'no value'}.", code="event_values")
        ]
        found += doubtful_classes(classes, "outcome")
    return OutcomeColumns(table, notes=followed.notes + found, reasons=reasons, settle=settle)
