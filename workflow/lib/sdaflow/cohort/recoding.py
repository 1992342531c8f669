"""A further cohort's variables, recoded into the first cohort's categories, codes and units.

Each column is compared with the first cohort's, and whatever does not fit is warned of with the config line that would
mend it. Nothing later knows that the cohorts differed.
"""

import re
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from sdaflow.cohort.checks.values import events_come_late
from sdaflow.cohort.columns import words_of
from sdaflow.cohort.covariates import is_batch_like, read_covariates
from sdaflow.cohort.further import (
    DISPLACED,
    LINEAR,
    MANY_VALUES,
    SCALES,
    TOPIC,
    FirstCohort,
    FurtherCohort,
    covariates_of,
    respelt,
    stated_factor,
    stated_scales,
    subset_of,
    translated,
    unmatched,
    values_line,
    warned,
    with_picked_rows,
)
from sdaflow.cohort.people import choose_subset, chosen_samples
from sdaflow.cohort.signatures import with_genes_of
from sdaflow.cohort.values import DAYS_IN, as_text, comparison_key, numbers, read_quantities
from sdaflow.cohort.variables import MIN_SAMPLES, Variables, levels_of, read_variables
from sdaflow.common.notes import Note
from sdaflow.config.cohort import as_list
from sdaflow.errors import InputError, TooLittleDataError, examples
from sdaflow.outcomes.survival import ENTRY, MIN_EVENTS

Compared = tuple["pd.Series", list[Note]]
OWN_BATCH = "batch of the cohort"  # its column, where the first cohort has none
CENTRAL = (0.05, 0.95)
# Two cohorts of one quantity differ by less than this in its spread, and in how long they were followed.
SPREAD_RATIO, FOLLOW_UP_RATIO = 5, 8
# A change of unit is believed if the centre and the spread then lie within these ratios of the first cohort's.
CENTRE_FITS, SPREAD_FITS = 1.5, 2.5
# Ranges that overlap are two choices of people sooner than two units, up to this ratio.
WIDEST_CHOICE = 25
# The log of a skewed column is lopsided by under half as much, if the column is by this much or more. See `_skew`.
SKEWED = 0.3
_TIME_WORD = re.compile(r"age|time|days?|weeks?|months?|years?|yrs?|duration|survival|os|pfs|rfs|dfs")
_TIME_UNITS = ("years", "months", "weeks", "days")
_TIME_FACTORS = [DAYS_IN[long] / DAYS_IN[short] for long, short in combinations(_TIME_UNITS, 2)]
_METRIC_FACTORS = [10.0, 100.0, 1000.0]


def _as_first_categories(own: "pd.Series", first: "pd.Series", own_labels: bool = False) -> Compared:
    """Categories that the first cohort lacks come last. With `own_labels`, as for sites, those are to be expected."""
    levels, text = list(levels_of(first)), as_text(own)
    key = comparison_key([*as_text(first).unique(), *text.unique()], list(map(str, levels)))
    spelling = {key(cell): level for cell, level in zip(as_text(pd.Series(levels)), levels, strict=True)}
    values = text.map(lambda cell: spelling.get(key(cell), cell)).where(own.notna())
    if first.dtype != "category":
        return values.astype(float), []
    present = list(values.dropna().unique())
    unknown = sorted(value for value in present if value not in levels)
    recoded = values.astype(
        pd.CategoricalDtype([*first.cat.categories.union(pd.Index(unknown), sort=False)], first.cat.ordered)
    )
    absent = [level for level in levels if level not in present]
    line = values_line(str(first.name), dict.fromkeys(absent[:3] or levels[:1], "its word"))
    message = (
        f"The first cohort has no {examples(unknown)} in '{first.name}', only {examples(levels)}, so that counts as a "
        f"category of its own, which predictors take for average. If it is only spelt otherwise, write {line}."
    )
    return recoded, warned(message, "unknown_category") if unknown and not own_labels else []


