"""The outcome of an analysis with `modified_by`, which asks whose effect on another outcome differs by a column."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from sdaflow.common.arrays import Array
from sdaflow.outcomes.ordered import Ordered
from sdaflow.outcomes.outcome import Outcome, Slices
from sdaflow.stats.design import centred_within, crossed
from sdaflow.stats.effects import Effect
from sdaflow.stats.interactions import effect_of_term, modifier_groups
from sdaflow.stats.scores import Scores, point_latent


@dataclass(frozen=True, kw_only=True)
class Modified(Ordered):
    """`values` times `weights` are the modified outcome. An effect is that of a product with the modifier on `base`.

    Only its mean tells of a difference. Its ranks, its square and its slices also follow the shared effects, so the
    values as they are make the only score.

    Attributes
    ----------
    base : Outcome
    modifier : ndarray of shape (n_samples,)
        0 and 1 for two groups; otherwise numbers, or places among ordered levels.
    weights : ndarray of shape (n_samples,)
        The modified outcome's spread in each sample's group. The tests move it from the outcome to the probes.
    name : str
        The modifier's column.
    pair : tuple of str
        The names of two groups, the reference first. Otherwise empty.
    """

    base: Outcome
    modifier: Array
    weights: Array
    name: str
    pair: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        base: Outcome,
        values: Array,
        column: "pd.Series",
        spreads: Sequence[float] = (),
        first: "pd.Series | None" = None,
    ) -> Self:
        """From the modifier's column, and the weight of each of its `modifier_groups`.

        Its groups are numbered as in the `first` cohort's column, where that is another.
        """
        levels = pd.Index((column if first is None else first).drop_duplicates().sort_values().astype(object))
        is_coded = len(levels) == 2 and column.isin(levels).all()
        modifier = levels.get_indexer(column.astype(object)) if is_coded or column.dtype == "category" else column
        pair = tuple(it if isinstance(it, str) else f"{it:g}" for it in levels) if is_coded else ()
        modifier = np.array(modifier, float)
        weights = np.array(spreads)[modifier_groups(modifier)] if spreads else np.ones(len(modifier))
        name = str(column.name)
        return cls(values, strata=base.strata, base=base, modifier=modifier, weights=weights, name=name, pair=pair)

    @property
    def ratio_name(self) -> str | None:  # type: ignore[override]
        return self.base.ratio_name and f"ratio of {self.base.ratio_name}s"

    @property
    def unmodified(self) -> Outcome:
        return self.base

    @property
    def sample_weights(self) -> Array:
        return self.weights

    def take(self, samples: Array) -> Self:
        return replace(super().take(samples), base=self.base.take(samples))

    def _targets(self) -> Array:
        return (self.values * self.weights)[None]

    def curvature(self) -> Array:
        return np.zeros(len(self.values))

    def scores(self, labels: Array | None = None, slices: Slices = 5, basis: str = "slices") -> Scores:
        """The groups differ in their weights, so permutations stay within them."""
        strata = crossed(modifier_groups(self.modifier), self.stratum)
        trend = centred_within(self.stratum, self.values)
        latent = np.array(point_latent(trend))
        return Scores(trend, self.curvature(), trend[None], latent, strata=strata[None])

    def effects_of_each(self, rows: Array, covariates: Array, target: int = 0) -> Effect:
        """One fit a row, so it is for findings and not for every probe."""
        centred = self.modifier - self.modifier.mean()
        base = self.base.with_own_baselines(centred[None])
        each = [effect_of_term(base, row * centred, np.vstack([covariates, centred, row])) for row in rows]
        return Effect._make(np.array([own[at] for own in each]) for at in range(len(Effect._fields)))

    def effect(self, value: Array, covariates: Array, target: int = 0) -> Effect:
        return self.effects_of_each(value[None], covariates).each()[0]

    @property
    def contrast(self) -> str:
        if not self.pair:
            return f"for one more in {self.name}"
        return f"{self.name} = {self.pair[1]} against {self.pair[0]}"

    @property
    def title(self) -> str:
        return f"{self.base.title} as modified by {self.name}"

    @property
    def trend_name(self) -> str:
        return f"Residual of {self.base.title}, times the centred {self.name}"

    @property
    def target_names(self) -> list[str]:
        return self.base.target_names

    @property
    def counts_text(self) -> str:
        return self.base.counts_text

    @property
    def direction_names(self) -> list[str]:
        where = f"where {self.name} is {self.pair[1] if self.pair else 'higher'}"
        return [f"effect more negative {where}", "no clear difference", f"effect more positive {where}"]

    @property
    def model_name(self) -> str:
        errors = "" if self.ratio_name else " and robust errors (MacKinnon and White 1985)"
        return f"{self.base.model_name}, with a product term for {self.name}{errors}"

    def unit(self, target: int = 0) -> str:
        return f"{self.ratio_name or f'difference in {self.base.unit()}'} ({self.contrast})"

    def effect_title(self, target: int = 0) -> str:
        return self.unit()

    def scoring_text(self, count: int, basis: str = "slices", published: bool = False) -> str:
        return (
            f"To find effects that differ by {self.name}, the outcome's residual given the covariates and the probes "
            f"with a shared effect was multiplied by the centred {self.name}, and that product was analysed as the "
            "outcome (after Tian et al. 2014)."
        )
