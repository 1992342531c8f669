"""Outcomes of every type and difficulty, planted on a real matrix: on its normal scores, or on its values.

Decline and conversion are written as a table of visits, and derived from it as a user's would be.

In the designs of cohort studies and trials (late entry, strata, competing events, modifiers), some probes follow the
design without bearing on the outcome, so that an analysis that ignored it would list them.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.visits import VisitTable
from sdaflow.common.arrays import Array
from sdaflow.config.analysis import Question
from sdaflow.pipeline.slice_outcome import slice_outcome
from sdaflow.stats.design import mid_ranks
from sdaflow.stats.planting import Truth, dense_index, plant_linear, signed_index, unit_variance
from sdaflow.stats.scores import MIN_SLICE
from sdaflow.validation.studies import Rng, outcome_keys

NOTHING = Truth()
EXTREME_VALUE_SD = 1.28  # of the noise in the logarithm of an exponential time
# Fewer probes behind the coarser outcome types, so that a cohort of 70 has some power.
TYPED_PROBES = 3
CENSORED = 0.4
MODULE_PROBES = 30
SKEW = 0.5  # the standard deviation of a log-normal outcome's logarithm
OUTLIER_SHARE, OUTLIER_SIZE = 0.02, 5  # in the outcome's standard deviations
# The neighbourhoods depend on the covariates, so a scenario has only so many to choose from.
COVARIATES = 6


class PlantedOutcome(NamedTuple):
    columns: dict[str, Array]
    truth: Truth
    keys: Mapping[str, Any] = MappingProxyType({"outcome": "y"})


Scenario = Callable[[Array, Rng], PlantedOutcome]


def _with_noise(probes: Array, signal: Array, rng: Rng) -> PlantedOutcome:
    return PlantedOutcome({"y": signal + rng.standard_normal(len(signal))}, Truth(probes, signal))


def _linear(count: int, strength: float) -> Scenario:
    def plant(x: Array, rng: Rng) -> PlantedOutcome:
        values, truth = plant_linear(x, count, strength, rng)
        return PlantedOutcome({"y": values}, truth)

    return plant


def _noise(x: Array, rng: Rng) -> PlantedOutcome:
    return PlantedOutcome({"y": rng.standard_normal((x.shape[1],))}, NOTHING)


def _shuffled(scenario: Scenario) -> Scenario:
    """Noise with the distribution of a scenario's outcome."""

    def shuffle(x: Array, rng: Rng) -> PlantedOutcome:
        columns, _, keys = scenario(x, rng)
        order = rng.permutation(x.shape[1])
        return PlantedOutcome({name: column[order] for name, column in columns.items()}, NOTHING, keys)

    return shuffle


def _skewed(x: Array, rng: Rng) -> PlantedOutcome:
    values, truth = plant_linear(x, 6, 2, rng)
    return PlantedOutcome({"y": np.exp(SKEW * unit_variance(values))}, truth)


def _outliers(x: Array, rng: Rng) -> PlantedOutcome:
    """A few samples have a gross error in their outcome, which no probe explains."""
    values, truth = plant_linear(x, 6, 2, rng)
    odd = rng.choice(len(values), math.ceil(OUTLIER_SHARE * len(values)), replace=False)
    values[odd] += OUTLIER_SIZE * values.std() * rng.choice([-1, 1], len(odd))
    return PlantedOutcome({"y": values}, truth)


def _three_cases(x: Array, rng: Rng) -> PlantedOutcome:
    """The smallest class that an analysis accepts."""
    return PlantedOutcome({"y": np.where(rng.permutation(x.shape[1]) < MIN_SLICE, "case", "control")}, NOTHING)


def _nonlinear(x: Array, rng: Rng) -> PlantedOutcome:
    """Three probes act linearly, and three through a square alone, which no test of first moments can see."""
    probes = rng.choice(len(x), 6, replace=False)
    signal = signed_index(x, probes[:3], rng) + signed_index(x, probes[3:], rng) ** 2
    return _with_noise(probes, 2 * unit_variance(signal), rng)


