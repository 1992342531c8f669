"""A further cohort beside the first: its samples, the probes that match, and its variables in the first's terms.

Its samples are compared with the other cohorts' too, as one that holds another's people would only repeat their luck.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import blake2b
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.encoding import MIN_DF, CovariateEncoder, allowed_for
from sdaflow.cohort.further import FirstCohort, FurtherCohort, named_columns, respelt
from sdaflow.cohort.genes import match_probes, matched_rows
from sdaflow.cohort.people import averaged_samples, chosen_samples
from sdaflow.cohort.recoding import recode
from sdaflow.cohort.values import as_text, value_key
from sdaflow.cohort.variables import Variables, outcome_of
from sdaflow.common.arrays import Array, Ragged, spans
from sdaflow.common.notes import Note, sample_flow
from sdaflow.errors import InputError, TooLittleDataError, examples
from sdaflow.outcomes.outcome import Outcome
from sdaflow.stats.design import covariate_axes, make_design

COMPARED_PROBES = 2000
BLOCK = 512  # samples that are compared at a time
# With fewer probes, unrelated samples can correlate as well as copies do, and only equal values tell.
MIN_PROBES = 30
# Two profiles are one sample if they correlate this well, or fairly well and far better than the next best.
SURELY_SAME, MAYBE_SAME, NEARER_THAN_NEXT = 0.98, 0.6, 3
_NUMBERED = re.compile(r"(\D*)(\d+)")
# A numbering may have lost its first few samples, or so many others that it runs to this many times their count.
LATEST_START, LOOSEST = 5, 5
ADVICE = "Each cohort needs people of its own, so remove them from its sample sheet."


def _is_numbering(ids: list[str]) -> bool:
    """S1, S2, ...: two unrelated studies can well have such ids in common."""
    parts = [_NUMBERED.fullmatch(name) for name in ids]
    numbered = [(part[1], int(part[2])) for part in parts if part]
    if len(numbered) < len(ids) or len(dict(numbered)) != 1:
        return False
    return min(numbered)[1] <= LATEST_START or max(numbered)[1] <= LOOSEST * len(ids)


def _shared_ids(what: str, first: list[str], second: list[str], whose: str, running: bool) -> list[Note]:
    known = set(first)
    shared = [name for name in dict.fromkeys(second) if name in known]
    if not shared:
        return []
    text = f"{len(shared):,} of its {what} ids are those of {whose} too ({examples(shared, 3)})"
    if not running:
        raise InputError(f"{text}. {ADVICE} If the ids only happen to be equal, rename them.")
    text += ". They look like running numbers and the expression differs, so they are taken for other people."
    return [Note("replication", text, warning=True, items=shared, code="shared_sample_ids")]


def _all_samples(cohort: Cohort) -> list[str]:
    """With those that were left out, as a subset need not look like the numbering that it is part of."""
    return [*cohort.obs_names, *(name for note in cohort.notes if note.lost == "samples" for name in note.items)]


def _people(cohort: Cohort) -> list[str]:
    column = cohort.person
    return list(filter(None, as_text(cohort.obs[column]))) if column in cohort.obs else []


def _profiles(values: Array) -> Array:
    """Of samples x probes: rows whose products are correlations between samples, each probe counting alike."""
    rows = make_design(values.T, transform="ranks").x.T
    rows = rows - rows.mean(axis=1, keepdims=True)
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.finfo(np.float32).tiny))


def _copies(first: Array, second: Array) -> dict[int, int]:
    """For each of the second's samples that is one of the first's, which."""
    places = {row.tobytes(): at for at, row in enumerate(first)}
    if first.shape[1] < MIN_PROBES:
        equal = {at: places[row.tobytes()] for at, row in enumerate(second) if row.tobytes() in places}
        return equal if len(places) == len(first) else {}  # coarse values are equal by chance
    theirs, own, alike = _profiles(first), _profiles(second), {}
    for span in spans(len(own), BLOCK):
        correlations = own[span] @ theirs.T
        next_best, best = np.partition(correlations, -2, axis=1)[:, -2:].T
        stands_out = (best > MAYBE_SAME) & (1 - next_best > NEARER_THAN_NEXT * (1 - best))
        for at in np.flatnonzero((best > SURELY_SAME) | stands_out).tolist():
            alike[span.start + at] = int(correlations[at].argmax())
    return alike | {at: places[row.tobytes()] for at, row in enumerate(second) if row.tobytes() in places}


def refuse_shared_samples(
    first: Cohort, second: Cohort, matches: Ragged, whose: str = "the first cohort"
) -> list[Note]:
    """By their expression, which finds a renamed sample, and then by their ids."""
    matched = np.flatnonzero(matches.sizes)
    compared = matched[:: math.ceil(len(matched) / COMPARED_PROBES)]
    counterparts = matches.values[matches.offsets[compared]]
    copies = _copies(np.asarray(first.X[:, compared]), np.asarray(second.X[:, counterparts]))
    if copies:
        pairs = [f"{second.obs_names[own]} = {first.obs_names[theirs]}" for own, theirs in sorted(copies.items())]
        raise InputError(
            f"it shares {len(pairs):,} of its samples with {whose}, as their expression shows "
            f"({examples(pairs, 3)}). {ADVICE}"
        )
    samples, people = ([list(one.obs_names) for one in (first, second)], [_people(one) for one in (first, second)])
    running = _is_numbering(_all_samples(first)) and _is_numbering(_all_samples(second))
    return [
        *_shared_ids("sample", samples[0], samples[1], whose, running),
        *_shared_ids(
            "person", people[0], people[1], whose, (people == samples and running) or all(map(_is_numbering, people))
        ),
    ]


def _digest(content: bytes) -> int:
    return int.from_bytes(blake2b(content, digest_size=6).digest())


class Fingerprint(NamedTuple):
    """By which results remember a further cohort, without holding its samples."""

    samples: list[int]  # a digest of each one's expression
    outcomes: list[int]  # and of its outcome's cells. Results of earlier releases have none.

    @classmethod
    def of(cls, first: FirstCohort, cohort: FurtherCohort) -> "Fingerprint":
        spelt = respelt(cohort)
        cells = [as_text(spelt.cells(name)).map(value_key) for name in _outcome_columns(first) if cohort.has(name)]
        return cls(
            [_digest(np.sort(row).tobytes()) for row in np.asarray(cohort.data.X)],
            [_digest(repr(row).encode()) for row in zip(*cells, strict=True)],
        )


def _outcome_columns(first: FirstCohort) -> list[str]:
    """A scan's stand-in names none, and any column may be one of its outcomes."""
    return list(named_columns(first.question.outcome)) or list(first.samples.obs)


