"""Planted outcomes for the designs of cohort studies and trials: late entry, strata, competing events, modifiers.

In each, some probes follow the design without bearing on the outcome, so that an analysis that ignored it would list
them.
"""

from functools import partial

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.stats.design import mid_ranks
from sdaflow.stats.planting import Truth, dense_index, signed_index, unit_variance
from sdaflow.validation.scenarios import CENSORED, EXTREME_VALUE_SD, NOTHING, TYPED_PROBES, PlantedOutcome, Scenario
from sdaflow.validation.studies import Rng, outcome_keys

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
