"""The outcome set T: the probes that explain the outcome, which every test is conditioned on."""

from itertools import combinations

import numpy as np

from sdaflow.common.arrays import Array, Ragged, spans
from sdaflow.common.machine import thread_map
from sdaflow.kernels.lasso import extend_forward, known_gram, new_gram, scaled_lasso
from sdaflow.kernels.linear import COLLINEAR, products
from sdaflow.kernels.projection import Frame
from sdaflow.stats.design import (
    Design,
    covariate_products,
    new_axes,
    normal_scores,
    project_off,
    single_products,
    standardise,
)
from sdaflow.stats.scores import Scores

FORWARD_ROUNDS, PER_ROUND, FORWARD_THRESHOLD = 4, 2, 1.1
# T takes at most this share of the degrees of freedom, split evenly among the scores.
MAX_SHARE, MAX_PER_SCORE = 0.4, 200
# In a very small cohort the indices' squares and cubes give way to the test's own degrees of freedom.
DF_PER_TERM = 8
# Fitted values that differ by rounding alone must tie.
INDEX_DIGITS = 9
# A curve of which T leaves less than this share of its length cannot be told from T.
LEAST_CURVE = 0.01
CANDIDATES = 1000
BLOCK, LARGE_BLOCK = 4096, 128
NOBODY = np.empty(0, np.int32)
NO_SURE_PROBES = Ragged.from_lists([])


def _as_index(fitted: Array) -> Array:
    return normal_scores(np.round(fitted, INDEX_DIGITS))


def _curves(indices: list[Array], crossed: bool) -> list[Array]:
    """The squares and cubes of the indices; if `crossed`, also each pair's products up to the third degree."""
    terms = [index**power for index in indices for power in (2, 3)]
    return terms + [term for u, v in combinations(indices, 2) if crossed for term in (u * v, u * u * v, u * v * v)]