def _overlap(cohort: FurtherCohort, other: FurtherCohort) -> str:
    """What shows that they hold the same people, if anything does."""
    try:
        matches, _ = match_probes(other.data.var, cohort.data.var)
    except InputError:
        return ""  # they have no probe in common
    try:
        refuse_shared_samples(other.data, cohort.data, matches, f"the cohort '{other.name}'")
    except InputError as error:
        return " ".join(error.problems)
    return ""


def same_people_as(
    first: FirstCohort, cohort: FurtherCohort, earlier: Sequence[FurtherCohort], known: Mapping[str, Fingerprint]
) -> str:
    """Find the further cohort whose people this one holds again, with another outcome.

    Parameters
    ----------
    first : FirstCohort
    cohort : FurtherCohort
    earlier : sequence of FurtherCohort
        Those before it that are still at hand. Their expression shows a repeat even if it was normalized otherwise.
    known : mapping
        The fingerprint of each cohort that was tested so far.

    Returns
    -------
    str
        Its name, or nothing.

    Raises
    ------
    TooLittleDataError
        If the outcome is the same too, so that the cohort would only repeat the other's tests.
    """
    own, repeated = Fingerprint.of(first, cohort), []
    outcome_of_sample = dict(zip_longest(own.samples, own.outcomes))
    is_telling = len(outcome_of_sample) == len(own.samples)  # coarse values are equal by chance
    at_hand, names = {other.name: other for other in earlier}, _outcome_columns(first)
    for name, theirs in (
        {it.name: Fingerprint.of(first, it) for it in earlier if it.name not in known} | dict(known)
    ).items():
        shared = [(outcome_of_sample[it], outcome) for it, outcome in zip_longest(*theirs) if it in outcome_of_sample]
        other = at_hand.get(name)
        renamed = other is not None and list(map(other.column, names)) != list(map(cohort.column, names))
        if shared and is_telling:
            sign = f"{len(shared):,} of its samples are in the cohort '{name}' too. {ADVICE}"
            differs = any(one != another for one, another in shared) if own.outcomes and theirs.outcomes else renamed
        else:
            sign, differs = _overlap(cohort, other) if other else "", renamed
        if sign and not differs:
            raise TooLittleDataError(sign)
        repeated += [name] if sign else []
    return repeated[0] if repeated else ""