def _span(values: "pd.Series") -> str:
    return f"from {values.min():.4g} to {values.max():.4g}"


def _differing_codes(own: "pd.Series", first: "pd.Series") -> list[Note]:
    """One more value, or one fewer, is what chance does. Both at once are another coding."""
    ours, theirs = np.unique(own), np.unique(first)
    if set(ours) <= set(theirs) or set(theirs) <= set(ours):
        return []
    if (
        len(theirs) > 3
        and len(set(ours) & set(theirs)) > max(len(ours), len(theirs)) / 2
        and ours[0] - theirs[0] != ours[-1] - theirs[-1]
    ):
        return []  # a count or a score, whose rare values differ
    line = values_line(str(first.name), {f"{value:g}": "its code" for value in theirs[:3]})
    text = (
        f"'{first.name}' has the codes {examples(f'{value:g}' for value in ours)}, where the first cohort has "
        f"{examples(f'{value:g}' for value in theirs)}. They are taken as they are. To match them, write {line}."
    )
    return warned(text, "codes_differ")


def _nearest_factor(ratio: float, name: str, is_time: bool) -> float:
    """A name such as `months_to_relapse` says what the first cohort's unit is."""
    factors = np.array(_TIME_FACTORS if is_time else _METRIC_FACTORS)
    factors = np.concatenate([factors, 1 / factors])
    if unit := next((word for word in words_of(name) if word in _TIME_UNITS), None):
        factors = np.array([DAYS_IN[unit] / DAYS_IN[other] for other in _TIME_UNITS if other != unit])
    return float(factors[np.argmin(np.abs(np.log(factors / ratio)))])


def _unit_warning(own: "pd.Series", first: "pd.Series", factor: float) -> list[Note]:
    name = str(first.name)
    text = (
        f"'{name}' runs {_span(own)}, and in the first cohort {_span(first)}. The ranges do not fit, so it is taken to "
        f"be in another unit, of which {factor:.5g} make one of the first cohort's. Confirm that with "
        f"{values_line(name, {1: f'{factor:.5g}'})}, or write {values_line(name, {1: 1})} if the unit is the same."
    )
    return warned(text, "unit_differs")


def _within_ratio(ratio: float, limit: float) -> bool:
    return 1 / limit <= ratio <= limit


def _unit_of_times(own: pd.DataFrame, first: pd.DataFrame) -> float:
    """Both have the time and the event. Longer follow-up reaches further, but only another unit slows the events."""
    reach, first_reach = (table.iloc[:, 0].quantile(CENTRAL[1]) for table in (own, first))
    if min(reach, first_reach) <= 0 or _within_ratio(ratio := reach / first_reach, FOLLOW_UP_RATIO):
        return 1
    wait, first_wait = ((it.iloc[:, 0] - it.get(ENTRY, 0)).abs().sum() / it.iloc[:, 1].sum() for it in (own, first))
    return _nearest_factor(ratio, str(first.columns[0]), True) if np.log(wait / first_wait) / np.log(ratio) > 0.5 else 1


def _rescaled(values: "pd.Series", scale: str, wanted: str) -> "pd.Series":
    """From one of `SCALES` to another. What is not positive has no log."""
    linear = SCALES[scale] ** values if SCALES[scale] else values
    return np.log(linear.where(linear > 0)) / np.log(SCALES[wanted]) if SCALES[wanted] else linear


def _skew(values: "pd.Series") -> float:
    """Kelley's: how much further the central values reach above the median than below it, as a share of their range."""
    low, middle, high = values.quantile([CENTRAL[0], 0.5, CENTRAL[1]])
    return float((high + low - 2 * middle) / (high - low)) if high > low else 0.0


