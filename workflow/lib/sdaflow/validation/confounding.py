"""How often do the warnings about other columns come, rightly and wrongly? Made-up sheets, on a real matrix.

    python -m sdaflow.validation.confounding STUDY RUNS EXPRESSION [SAMPLES OUTCOME [EVENT]]

STUDY is unrelated, harmless or confounded. Only the first takes a real outcome. The table goes to standard output.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from sdaflow.cohort.checks.confounders import Target, strong_links, weigh_columns
from sdaflow.cohort.checks.design import design_warnings
from sdaflow.cohort.checks.sheet import other_columns_of
from sdaflow.cohort.cohort import Cohort
from sdaflow.common.arrays import Array
from sdaflow.config.analysis import Analysis
from sdaflow.pipeline.prediction import predict
from sdaflow.pipeline.prefilter import prefilter
from sdaflow.pipeline.slice_outcome import slice_outcome
from sdaflow.stats.planting import unit_variance
from sdaflow.validation.studies import Rng, Rows, cell_means, print_table, read_cohort

PLANTED_PROBES, PLATES = 6, 4
SHEETS_AN_OUTCOME = 20  # the prediction is the dear part
PLATE_EFFECT = 0.5  # its standard deviation, in those of a probe
PLATE_SHARES = (0.1, 0.2, 0.4)  # of the variance of the outcome, before it is cut into classes
TYPES = ("continuous", "binary")


def unrelated_columns(n: int, rng: Rng) -> dict[str, Array]:
    """Thirty with technical names: even and lopsided batches, many small chips, and measurements with gaps."""
    columns: dict[str, Array] = {}
    for copy in range(5):
        columns |= {
            f"batch_{copy}": rng.integers(2 + copy, size=n),
            f"plate_{copy}": rng.permutation(n) * (6 + copy) // n,
            f"site_{copy}": rng.geometric(0.4, n),
            f"chip_{copy}": rng.permutation(n) // 4,
            f"rin_{copy}": np.where(rng.random(n) < 0.1 * copy, np.nan, rng.normal(7, 1, n).round(1)),
            f"read_depth_{copy}": rng.lognormal(17, 0.5, n).round(),
        }
    return columns


class _Analysed:
    """An outcome and its cross-validated prediction, to be set against any number of sheets."""

    def __init__(self, cohort: Cohort, outcome: Any, rng: Rng) -> None:
        analysis = Analysis.of({"outcome": outcome})
        self.cohort, self.sliced = cohort, slice_outcome(cohort, analysis.question)
        prepared = prefilter(cohort, self.sliced, analysis.preparation).prepared
        answer = predict(prepared, cohort, self.sliced, int(rng.integers(2**31)))
        self.predicted = answer.held_out[answer.models.tolist().index("expression")]
        self.is_linked = bool(answer.overall[0] <= 0.05)

    def warnings(self, sheet: dict[str, Array]) -> dict[str, bool]:
        cohort = Cohort(self.cohort.X, pd.DataFrame(sheet, self.cohort.obs_names), self.cohort.var)
        columns, target = other_columns_of(cohort, self.sliced.variables), Target.of(self.sliced)
        always = design_warnings(cohort, self.sliced)
        return {
            "linked": self.is_linked,
            "run_warns": bool(always or weigh_columns(columns, target, self.predicted)[1]),
            "check_warns": bool(always or strong_links(columns, target)),
        }


def _analysed(cohort: Cohort, values: Array, latent: Array, kind: str, rng: Rng) -> _Analysed:
    outcome = latent if kind == "continuous" else (latent > np.quantile(latent, 0.7)).astype(int)
    return _Analysed(Cohort(values, pd.DataFrame({"y": outcome}, cohort.obs_names), cohort.var), "y", rng)


def _planted(values: Array, rng: Rng) -> Array:
    chosen = values[:, rng.choice(values.shape[1], PLANTED_PROBES, replace=False)]
    return np.asarray(unit_variance((chosen / chosen.std(axis=0)).sum(axis=1)) + 0.7 * rng.standard_normal(len(values)))


def _on_plates(values: Array, rng: Rng) -> tuple[Array, Array]:
    plates = rng.permutation(len(values)) % PLATES
    shifts = PLATE_EFFECT * values.std(axis=0) * rng.standard_normal((PLATES, values.shape[1]))
    return plates, (values + shifts[plates]).astype(np.float32)


def study_unrelated(cohort: Cohort, runs: int, rng: Rng, outcome: Any = None) -> Rows:
    """No column has to do with anything."""
    real = _Analysed(cohort, outcome, rng) if outcome else None
    for kind in ("real",) if real else TYPES:
        for run in range(runs):
            if run % SHEETS_AN_OUTCOME == 0:
                analysed = real or _analysed(cohort, cohort.X, _planted(cohort.X, rng), kind, rng)
            yield {"cell": kind, **analysed.warnings(unrelated_columns(cohort.n_obs, rng))}


def study_harmless(cohort: Cohort, runs: int, rng: Rng) -> Rows:
    """Beside those, a plate moves every probe. The samples were assigned to the plates at random."""
    for kind in np.repeat(TYPES, runs).tolist():
        plates, values = _on_plates(cohort.X, rng)
        analysed = _analysed(cohort, values, _planted(cohort.X, rng), kind, rng)
        yield {"cell": kind, **analysed.warnings(unrelated_columns(cohort.n_obs, rng) | {"plate": plates})}


def study_confounded(cohort: Cohort, runs: int, rng: Rng) -> Rows:
    """The plate also follows the outcome, which no probe informs."""
    for share in np.repeat(PLATE_SHARES, runs):
        for kind in TYPES:
            plates, values = _on_plates(cohort.X, rng)
            latent = np.sqrt(share) * unit_variance(plates) + np.sqrt(1 - share) * rng.standard_normal(len(plates))
            sheet = unrelated_columns(cohort.n_obs, rng) | {"plate": plates}
            found = _analysed(cohort, values, latent, kind, rng).warnings(sheet)
            missed = found["linked"] and not found["run_warns"]
            yield {"cell": f"{kind}, {share:.0%}", **found, "linked_without_warning": missed}


STUDIES: dict[str, Callable[..., Rows]] = {
    "unrelated": study_unrelated,
    "harmless": study_harmless,
    "confounded": study_confounded,
}


def confounding_study(name: str, cohort: Cohort, runs: int, seed: int = 1, **real: Any) -> pd.DataFrame:
    """The share of the runs of each cell that warn, and that the overall test finds `linked` to expression."""
    return cell_means(STUDIES[name](cohort, runs, np.random.default_rng(seed), **real)).sort_index()


def _main(study: str, runs: str, expression: str, samples: str | None = None, *outcome: str) -> None:
    real = {"outcome": outcome[0] if len(outcome) == 1 else dict(zip(("time", "event"), outcome, strict=False))}
    print_table(confounding_study(study, read_cohort(expression, samples), int(runs), 1, **real if outcome else {}))


if __name__ == "__main__":
    _main(*sys.argv[1:])