def _ratio(x: Array, rng: Rng) -> PlantedOutcome:
    """The paper's model 3, in which three probes act on the spread of the outcome."""
    probes = rng.choice(len(x), 6, replace=False)
    signal = 3 * signed_index(x, probes[:3], rng) / (0.5 + (1.5 + signed_index(x, probes[3:], rng)) ** 2)
    return _with_noise(probes, 2 * signal, rng)


def _background(count: int, strength: float, background: float) -> Scenario:
    """Every probe adds a little. Only the planted ones count as true."""

    def plant(x: Array, rng: Rng) -> PlantedOutcome:
        values, truth = plant_linear(x, count, strength, rng)
        broad = background * dense_index(x, rng)
        return PlantedOutcome({"y": values + broad}, truth.with_background(broad))

    return plant


def _module(x: Array, rng: Rng) -> PlantedOutcome:
    """A probe and those most correlated with it act together, each with the sign of its correlation."""
    correlation = x @ x[rng.integers(len(x))]
    probes = np.argsort(-np.abs(correlation))[:MODULE_PROBES]
    index = unit_variance(np.sign(correlation[probes]) @ x[probes])
    return _with_noise(probes, 1.5 * index, rng)


def _components(x: Array, rng: Rng) -> PlantedOutcome:
    """Thousands of probes carry the signal and none is needed, so only a program can be true."""
    leading = np.linalg.eigh(x.T @ x)[1][:, -3:].T
    return _with_noise(NOTHING.probes, 2 * signed_index(leading, np.arange(3), rng), rng)


def _two_classes(share: float) -> Scenario:
    def plant(x: Array, rng: Rng) -> PlantedOutcome:
        values, truth = plant_linear(x, TYPED_PROBES, 2, rng)
        return PlantedOutcome({"y": np.where(mid_ranks(-values) <= share * len(values), "case", "control")}, truth)

    return plant


def _three_classes(x: Array, rng: Rng) -> PlantedOutcome:
    """Each class is favoured by a probe of its own."""
    probes = rng.choice(len(x), TYPED_PROBES, replace=False)
    signal = 2 * rng.choice([-1, 1], (3, 1)) * x[probes]
    utility = signal + rng.standard_normal(signal.shape)
    return PlantedOutcome({"y": np.array(["a", "b", "c"])[utility.argmax(axis=0)]}, Truth(probes, signal))


def _survival(count: int, *, tracked: bool) -> Scenario:
    """Proportional hazards, with 40% censored. If `tracked`, follow-up depends on one more probe, which is null."""

    def plant(x: Array, rng: Rng) -> PlantedOutcome:
        probes, n = rng.choice(len(x), count + tracked, replace=False), x.shape[1]
        signal = 2 * signed_index(x, probes[:count], rng)
        time = rng.exponential(np.exp(-signal))
        limit = np.exp(x[probes[-1]] + 0.3 * rng.standard_normal(n)) if tracked else rng.exponential(size=n)
        limit *= np.quantile(time / limit, 1 - CENSORED)
        columns = {"time": np.minimum(time, limit), "event": time <= limit}
        return PlantedOutcome(columns, Truth(probes[:count], signal / EXTREME_VALUE_SD), outcome_keys("survival"))

    return plant


def _ceiling(x: Array, rng: Rng) -> PlantedOutcome:
    """An integer score with 40% of the samples at 30."""
    values, truth = plant_linear(x, TYPED_PROBES, 2, rng)
    return PlantedOutcome({"y": np.minimum(np.ceil(values - np.quantile(values, 0.6)) + 29, 30)}, truth)