def _log_that_fits(linear: "pd.Series", logged: "pd.Series") -> str | None:
    """The log that makes a positive and skewed column look like the other, and far more so than it does as it is."""
    if linear.min() <= 0 or _skew(linear) < max(SKEWED, 2 * abs(_skew(np.log(linear))), 2 * _skew(logged)):
        return None
    # Two cohorts of one skewed quantity, such as CRP in the well and the ill, overlap and are both lopsided.
    overlap = linear.quantile(CENTRAL[0]) <= logged.quantile(CENTRAL[1])
    if overlap and logged.min() > 0 and _skew(logged) > SKEWED / 3:
        return None
    shares = np.linspace(*CENTRAL, 7)
    wanted = logged.quantile(shares).to_numpy()
    quantiles = {scale: _rescaled(linear, LINEAR, scale).quantile(shares).to_numpy() for scale in SCALES}
    misfits = {scale: np.linalg.norm(own - wanted) for scale, own in quantiles.items()}
    best = min(misfits, key=misfits.__getitem__)
    close = misfits[best] < np.linalg.norm(wanted - wanted.mean()) * 3 / 4 and 3 * misfits[best] < misfits[LINEAR]
    return best if close else None


def _on_first_scale(own: "pd.Series", first: "pd.Series") -> Compared | None:
    """Where one cohort has the logs of what the other has."""
    name, known = str(first.name), own.dropna()
    if log := _log_that_fits(known, first):
        first_scale, scale = log, LINEAR
        sign = f"It is positive and skewed, and its log ({log}) fits the first cohort's, so that log is taken."
    elif log := _log_that_fits(first, known):
        first_scale, scale = LINEAR, log
        sign = f"The first cohort's is positive and skewed, and its log ({log}) fits this one, so this log is undone."
    else:
        return None
    text = (
        f"'{name}' runs {_span(known)}, and in the first cohort {_span(first)}. {sign} Confirm that with "
        f"{values_line(name, {first_scale: scale})}, or write {values_line(name, {1: 1})} if the scale is the same."
    )
    return _rescaled(own, scale, first_scale), warned(text, "scale_differs")


def _as_first_numbers(own: "pd.Series", first: "pd.Series") -> Compared:
    """In the first cohort's unit and on its scale, where these clearly differ. Any misfit is warned of."""
    known, name = own.dropna(), str(first.name)
    if known.empty or max(known.nunique(), first.nunique()) <= MANY_VALUES:
        return own, _differing_codes(known, first)
    if rescaled := _on_first_scale(own, first):
        return rescaled
    (low, high), (first_low, first_high) = known.quantile(CENTRAL), first.quantile(CENTRAL)
    spread = (high - low) / (first_high - first_low) if high > low and first_high > first_low else 1.0
    centre = known.mean() / first.mean() if first.mean() else 0.0
    overlap = low <= first_high and first_low <= high
    # These are other choices of people: another unit would move the centre with the spread.
    narrower = spread < 1 and low > first_low + (high - low)
    wider = spread > 1 and first_low > 0 and _within_ratio(centre, CENTRE_FITS)
    if overlap and (_within_ratio(spread, SPREAD_RATIO) or narrower or wider):
        return own, []
    if centre > 0:
        factor = _nearest_factor(centre, name, any(map(_TIME_WORD.fullmatch, words_of(name))))
        fits = _within_ratio(centre / factor, CENTRE_FITS) and _within_ratio(spread / factor, SPREAD_FITS)
        if fits and not (overlap and _within_ratio(factor, WIDEST_CHOICE)):
            return own / factor, _unit_warning(own, first, factor)
    text = (
        f"'{name}' runs {_span(known)}, and in the first cohort {_span(first)}. The ranges do not fit, and it is taken "
        f"as it is. Say how many of its units make one of the first cohort's: {values_line(name, {1: 'that number'})}. "
        f"If it is another measure, name the right one in `columns: {{{name}: its name}}`."
    )
    return own, warned(text, "range_differs")


