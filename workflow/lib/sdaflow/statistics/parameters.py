"""The choices that the statistics leave open."""

import math
from dataclasses import dataclass

# The default method's bound, reached at about 650 samples. Without it, time grows with the square of the samples.
MAX_CANDIDATES = 100


@dataclass(frozen=True)
class Estimator:
    cross_validated: bool = False  # the published penalty; else the scaled lasso's
    neighbours: int | str = "auto"
    neighbour_fit: str = "lasso"
    neighbour_screen: str = "correlation"
    seed: int = 0  # draws the folds

    def candidates(self, n: int, p: int) -> int:
        usual = int(n / math.log(n))
        named = {"auto": usual if self.cross_validated else min(usual, MAX_CANDIDATES), "all": p}
        return min(named[self.neighbours] if isinstance(self.neighbours, str) else self.neighbours, p)


@dataclass(frozen=True)
class Procedure:
    method: str = "calibrated"
    statistic: str = "omnibus"
    feature_statistic: str = "sign_max"
    knockoffs: int = 100
    bootstrap: int = 1000
    alpha: float = 0.05
    seed: int = 1
    neighbour_fit: str = "lasso"
    outcome_set: str = "model"

    @property
    def calibrated(self) -> bool:
        return self.method == "calibrated"

    @property
    def uses_model(self) -> bool:
        return self.calibrated and self.outcome_set == "model"
