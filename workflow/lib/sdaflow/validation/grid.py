"""The grid of designs: every type of outcome in every design, with each kind of covariate, through the public API.

One probe may be planted, with a known effect. Two others follow the covariate and the design without bearing on the
outcome, so an analysis that allowed for either wrongly would list them.
"""

import warnings
import zlib
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.special import expit

from sdaflow import api
from sdaflow.common.arrays import Array
from sdaflow.errors import InputError
from sdaflow.results import Results
from sdaflow.stats.design import unit_rows
from sdaflow.validation.plans import DESIGNS
from sdaflow.validation.studies import TYPES, Rng

KINDS = (*TYPES, "late_entry", "competing")
COVARIATES = ("none", "numbers", "labels", "gene")
SAMPLES, PROBES, SET_SIZE = 240, 40, 4
PLANTED, FOLLOWS_COVARIATE, FOLLOWS_DESIGN, GENE = "p0", "p10", "p20", "p30"
# Of one more in the latent value: in the outcome's units, or on the log scale.
SLOPES = {"continuous": 0.8, "ordinal": 0.8, "binary": 1.5, "multiclass": 1.5} | dict.fromkeys(KINDS[4:], 1.0)
ORDINAL_STEPS = 8
_KEYS = {
    "matched": {"matched_by": "set"},
    "strata": {"strata": "site"},
    "numbers": {"covariates": "age"},
    "labels": {"covariates": "smoking"},
    "gene": {"covariates": GENE},
}


class Cell(NamedTuple):
    kind: str
    design: str
    covariate: str
    modified: bool = False  # the probe raises the outcome in one arm, and lowers it in the other

    @property
    def effect(self) -> float:
        """The planted probe's, as the tables give it."""
        slope = SLOPES[self.kind] * (1 + self.modified)
        return slope if self.kind in ("continuous", "ordinal") else float(np.exp(slope))


def cells(designs: tuple[str, ...] = DESIGNS) -> list[Cell]:
    """For the variants of survival, and with `modified_by`, the kinds of covariate take turns."""
    found = [Cell(*own) for own in product(TYPES, designs, COVARIATES)]
    for kind, design, modified in product(KINDS, designs, (False, True)):
        turn = (KINDS.index(kind) + DESIGNS.index(design) + modified) % len(COVARIATES)
        found += [Cell(kind, design, COVARIATES[turn], modified)] * (modified or kind not in TYPES)
    return found


def _outcome(kind: str, level: Array, rng: Rng) -> tuple[dict[str, Array], Any]:
    """Its columns and its key. The outcome's own regression on `level` has the slope 1."""
    n = len(level)
    if kind == "continuous":
        return {"y": level + rng.standard_normal(n)}, "y"
    if kind == "ordinal":
        return {"y": rng.binomial(ORDINAL_STEPS, np.clip(0.5 + level / ORDINAL_STEPS, 0, 1))}, "y"
    if kind in ("binary", "multiclass"):
        others = "control" if kind == "binary" else rng.choice(["control", "other"], n)
        return {"y": np.where(rng.random(n) < expit(level), "ill", others)}, "y"
    time, end, key = rng.exponential(np.exp(-level)), rng.exponential(4, n), {"time": "time", "event": "event"}
    if kind == "competing":
        other = rng.exponential(4, n)
        status = np.array(["ill", "dead", "censored"])[np.argmin([time, other, end], axis=0)]
        key |= {"event_value": "ill", "competing": "dead"}
        return {"time": np.min([time, other, end], axis=0), "event": status}, key
    columns = {"time": np.minimum(time, end), "event": (time <= end).astype(int)}
    if kind == "late_entry":
        entry = rng.uniform(0, 0.5, n)
        return columns | {"time": entry + columns["time"], "entry": entry}, key | {"entry": "entry"}
    return columns, key


def _cohort(cell: Cell, planted: bool, rng: Rng, n: int = SAMPLES, name: str = "a") -> tuple[AnnData, Any]:
    x = pd.DataFrame(rng.standard_normal((n, PROBES)) + 0.5 * rng.standard_normal((n, PROBES // 5)).repeat(5, axis=1))
    x = x.rename(columns="p{}".format, index=f"{name}{{}}".format)
    sets = np.arange(n) // SET_SIZE
    obs = {
        "set": sets,
        "site": np.array(list("xyz"))[sets % 3],
        "arm": np.array(["control", "drug"])[sets % 2],
        "sex": rng.choice(["f", "m"], n),
        "age": rng.normal(60, 10, n).round(),
        "smoking": rng.choice(["never", "once", "still"], n),
    }
    shifts = {"matched": rng.standard_normal(n)[sets], "strata": sets % 3 - 1.0, "pooled": np.full(n, name == "b")}
    drivers = {"numbers": obs["age"], "labels": obs["smoking"] == "once", "gene": x[GENE].to_numpy()}
    shift, driver = shifts.get(cell.design, np.zeros(n)), unit_rows(drivers.get(cell.covariate, np.zeros(n)) * 1.0)
    x[FOLLOWS_DESIGN] += 2 * shift
    x[FOLLOWS_COVARIATE] += 2 * driver
    sign = np.where(obs["arm"] == "control", -1, 1) if cell.modified else 1
    level = SLOPES[cell.kind] * (planted * sign * unit_rows(x[PLANTED].to_numpy()) + 0.5 * (shift + driver))
    columns, outcome = _outcome(cell.kind, level, rng)
    used = ["sex", *_KEYS.get(cell.design, {}).values(), *_KEYS.get(cell.covariate, {}).values(), "arm" * cell.modified]
    sheet = pd.DataFrame(obs, x.index).filter(used).assign(**columns)
    return AnnData(x.to_numpy(np.float32) + 8, sheet, x.T[[]]), outcome


def run_cell(cell: Cell, planted: bool, seed: int = 1, **keys: Any) -> Results:
    """Make up the cell's cohorts, and analyse them with any further keys. Raises InputError where that is refused."""
    rng = np.random.default_rng([seed, zlib.crc32(repr(cell).encode())])
    adata, outcome = _cohort(cell, planted, rng, SAMPLES // (1 + (cell.design == "pooled")))
    keys = {"groups": [], "answers": ["programs"], "threads": 1, "seed": seed, **keys}
    keys |= _KEYS.get(cell.design, {}) | _KEYS.get(cell.covariate, {})
    keys |= {"modified_by": "arm"} if cell.modified else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        if cell.design == "scanned":
            return api.scan(adata, {"only": outcome}, **keys)
        second = _cohort(cell, planted, rng, adata.n_obs, "b")[0]
        results = api.analyse({"a": adata, "b": second} if cell.design == "pooled" else adata, outcome, **keys)
        return api.replicate(results, second, "b") if cell.design == "replicated" else results


def null_rates(design: str, runs: int, seed: int) -> pd.DataFrame:
    """For each cell of a design that is not refused: in how many runs without a planted probe anything was found."""
    rows = []
    for cell in cells((design,)):
        try:
            alarms = sum(len(run_cell(cell, False, seed * runs + run).findings) > 0 for run in range(runs))
        except InputError:
            if cell.modified and cell.kind == "multiclass":
                continue
            raise
        rows.append(cell._asdict() | {"runs": runs, "alarms": alarms})
    return pd.DataFrame(rows)
