"""The outcome set T: the probes that explain the outcome, which every test is conditioned on."""

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.kernels.forward import extend_forward
from sdaflow.kernels.gram import new_gram
from sdaflow.kernels.lasso import scaled_lasso
from sdaflow.kernels.linear import products
from sdaflow.statistics.design import Design, new_axes, project_off, standardise
from sdaflow.statistics.ranks import normal_scores
from sdaflow.statistics.scores import Scores

FORWARD_ROUNDS, PER_ROUND, FORWARD_THRESHOLD = 4, 2, 1.1
# T takes at most this share of the degrees of freedom, split evenly among the scores.
MAX_SHARE, MAX_PER_SCORE = 0.4, 200
NOBODY = np.empty(0, np.int32)


class OutcomeSet:
    def __init__(self, design: Design, scores: Scores) -> None:
        if scores.ordered:
            guides = np.stack([scores.trend, scores.curvature])
        else:
            guides = scores.basis[1:] if len(scores.basis) == 2 else scores.basis
        self.design, self.ordered = design, scores.ordered
        self.guides = standardise(guides, design.covariates)
        self.limit = int(np.clip(MAX_SHARE * design.df / max(len(guides), 2), 1, MAX_PER_SCORE))
        self._gram = new_gram(design.x, np.arange(len(design.x), dtype=np.int32), self.limit)
        self._xty = np.ascontiguousarray(products(design.x, self.guides).T)
        self.parts = [self._select(score, NOBODY) for score in range(len(guides))]

    def _select(self, score: int, barred: Array) -> Array:
        xty = self._xty[score]
        yty = self.guides[score] @ self.guides[score]
        lambda0 = self.design.lambda0
        entered, beta = scaled_lasso(self._gram, xty, yty, barred, lambda0, self.limit)
        threshold, start = FORWARD_THRESHOLD * lambda0, entered[beta != 0]
        return extend_forward(self._gram, xty, yty, start, barred, threshold, FORWARD_ROUNDS, PER_ROUND, self.limit)

    @property
    def probes(self) -> Array:
        return np.unique(np.concatenate(self.parts))

    def without(self, barred: Array) -> list[Array]:
        """Each score's part of T, selected afresh if it holds a barred probe."""
        return [
            self._select(score, barred) if np.isin(part, barred).any() else part
            for score, part in enumerate(self.parts)
        ]

    def axes(self, parts: list[Array]) -> Array:
        """Orthonormal rows that span T, and the squares, cubes and products of the fitted indices."""
        x, covariates = self.design
        indices = [
            normal_scores(np.round(guide - project_off(guide, new_axes(x[part], covariates)), 9))
            for guide, part in zip(self.guides, parts, strict=True)
            if len(part)
        ]
        terms = [index**power for index in indices for power in (2, 3)]
        if self.ordered and len(indices) == 2:
            u, v = indices
            terms += [u * v, u * u * v, u * v * v]
        # In a very small cohort the terms give way to the test's own degrees of freedom.
        rows = np.vstack([x[np.unique(np.concatenate(parts))], *terms[: self.design.df // 8]])
        return new_axes(rows, covariates)