def _confounded(x: Array, rng: Rng) -> PlantedOutcome:
    """The covariate is tracked by three probes, which are of no use once it is known."""
    values, truth = plant_linear(x, TYPED_PROBES, 2, rng)
    covariate = unit_variance(plant_linear(x, 3, 2, np.random.default_rng(rng.integers(COVARIATES)))[0])
    return PlantedOutcome({"y": values + 2 * covariate, "c": covariate}, truth, {"outcome": "y", "covariates": ["c"]})


SCENARIOS: dict[str, Scenario] = {
    "noise": _noise,
    "six": _linear(6, 2),
    "fifteen": _linear(15, 2),
    "thirty": _linear(30, 2),
    "weak": _linear(6, 1),
    "nonlinear": _nonlinear,
    "ratio": _ratio,
    "mixed": _background(4, 1.5, 1.2),
    "dense": _background(0, 0, 2),
    "module": _module,
    "components": _components,
    "binary": _two_classes(0.5),
    "rare_class": _two_classes(0.1),
    "three_classes": _three_classes,
    "survival": _survival(TYPED_PROBES, tracked=False),
    "follow_up": _survival(TYPED_PROBES, tracked=True),
    "follow_up_noise": _survival(0, tracked=True),
    "ceiling": _ceiling,
    "confounded": _confounded,
    "values": _linear(6, 2),
    "skewed": _skewed,
    "outliers": _outliers,
    "noise_three_cases": _three_cases,
}
SCENARIOS |= {
    f"noise_{name}": _shuffled(SCENARIOS[name])
    for name in ("skewed", "outliers", "ceiling", "binary", "rare_class", "three_classes", "survival")
}
ON_VALUES = ("values", "skewed", "outliers")  # the others are planted on the normal scores


MAX_LATER_VISITS, YEARS_BETWEEN = 8, 0.5
SIGNAL = 2  # of the planted probes, against noise of 1
LOSS_SKEW, SCORE_NOISE = 0.8, 1.0  # the yearly loss is log-normal: most lose little, and a few much
STAY_NOISE = 0.5
YEARS_TO_CONVERSION = 4  # on average, at the typical risk
DECLINE = {"slope_of": "score", "over": "years"}
CONVERSION = {"time_to": {"state": "ill"}, "over": "years"}


def visit_table(risk: Array, stay: Array, rng: Rng) -> pd.DataFrame:
    """Half-yearly visits. Everyone has from one to eight after the first, the more the higher `stay`."""
    n = len(risk)
    later = np.ceil(mid_ranks(stay) / n * MAX_LATER_VISITS).astype(int)
    person = np.repeat(np.arange(n), later + 1)
    years = YEARS_BETWEEN * np.concatenate([np.arange(count + 1) for count in later])
    start, loss = rng.normal(26, 2, n), np.exp(LOSS_SKEW * risk)
    score = start[person] - loss[person] * years + SCORE_NOISE * rng.standard_normal(len(years))
    onset = rng.exponential(YEARS_TO_CONVERSION * np.exp(-SIGNAL * risk))
    state = np.where(years > onset[person], "ill", "well")
    return pd.DataFrame({"person": person, "years": years, "score": score.round().clip(0, 30), "state": state})


def derive(visits: pd.DataFrame, outcome: dict[str, Any]) -> pd.DataFrame:
    """The outcome of a cohort whose samples were taken at each person's first row."""
    people = list(map(str, visits["person"]))
    own_row = {str(person): row for row, person in visits["person"].drop_duplicates().items()}
    table = VisitTable.of("visits", visits, people, {person: person for person in own_row}, own_row)
    obs = pd.DataFrame({"person": list(own_row)}, index=list(own_row))
    cohort = Cohort(obs=obs, person="person", visit_tables=[vars(table)])
    return slice_outcome(cohort, Question(outcome)).variables


