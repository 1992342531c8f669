"""The paper's simulation study, with the designs and models as its authors ran them. Probes count from 0.

Neighbourhoods depend on the matrix alone, so each matrix serves many outcomes.
"""

import math
import zlib
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from sdaflow.common.arrays import Array, Ragged
from sdaflow.config.analysis import Estimator, Preparation, Procedure
from sdaflow.outcomes.ordered import Ordered
from sdaflow.pipeline.discovery import Fitted, Prepared, discover
from sdaflow.stats import published
from sdaflow.stats.design import Design, Units, make_design, probe_units
from sdaflow.stats.fdr import knockoff_q_values
from sdaflow.stats.neighbourhoods import Neighbourhoods, fit_neighbourhoods
from sdaflow.stats.planting import Tally
from sdaflow.stats.scores import Scores, equal_slices
from sdaflow.validation.plans import Simulation
from sdaflow.validation.studies import FDR

# Each index of a model, as {probe: coefficient}.
Indices = Sequence[dict[int, float]]


class Draw(NamedTuple):
    x: Array  # probes x samples
    network: Ragged  # the true neighbours of each probe


def block_precision(p: int, size: int) -> Array:
    block = np.arange(p) // size
    return np.asarray(0.5 * (block[:, None] == block) + 0.5 * np.eye(p))


def small_world_graph(p: int, rng: np.random.Generator, reach: int = 5, rewiring: float = 0.25) -> Array:
    """Each end of an edge may move, as in igraph, which drew the authors' graphs. Watts and Strogatz move one."""
    linked = np.eye(p, dtype=bool)  # so that no edge moves onto its own node
    ring = [(node, (node + step) % p) for step in range(1, reach + 1) for node in range(p)]
    for node, other in ring:
        linked[node, other] = linked[other, node] = True
    for fixed, loose in ring:
        for moves in rng.random(2) < rewiring:
            if moves:
                new = rng.choice(np.flatnonzero(~linked[fixed]))
                linked[fixed, loose] = linked[loose, fixed] = False
                linked[fixed, new] = linked[new, fixed] = True
                loose = new
            fixed, loose = loose, fixed
    np.fill_diagonal(linked, False)
    return linked


def small_world_precision(p: int, rng: np.random.Generator) -> Array:
    """Random weights on a small-world graph, made positive definite by a dominant diagonal."""
    linked = small_world_graph(p, rng)
    weights = np.triu(linked, 1) * rng.uniform(0.5, 1, (p, p)) * np.where(rng.random((p, p)) < 0.8, -1, 1)
    weights += weights.T
    totals = np.abs(weights).sum(axis=1, keepdims=True)
    weights /= 1.5 * np.where(totals > 0, totals, 1)  # rewiring can leave a node with no edge
    return np.asarray((weights + weights.T) / 2 + np.eye(p))


def draw_matrix(design: str, distribution: str, n: int, p: int, rng: np.random.Generator) -> Draw:
    """`design` is block5, block10 or small_world; `distribution` normal, t5, t3, t5_copula or chi2_copula."""
    small_world = design == "small_world"
    precision = small_world_precision(p, rng) if small_world else block_precision(p, int(design[len("block") :]))
    root = np.linalg.cholesky(np.linalg.inv(precision))
    sd = np.sqrt((root**2).sum(axis=1, keepdims=True))
    x = root @ rng.standard_normal((p, n))
    if distribution.endswith("copula"):
        margin = stats.t(5) if distribution == "t5_copula" else stats.chi2(5)
        x = margin.ppf(stats.norm.cdf(x / sd))
    elif small_world:
        x /= sd
    if distribution in ("t5", "t3"):
        x /= np.sqrt(rng.chisquare(int(distribution[1]), n) / int(distribution[1]))
    np.fill_diagonal(precision, 0)
    return Draw(x, Ragged.from_lists(np.flatnonzero(row) for row in precision))