def _written_factor(first: FirstCohort, cohort: FurtherCohort, name: str) -> float | None:
    """From `values`, or from units in both cohorts' cells, as in 65 years and 780 months."""
    written, missing = first.written(name), first.question.missing_values
    if (stated := stated_factor(cohort, name)) or written is None or not cohort.has(name):
        return stated
    theirs, own = (read_quantities(cells, missing, forced=True).unit for cells in (written, cohort.cells(name)))
    return DAYS_IN[theirs] / DAYS_IN[own] if theirs in DAYS_IN and own in DAYS_IN else None


def _column(first: FirstCohort, cohort: FurtherCohort, name: str, own: "pd.Series") -> Compared:
    reference, is_outcome = first.variables[name], name in first.outcome
    if reference.dtype == "category" or (is_outcome and first.classes):
        return _as_first_categories(own, reference, is_batch_like(name))
    if factor := _written_factor(first, cohort, name):
        return own / factor, []
    if scales := stated_scales(cohort, name):
        rescaled = _rescaled(own, *scales)
        if len(lost := own.index[own.notna() & ~np.isfinite(rescaled)]):
            raise InputError(
                f"`values` gives '{own.name}' as {scales[0]}, but {own[lost[0]]:g} in the sample '{lost[0]}' has no "
                f"value on the first cohort's scale, {scales[1]}."
            )
        return rescaled, []
    return _as_first_numbers(own, reference)


def in_stated_unit(cohort: FurtherCohort, name: str) -> "pd.Series":
    """Any column of a cohort, converted if `values` gives its unit or its scale."""
    cells, factor, scales = cohort.cells(name), stated_factor(cohort, name), stated_scales(cohort, name)
    if scales:
        return _rescaled(numbers(cells), *scales)
    return numbers(cells) / factor if factor else cells