def _plant(
    x: Array, rng: Rng, outcome: dict[str, Any], leaving: bool, tracked: bool, planted: bool = True
) -> PlantedOutcome:
    """`leaving`: people at higher risk leave sooner. `tracked`: a probe that is not planted tracks the follow-up."""
    n = x.shape[1]
    tracker, *chosen = rng.choice(len(x), TYPED_PROBES + 1, replace=False)
    probes = np.array(chosen if planted else [], np.int64)
    signal = SIGNAL * signed_index(x, probes, rng) if planted else np.zeros(n)
    risk = unit_variance(signal + rng.standard_normal(n))
    stay = tracked * unit_variance(x[tracker]) - leaving * risk + STAY_NOISE * rng.standard_normal(n)
    derived = derive(visit_table(risk, stay, rng), outcome).to_numpy().T
    if outcome is DECLINE:
        return PlantedOutcome({"y": derived[0]}, Truth(probes, signal))
    return PlantedOutcome({"time": derived[0], "event": derived[1]}, Truth(probes, signal), outcome_keys("survival"))


_FOLLOW_UPS: dict[str, dict[str, Any]] = {
    "": {"leaving": False, "tracked": False},
    "_leaving": {"leaving": True, "tracked": False},
    "_tracked": {"leaving": False, "tracked": True},
    "_tracked_noise": {"leaving": False, "tracked": True, "planted": False},
    "_leaving_tracked": {"leaving": True, "tracked": True},
}
VISIT_SCENARIOS: dict[str, Callable[[Array, Rng], PlantedOutcome]] = {
    name + suffix: partial(_plant, outcome=outcome, **follow_up)
    for name, outcome in (("decline", DECLINE), ("conversion", CONVERSION))
    for suffix, follow_up in _FOLLOW_UPS.items()
}


SURVIVAL = {"time": "time", "event": "event"}
STRENGTH = 1.2  # of the planted probes together, on the log hazard


def _bystanders(x: Array) -> Array:
    """A variable that three probes track. It is the same for every outcome, which can then share their design."""
    rng = np.random.default_rng(0)
    return unit_variance(2 * signed_index(x, rng.choice(len(x), 3, replace=False), rng) + rng.standard_normal(len(x.T)))


def _log_hazard(x: Array, rng: Rng, planted: bool) -> tuple[Array, Truth]:
    if not planted:
        return np.zeros(x.shape[1]), NOTHING
    probes = rng.choice(len(x), TYPED_PROBES, replace=False)
    signal = STRENGTH * signed_index(x, probes, rng)
    return signal, Truth(probes, signal / EXTREME_VALUE_SD)


def _censored(time: Array, rng: Rng, share: float = CENSORED) -> dict[str, Array]:
    limit = rng.exponential(size=len(time))
    limit *= np.quantile(time / limit, 1 - share)
    return {"time": np.minimum(time, limit), "event": time <= limit}


def _entry(x: Array, rng: Rng, planted: bool) -> PlantedOutcome:
    """Age is the time, and the hazard doubles every ten years. People join at 60, give or take 8, for up to 15."""
    signal, truth = _log_hazard(x, rng, planted)
    entry, rate = 60 + 8 * _bystanders(x), np.log(2) / 10
    age = 60 + np.log(np.exp(rate * (entry - 60)) + rng.exponential(np.exp(-signal))) / rate
    end = entry + rng.uniform(5, 15, len(age))
    columns = {"entry": entry, "time": np.minimum(age, end), "event": age <= end}
    return PlantedOutcome(columns, truth, {"outcome": SURVIVAL | {"entry": "entry"}})


def _strata(x: Array, rng: Rng, planted: bool) -> PlantedOutcome:
    """Three sites, whose hazards differ in size and in shape."""
    signal, truth = _log_hazard(x, rng, planted)
    site = np.digitize(_bystanders(x), [-0.5, 0.5])
    time = rng.exponential(np.exp(-signal)) ** np.array([0.5, 1, 2])[site] * np.array([0.4, 1, 2.5])[site]
    columns = _censored(time, rng) | {"site": np.array(list("abc"))[site]}
    return PlantedOutcome(columns, truth, {"outcome": SURVIVAL, "strata": ["site"]})


