"""Parts of an analysis on a tiny matrix, which compiles their kernels before a job has to wait for them.

python -m sdaflow.cli.rehearsal PART ...
"""

import sys
from collections.abc import Callable, Iterable

import numpy as np

from sdaflow.common.arrays import Ragged
from sdaflow.common.machine import serial_blas
from sdaflow.config.analysis import Estimator, Procedure
from sdaflow.outcomes.ordered import Ordered
from sdaflow.pipeline.discovery import Prepared, discover, fit_level, run_tests
from sdaflow.pipeline.signals import find_signals
from sdaflow.stats.design import make_design, name_keys
from sdaflow.stats.groups import module_labels
from sdaflow.stats.outcome_set import OutcomeSet

SAMPLES, PROBES, SLICES, ROUNDS = 60, 120, 5, 20


def _tiny() -> Prepared:
    rng = np.random.default_rng(0)
    values = rng.standard_normal((PROBES, SAMPLES)) + rng.standard_normal((PROBES // 4, SAMPLES)).repeat(4, axis=0)
    outcome = Ordered(values[0] + rng.standard_normal(SAMPLES))
    design, keys = make_design(values, transform="ranks"), name_keys(map(str, range(PROBES)))
    return Prepared.of_design(design, keys, outcome.scores(outcome.slice_labels(SLICES)))


def _calibrated(tiny: Prepared) -> None:
    """First with no neighbours and a full outcome set, so as not to wait for the lasso, which a job is compiling."""
    without_curvature = tiny.scores._replace(curvature=np.zeros(SAMPLES))
    full = OutcomeSet(tiny.design, without_curvature, Ragged.from_lists([np.arange(PROBES)]))
    run_tests(tiny, fit_level(tiny, tiny.probes(np.zeros(PROBES, bool)), Estimator()), Procedure(), full)
    discover(tiny, fit_level(tiny, tiny.probes(), Estimator()), None, Procedure(outcome_set="lasso"))


def _published(tiny: Prepared) -> None:
    probes = fit_level(tiny, tiny.probes(), Estimator(cross_validated=True))
    discover(tiny, probes, None, Procedure("published", "cvm", bootstrap=10))


PARTS: dict[str, Callable[[Prepared], object]] = {
    "calibrated": _calibrated,
    "model": lambda tiny: find_signals(tiny, 0, max_rounds=ROUNDS),
    "modules": lambda tiny: module_labels(tiny.design),
    "published": _published,
}


def rehearse(parts: Iterable[str]) -> None:
    with serial_blas():
        for part in parts:
            PARTS[part](_tiny())


if __name__ == "__main__":
    rehearse(sys.argv[1:])