def scaled_like(first: FirstCohort, samples: Cohort, matches: Ragged) -> Array:
    """Another cohort's values on the scale that discoveries are carried on.

    Returns
    -------
    ndarray of shape (n_probes, n_samples)
        A row for each of the first cohort's probes, of mean 0 and variance 1: zeros where it has no match.
    """
    return matched_rows(make_design(samples.X.T, transform=first.transform).x, matches)


@dataclass(frozen=True)
class AlignedCohort:
    """A further cohort, as one analysis sees it.

    Attributes
    ----------
    name : str
    first : FirstCohort
    samples : Cohort
        The analysed samples, with the cohort's own probes and normalized values.
    matches : Ragged
        For each of the first cohort's probes, this one's.
    variables : Variables
        In the first cohort's terms.
    outcome : Outcome
    covariates : ndarray of shape (n_rows, n_samples)
        Orthonormal rows, with the intercept and the strata.
    notes : list of Note
    """

    name: str
    first: FirstCohort
    samples: Cohort
    matches: Ragged
    variables: Variables
    outcome: Outcome
    covariates: Array
    notes: list[Note]

    @cached_property
    def x(self) -> Array:
        """See `scaled_like`."""
        return scaled_like(self.first, self.samples, self.matches)

    @property
    def terms(self) -> Array | None:
        """The covariates as the predictors take them. None if one is lacking."""
        return predictor_terms(self.first, self.variables.covariates, self.variables.stands_for)


def predictor_terms(
    first: FirstCohort, covariates: pd.DataFrame, stands_for: "pd.Series | None" = None
) -> Array | None:
    """A batch is no covariate of the predictors here, as its labels are each cohort's own."""
    if not set(first.covariates) <= set(covariates):
        return None
    return CovariateEncoder(first.variables[first.described["covariates"]]).terms(
        covariates[first.covariates], stands_for
    )


def align(first: FirstCohort, cohort: FurtherCohort, compare_samples: bool = True) -> AlignedCohort:
    """Raises TooLittleDataError where the cohort has nothing to say on this analysis."""
    variables = recode(first, cohort)
    people, covariates = variables.outcome.index, covariate_axes(allowed_for(variables))
    if len(people) - len(covariates) < MIN_DF:
        raise TooLittleDataError(f"its {len(people)} samples are too few for the covariates.")
    outcome = outcome_of(
        variables.outcome,
        first.described["type"],
        first.described.get("transform", "ranks"),
        variables.strata,
        first.outcome,
        matched=variables.matched,
        event_name=first.described.get("event_name", ""),
    )
    if outcome.strata and np.allclose(outcome.targets(), 0):
        raise TooLittleDataError(f"its outcome never differs within '{first.within}', so there is nothing to compare.")
    samples = chosen_samples(cohort.data, people, averaged_samples(variables.stands_for))
    matches, notes = match_probes(first.samples.var, samples.var)
    if compare_samples:
        notes += refuse_shared_samples(
            first.samples, replace(samples, notes=[*samples.notes, *variables.choice_notes]), matches
        )
    flow = sample_flow([*cohort.data.notes, *variables.choice_notes], len(people))
    notes = [*variables.choice_notes, flow, *variables.notes, *notes]
    return AlignedCohort(cohort.name, first, samples, matches, variables, outcome, covariates, notes)