def _competing(x: Array, rng: Rng, planted: bool) -> PlantedOutcome:
    """Other probes drive a competing event, which is as common."""
    signal, truth = _log_hazard(x, rng, planted)
    own, other = rng.exponential(np.exp(-signal)), rng.exponential(np.exp(-STRENGTH * _bystanders(x)))
    columns = _censored(np.minimum(own, other), rng, share=0.2)
    columns["event"] = np.where(columns["event"], np.where(own < other, "ill", "dead"), "censored")
    return PlantedOutcome(columns, truth, {"outcome": SURVIVAL | {"event_value": "ill", "competing": "dead"}})


SHARED_PROBES, MODIFIERS = 4, 2
# Each modifier's slopes differ by this much: in the noise's standard deviations, or on the log scale.
DIFFERENCE = {"continuous": 0.8, "binary": 2.5, "survival": 1.3}
NOISE = {
    "continuous": 1.0,
    "binary": 2.7,
    "survival": EXTREME_VALUE_SD,
}  # of classes, 1 / sqrt(p (1 - p))
SMALL_GROUP = 0.25


def _arm(x: Array, groups: str) -> Array:
    """`tracked` groups follow the matrix's first component, as a tumour's subtype does."""
    order = np.random.default_rng(0).standard_normal((x.shape[1],))
    if groups == "tracked":
        order += 3 * unit_variance(np.linalg.eigh(x.T @ x)[1][:, -1])
    return np.asarray(mid_ranks(order) <= len(order) * (0.5 if groups == "equal" else SMALL_GROUP), float)


def _modified(x: Array, rng: Rng, groups: str, kind: str, planted: bool) -> PlantedOutcome:
    """The arm and four probes have strong effects that are the same for all, and two probes' effects differ by arm.

    Unless the groups are `equal`, the smaller has twice the noise in an outcome of numbers. With `tracked`, there is
    a broad background too.
    """
    probes, arm, n = rng.choice(len(x), SHARED_PROBES + MODIFIERS, replace=False), _arm(x, groups), x.shape[1]
    shared = 2 * signed_index(x, probes[MODIFIERS:], rng) + arm + (groups == "tracked") * dense_index(x, rng)
    slopes = planted * DIFFERENCE[kind] * rng.choice([-1, 1], MODIFIERS) @ x[probes[:MODIFIERS]]
    spread = 1 + arm * (groups != "equal" and kind == "continuous")
    slopes *= np.sqrt(np.mean((spread * unit_variance(arm)) ** 2))  # the difference grows with the noise
    level = shared + slopes * (arm - 0.5)
    if kind == "survival":
        columns = _censored(rng.exponential(np.exp(-level)), rng)
    elif kind == "binary":
        columns = {"y": level + rng.logistic(size=n) > np.median(level[arm == 1])}
    else:
        columns = {"y": level + spread * rng.standard_normal(n)}
    signal = slopes * np.abs(arm - arm.mean()) / (NOISE[kind] * np.sqrt(np.mean(spread**2)))
    truth = Truth(probes[:MODIFIERS], signal) if planted else NOTHING
    return PlantedOutcome(columns | {"arm": arm}, truth, {**outcome_keys(kind), "modified_by": "arm"})


_DESIGNS = {"entry": _entry, "strata": _strata, "competing": _competing} | {
    f"modified_{groups}_{kind}": partial(_modified, groups=groups, kind=kind)
    for groups in ("equal", "unequal", "tracked")
    for kind in DIFFERENCE
}
DESIGN_SCENARIOS: dict[str, Scenario] = {
    name + suffix: partial(plant, planted=not suffix) for name, plant in _DESIGNS.items() for suffix in ("", "_noise")
}