def _covariates(first: FirstCohort, cohort: FurtherCohort, read: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
    columns, notes = {}, []
    if (batch := cohort.data.batch) in read:
        columns[first.batch or OWN_BATCH] = read[batch]
    for name in filter(cohort.has, first.covariates):
        columns[name], found = _column(first, cohort, name, read[cohort.cells(name).name])
        notes += found
    return pd.DataFrame(columns, read.index), notes


def _outcome(first: FirstCohort, cohort: FurtherCohort, read: pd.DataFrame) -> tuple[pd.DataFrame, list[Note]]:
    outcome = read.set_axis(first.outcome.columns, axis=1)
    name = outcome.columns[0]
    if outcome[name].nunique() < 2:
        raise TooLittleDataError(f"every sample has '{outcome[name].iloc[0]}' in '{read.columns[0]}'.")
    if first.described["type"] == "survival":
        return _survival(first, cohort, outcome, read.columns[1])
    values, notes = _column(first, cohort, name, outcome[name])
    return outcome.assign(**{name: values}), notes


def _survival(
    first: FirstCohort, cohort: FurtherCohort, own: pd.DataFrame, written: str
) -> tuple[pd.DataFrame, list[Note]]:
    """`written` is the cohort's own name for the event's column."""
    (time, event, *_), notes = own.columns, []
    if own[event].sum() < MIN_EVENTS:
        raise TooLittleDataError(f"it has only {own[event].sum():.0f} events, where {MIN_EVENTS} are needed.")
    written_factor = _written_factor(first, cohort, time)
    factor = written_factor or _unit_of_times(own, first.outcome)
    if factor != 1 and not written_factor:
        notes += _unit_warning(own[time], first.outcome[time], factor)
    late, first_late = (events_come_late(table[time], table[event]) for table in (own, first.outcome))
    if late and not first_late and ENTRY not in own:  # by age, events do come late
        text = (
            f"The samples taken to have an event in '{written}' have the longer times, as if the codes "
            f"were swapped. If so, write {values_line(event, {'the event': 'its value'})}."
        )
        notes += warned(text, "event_codes_reversed")
    return own.assign(**{name: own[name] / factor for name in (time, ENTRY) if name in own}), notes


def _respelt(first: FirstCohort, cohort: FurtherCohort) -> FurtherCohort:
    """A number that `values` leaves out, though it gives that number another meaning, cannot be read."""
    cohort = respelt(with_picked_rows(first.question, cohort))
    for name in filter(cohort.has, [*first.covariates, first.outcome.columns[0]]):
        cells = as_text(cohort.cells(name))
        displaced = cells[cells.str.endswith(DISPLACED)].str.removesuffix(DISPLACED).unique()
        if len(displaced) and first.variables[name].dtype != "category":
            raise InputError(
                f"`values` does not say what {examples(displaced)} in '{cells.name}' is in the first cohort's terms, "
                "where that code means something else. List every code of the column."
            )
    return cohort


def _with_genes(first: FirstCohort, cohort: FurtherCohort) -> tuple[FurtherCohort, list[Note]]:
    """With the covariates that come from the matrix. A pool's cohorts have them already."""
    data, notes = with_genes_of(first.samples.var, first.described.get("genes", {}), cohort.data)
    return replace(cohort, data=data), notes


def recode(first: FirstCohort, cohort: FurtherCohort, fewest: int = MIN_SAMPLES) -> Variables:
    """Read an analysis's variables in a further cohort.

    Parameters
    ----------
    first : FirstCohort
    cohort : FurtherCohort
        Its matrix is needed only for a covariate that is a gene or a signature.
    fewest : int
        Samples that it must have.

    Returns
    -------
    Variables
        Under the first cohort's column names, and in its categories and units.

    Raises
    ------
    TooLittleDataError
        If the cohort has nothing to say on this analysis. It may serve another.
    """
    cohort, gene_notes = _with_genes(first, cohort)
    cohort = _respelt(first, cohort)
    question, notes = translated(first, cohort)
    try:
        read = read_variables(cohort.data, question, fewest)
    except TooLittleDataError:
        if not question.matched_by:
            raise
        text = f"Too few of its samples share their {examples(as_list(question.matched_by))}"
        question = unmatched(question, cohort)
        read = read_variables(cohort.data, question, fewest)
        notes += warned(f"{text}, so all are taken as unmatched.", "sets_too_few")
    outcome, outcome_notes = _outcome(first, cohort, read.outcome)
    covariates, covariate_notes = _covariates(first, cohort, read.covariates)
    # That advice is for the first cohort's config.
    own_notes = [
        note for note in read.notes if note.code not in ("events_come_late", "covariate_is_set", "third_event_value")
    ]
    return read._replace(
        outcome=outcome,
        covariates=covariates,
        strata=read.strata.set_axis([first.within], axis=1)
        if question.matched_by or question.strata
        else read.strata[[]],
        batch=read.batch and (first.batch or OWN_BATCH),
        notes=[*notes, *own_notes, *outcome_notes, *covariate_notes, *gene_notes],
    )


def recode_covariates(first: FirstCohort, cohort: FurtherCohort) -> tuple[pd.DataFrame, list[Note]]:
    """For all of its samples, which need have no outcome."""
    cohort, gene_notes = _with_genes(first, cohort)
    cohort = _respelt(first, cohort)
    question, notes = covariates_of(first, cohort)
    read = {name: variable.values for name, variable in read_covariates(cohort.data, question).items()}
    covariates, compared = _covariates(first, cohort, pd.DataFrame(read, cohort.data.obs_names))
    return covariates, notes + compared + gene_notes


def within_subset(first: FirstCohort, cohort: FurtherCohort) -> FurtherCohort:
    """With the samples that the analysis's `subset` asks for, as far as the cohort has its columns."""
    spelt = respelt(with_picked_rows(first.question, cohort))
    kept, _ = choose_subset(spelt.data, replace(first.question, subset=subset_of(first.question, spelt)[0]))
    return replace(cohort, data=chosen_samples(cohort.data, kept.obs_names, {}))


def skipped(cohort: FurtherCohort, what: str, reason: TooLittleDataError) -> Note:
    return Note(
        TOPIC,
        f"The cohort '{cohort.name}' is {what}: {reason}",
        warning=True,
        code="cohort_skipped",
        cohort=cohort.name,
    )
