"""q-values, each the least false discovery rate at which a unit is selected, and the choice among many outcomes."""

from typing import NamedTuple

import numpy as np

from sdaflow.common.arrays import Array


def benjamini_hochberg(p_values: Array) -> Array:
    """q_(i) = min over k >= i of m p_(k) / k (Benjamini and Hochberg 1995). A missing p-value counts as 1."""
    p_values = np.nan_to_num(p_values, nan=1.0)
    order = np.argsort(p_values)[::-1]
    q_values = np.empty(len(order))
    q_values[order] = np.minimum.accumulate(p_values[order] * len(order) / np.arange(len(order), 0, -1))
    return np.minimum(q_values, 1)


def knockoff_q_values(scores: Array, knockoffs: int, offset: int) -> Array:
    """The estimate at t is (offset + #{score <= -t}) / knockoffs / #{score >= t}.

    One knockoff and no offset is the paper's threshold; several and an offset of 1 is Gimenez and Zou (2019).
    """
    winners = np.flatnonzero(scores > 0)
    winners = winners[np.argsort(scores[winners], kind="stable")]
    wins, losses = scores[winners], np.sort(-scores[scores < 0])
    false = offset + len(losses) - np.searchsorted(losses, wins)
    estimates = false / (knockoffs * (len(wins) - np.searchsorted(wins, wins)))
    q_values = np.ones(len(scores))
    q_values[winners] = np.minimum(np.minimum.accumulate(estimates), 1)
    return q_values


class SelectedOutcomes(NamedTuple):
    q_values: Array
    selected: Array
    fdr: float  # of each selected outcome's list


def select_outcomes(gates: Array, fdr: float) -> SelectedOutcomes:
    """Benjamini-Hochberg selects R of m outcomes by their `gates`, the p-values of there being anything to find.

    Lists at q R / m then hold q as their mean FDR (Benjamini and Bogomolov 2014).
    """
    q_values = benjamini_hochberg(gates)
    selected = q_values <= fdr
    # No selected gate lies above q R / m, but for rounding.
    return SelectedOutcomes(q_values, selected, float(np.max(gates[selected], initial=fdr * selected.mean())))