def indices_of(signal: str, model: int) -> Indices:
    """`signal` names one of the paper's choices of active probes: tables, slices, fdr6 or fdr12."""
    if signal.startswith("fdr"):
        active = int(signal[len("fdr") :])
        if model == 3:
            return [dict.fromkeys(range(active // 2), 1.0), dict.fromkeys(range(active // 2, active), -1.0)]
        return [dict.fromkeys(range(active), 1.0)]
    by_model: dict[int, Indices]
    if signal == "slices":
        single = {0: 1.0, 1: 0.5}
        by_model = {3: [{0: 1, 1: -0.5}, {2: -1, 3: 0.5}], 4: [{0: -0.5}, *({k: 0.25 * (k + 1)} for k in range(1, 5))]}
    else:
        single = {0: -0.4, 5: 0.6, 10: -0.8, 11: -0.8, 15: 1, 16: 1}
        by_model = {
            3: [{0: 0.5, 5: -1, 10: 0.8}, {1: -0.8, 6: -0.5, 11: 1}],
            4: [{0: -0.5}, {5: 0.8}, {10: -1}, {11: 1.25}, {15: -0.8, 16: 1}],
        }
    return by_model.get(model, [single])


def dense_indices(design: str) -> Indices:
    """The first k probes of block k are active, for five blocks."""
    block_size = int(design[len("block") :])
    return [{block * block_size + probe: 0.8 for block in range(5) for probe in range(block + 1)}]


def draw_outcome(x: Array, model: int, indices: Indices, noise_sd: float, rng: np.random.Generator) -> Array:
    u = np.array([np.array(list(index.values())) @ x[list(index)] for index in indices])
    if model == 1:
        signal = u[0]
    elif model == 2:
        signal = np.sin(u[0]) * np.exp(np.minimum(u[0], 700))
    elif model == 3:
        signal = 3 * u[0] / (0.5 + (1.5 + u[1]) ** 2)
    else:
        signal = np.maximum(u, 0).sum(axis=0)
    return np.asarray(signal + noise_sd * rng.standard_normal(x.shape[1]))


ALPHA = 0.05
NO_OUTCOME = Scores(np.empty(0), np.empty(0), np.empty((0, 0)))
ESTIMATORS = {
    "lasso": Estimator(cross_validated=True, neighbours="all"),
    "screened": Estimator(cross_validated=True),
    "oracle": Estimator(cross_validated=True, neighbour_fit="least_squares"),
    "calibrated": Estimator(),
}


class SimulatedFit(NamedTuple):
    design: Design
    units: Units
    neighbourhoods: Neighbourhoods
    prepared: Prepared | None  # for the default method, which takes the path of every analysis


def _fit(draw: Draw, method: str, tested: int, rng: np.random.Generator) -> SimulatedFit:
    design = make_design(draw.x, transform="tempered" if method == "calibrated" else "values")
    units = probe_units(design, rng.integers(2**32, size=len(draw.x), dtype=np.uint32))
    if method != "calibrated":  # whose genomic control needs every probe
        units = units.take(np.arange(tested))
    network = draw.network if method == "oracle" else None
    prepared = Prepared.of_design(design, units.keys, NO_OUTCOME) if method == "calibrated" else None
    return SimulatedFit(design, units, fit_neighbourhoods(design, units, ESTIMATORS[method], network=network), prepared)


def _selections(fit: SimulatedFit, scores: Scores, seed: int, for_fdr: bool) -> dict[str, Array]:
    """What each statistic selects: by the knockoff filter, or else by its p-value."""
    if fit.prepared:
        procedure = Procedure(seed=seed, knockoffs=100 if for_fdr else 0)
        prepared = fit.prepared.with_outcome(scores, Preparation())
        verdict = discover(prepared, Fitted(prepared.probes(), fit.neighbourhoods), None, procedure).probe_verdict
        return {"omnibus": verdict.q_value <= FDR if for_fdr else verdict.p_value < ALPHA}
    residuals = fit.neighbourhoods.residuals(fit.design.x, fit.units.targets)

    def test(statistic: str) -> dict[str, Array]:
        procedure = Procedure("published", statistic, seed=seed, bootstrap=0 if for_fdr else 1000)
        return published.residual_evidence(residuals, scores.basis, fit.units.keys, procedure)

    if not for_fdr:
        return {statistic: test(statistic)["p_value"] < ALPHA for statistic in ("ks", "cvm", "chi2")}
    evidence = test("cvm")
    pair = evidence["statistic"], evidence["knockoff_statistic"]
    return {
        kind: knockoff_q_values(published.feature_statistics(*pair, kind), 1, 0) <= FDR
        for kind in ("difference", "sign_max")
    }


def _measures(selected: Array, active: list[int], draw: Draw, for_fdr: bool) -> dict[str, float]:
    truth = np.isin(np.arange(len(selected)), active)
    if for_fdr:
        rates = Tally.of(np.argwhere(selected).tolist(), np.array(active)).rates(len(active))
        return {name: rates[name] for name in ("fdr", "power")}
    beside = np.isin(np.arange(len(selected)), draw.network.take(np.array(active)).values) & ~truth
    rates = {"power": selected[truth].mean(), "null": selected[~truth].mean()}
    if beside.any():
        rates["null_neighbours"] = selected[beside].mean()
    return rates | {f"X{probe + 1}": float(selected[probe]) for probe in active}


def _one_matrix(job: Simulation, matrix: int) -> Iterator[dict[str, object]]:
    key = [job.seed, zlib.crc32(f"{job.design} {job.distribution}".encode()), job.n, job.p, matrix]
    draw = draw_matrix(job.design, job.distribution, job.n, job.p, np.random.default_rng(key))
    for_fdr = job.signal == "fdr"
    fits = {method: _fit(draw, method, job.tested, np.random.default_rng([*key, 1])) for method in job.methods}
    for signal, model, outcome in product(
        ["fdr6", "fdr12"] if for_fdr else [job.signal], job.models, range(job.outcomes)
    ):
        rng = np.random.default_rng([*key, 2, zlib.crc32(signal.encode()), model, outcome])
        indices = dense_indices(job.design) if signal == "dense" else indices_of(signal, model)
        y = draw_outcome(draw.x, model, indices, 0.5 if for_fdr and model in (2, 3) else 1, rng)
        active = sorted(probe for index in indices for probe in index)
        seed = int(rng.integers(2**32))
        for method, slices in product(job.methods, job.slices or [0]):
            count = slices or (5 if method == "calibrated" else math.ceil(job.n**0.25))
            scores = Ordered(y, "tempered").scores(equal_slices(y, count))
            for statistic, selected in _selections(fits[method], scores, seed, for_fdr).items():
                cell = {"signal": signal, "model": model, "slices": count, "method": method, "statistic": statistic}
                for measure, value in _measures(selected[: job.tested], active, draw, for_fdr).items():
                    yield {"matrix": matrix, **cell, "measure": measure, "value": value}


def simulate(job: Simulation) -> pd.DataFrame:
    """Each measure's mean over the outcomes of each matrix. The matrices are the independent replicates."""
    rows = pd.DataFrame(row for matrix in job.matrices for row in _one_matrix(job, matrix))
    means = rows.groupby(list(rows.columns[:-1]), sort=False, as_index=False).mean()
    named = {name: getattr(job, name) for name in ("study", "design", "distribution", "n", "p", "outcomes")}
    return means.assign(**named)[[*named, *means]]