class OutcomeSet:
    """A part for each guide: the trend and the curvature, or each class.

    Parameters
    ----------
    design : Design
    scores : Scores
    sure : Ragged
        The outcome model's probes for each of the leading guides. The other guides are left to the lasso and
        forward selection.
    gram : ndarray of shape (n_probes, n_probes), optional
        From `gram_of`. It only saves time.
    """

    def __init__(
        self, design: Design, scores: Scores, sure: Ragged = NO_SURE_PROBES, gram: Array | None = None
    ) -> None:
        guides = np.stack([scores.trend, scores.curvature]) if scores.ordered else scores.leading
        self.design, self.scores = design, scores
        self.guides = standardise(guides, design.covariates)
        self.limit = int(np.clip(MAX_SHARE * design.df / max(len(guides), 2), 1, MAX_PER_SCORE))
        self._sure = [sure.row(at)[: self.limit] for at in range(len(sure.sizes))]
        everyone = np.arange(len(design.x), dtype=np.int32)
        if gram is None:
            self._gram, xty = new_gram(design.x, everyone, self.limit), products(design.x, self.guides)
        else:
            self._gram, xty = known_gram(gram, design.x.shape[1]), single_products(design.x, self.guides)
        self._xty = np.ascontiguousarray(xty.T, float)
        self.regressed: tuple[Array, Array] | None = None  # the scores on all probes, for the probes and the groups
        self._selected: dict[tuple[int, bytes], Array] = {}
        self._left: dict[tuple[int, bytes], tuple[Array, float]] = {}
        self._indices: dict[tuple[int, bytes], Array] = {}
        self._shared: tuple[Array, Frame, Array] | None = None
        self._curves: Array | None = None
        # Many samples would show a probe that follows a covariate along the same curve as the outcome does.
        by_covariates = (scores.leading @ design.covariates[1:].T) @ design.covariates[1:]
        indices = [_as_index(values) for values in by_covariates if design.is_large]
        self._of_covariates = [index for index in indices if index.any()]
        self._products = list(covariate_products(scores.leading, design.covariates)) if design.is_large else []
        self.parts = [self._select(guide, NOBODY) for guide in range(len(guides))]

    def _select(self, guide: int, barred: Array) -> Array:
        """Remembered, as a probe, its gene and the report all ask for the same."""
        key = guide, barred.tobytes()
        if key not in self._selected:
            select = self._around_sure if guide < len(self._sure) else self._by_lasso
            self._selected[key] = select(guide, barred)
        return self._selected[key]

    def _lasso(self, xty: Array, yty: float, barred: Array, limit: int) -> Array:
        """In a large design, each probe that entered would cost a pass over all. So only the likeliest may enter."""
        gram, probes = self._gram, self._gram.rows
        if self.design.is_large and len(gram.x) > CANDIDATES:
            probes = np.setdiff1d(np.argpartition(-np.abs(xty), CANDIDATES)[:CANDIDATES], barred).astype(np.int32)
            gram, xty, barred = new_gram(gram.x, probes, limit), xty[probes], NOBODY
        entered, beta = scaled_lasso(gram, xty, yty, barred, self.design.lambda0, limit)
        return np.asarray(probes[entered[beta != 0]], np.int64)

    def _by_lasso(self, guide: int, barred: Array) -> Array:
        xty, yty, lambda0 = self._xty[guide], self.guides[guide] @ self.guides[guide], self.design.lambda0
        threshold, start = FORWARD_THRESHOLD * lambda0, self._lasso(xty, yty, barred, self.limit)
        return extend_forward(self._gram, xty, yty, start, barred, threshold, FORWARD_ROUNDS, PER_ROUND, self.limit)

    def _left_by(self, guide: int, sure: Array) -> tuple[Array, float]:
        """x r and r r, for the residual r of the guide. Remembered, as many barred sets leave the same probes."""
        key = guide, sure.tobytes()
        if key not in self._left:
            rest = project_off(self.guides[guide], new_axes(self.design.x[sure], self.design.covariates))
            self._left[key] = products(self.design.x, rest[None])[:, 0], float(rest @ rest)
        return self._left[key]

    def _around_sure(self, guide: int, barred: Array) -> Array:
        """The sure probes, and the scaled lasso's for what they leave of the guide."""
        sure = self._sure[guide][~np.isin(self._sure[guide], barred)]
        if len(sure) == self.limit:
            return sure
        closed, room = np.concatenate([barred, sure]), self.limit - len(sure)
        xty, yty = self._left_by(guide, sure)
        return np.concatenate([sure, self._lasso(xty, yty, closed, room)])

    @property
    def probes(self) -> Array:
        return np.unique(np.concatenate(self.parts))

    def without(self, barred: Array) -> list[Array]:
        """Each guide's part of T, selected afresh if it holds a barred probe."""
        return [
            self._select(guide, barred) if np.isin(part, barred).any() else part
            for guide, part in enumerate(self.parts)
        ]

    def _fitted(self, guide: int, part: Array) -> Array:
        values = self.guides[guide]
        if self.design.is_large:  # where the normal equations are ten times as quick
            rows = self.design.x[part].astype(float)
            return np.asarray(np.linalg.lstsq(rows @ rows.T, rows @ values, rcond=COLLINEAR)[0] @ rows)
        return np.asarray(values - project_off(values, new_axes(self.design.x[part], self.design.covariates)))

    def _index(self, guide: int, part: Array) -> Array:
        key = guide, part.tobytes()
        if key not in self._indices:
            self._indices[key] = _as_index(self._fitted(guide, part))
        return self._indices[key]

    def axes(self, parts: list[Array]) -> Array:
        """Orthonormal rows that span T, and the squares, cubes and products of the fitted indices."""
        indices = [self._index(guide, part) for guide, part in enumerate(parts) if len(part)]
        terms = _curves(self._of_covariates + indices, crossed=len(self.scores.leading) == 1) + self._products
        probes = self.design.x[np.unique(np.concatenate(parts))]
        return new_axes(np.vstack([probes, *terms[: self.design.df // DF_PER_TERM]]), self.design.covariates)

    @property
    def curves(self) -> Array:
        """For a test given all other probes: orthonormal curves of the fitted indices, and of the covariates' own.

        Each is orthogonal to the fitted values that it is made of, so that a probe in T loses nothing to it. It must
        not be so to any others: a probe that entered T by its chance likeness to a curve would then keep that.
        """
        if self._curves is None:
            covariates, leading = self.design.covariates, self.scores.leading
            fitted = [self._fitted(guide, part) for guide, part in enumerate(self.parts) if len(part)]
            indices: list[tuple[Array, list[Array]]] = [(index, []) for index in self._of_covariates]
            indices += [(_as_index(own), [own]) for own in fitted]
            terms = list(self._products)
            for count in (1, 2) if len(leading) == 1 else (1,):
                for chosen in combinations(indices, count):
                    linear = np.reshape([own for _, owns in chosen for own in owns], (-1, leading.shape[1]))
                    curves = _curves([index for index, _ in chosen], crossed=True)[4 * (count - 1) :]
                    terms += list(project_off(np.array(curves), new_axes(linear, covariates)))
            self._curves = new_axes(np.reshape(terms, (-1, leading.shape[1])), covariates)
        return self._curves

    def straightened(self) -> Scores:
        """The scores with the `curves` taken out of the leading ones, as far as T does not explain them.

        A linear model of them would otherwise give effects to probes that only follow those curves.
        """
        scores, covariates = self.scores, self.design.covariates
        linear = np.concatenate([covariates, new_axes(self.design.x[self.probes], covariates)])
        weights = np.linalg.lstsq(project_off(self.curves, linear).T, scores.leading.T, rcond=LEAST_CURVE)[0]
        leading = scores.leading - weights.T @ self.curves
        return scores._replace(trend=leading[0]) if scores.trend.any() else scores._replace(basis=leading)

    def frame(self, parts: list[Array]) -> tuple[Array, Frame]:
        """The axes that units are expressed in, and the scores in their terms."""
        design, conditioned = self.design, self.axes(parts)
        rows = np.vstack([self.scores.trend, self.scores.curvature, self.scores.basis])
        rows = rows - rows.mean(axis=1, keepdims=True)
        score_axes = new_axes(rows, np.concatenate([design.covariates, conditioned]))
        df, floors = design.df - len(conditioned), COLLINEAR * (rows**2).sum(axis=1)
        frame = Frame(rows.shape[1], len(conditioned), df, rows @ score_axes.T, floors)
        return np.concatenate([conditioned, score_axes]), frame

    def shared_frame(self, threads: int = 1) -> tuple[Array, Frame, Array]:
        """The frame of all units outside T, and every probe on its axes. Probes and groups both use it."""
        if self._shared is None:
            axes, frame = self.frame(self.parts)
            x = self.design.x
            if self.design.is_large:  # the axes no longer fit in the processor's cache
                blocks = thread_map(lambda span: x[span].astype(float) @ axes.T, spans(len(x), LARGE_BLOCK), threads)
            else:
                blocks = thread_map(lambda span: products(x[span], axes), spans(len(x), BLOCK), threads)
            self._shared = axes, frame, np.concatenate(blocks)
        return self._shared
