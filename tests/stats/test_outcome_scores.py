from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from helpers import correlated, scores_of
from sdaflow.outcomes.classes import Classes
from sdaflow.stats import marginal, scores
from sdaflow.stats.scores import equal_slices, slices_at, survival_slices


@given(st.lists(st.integers(0, 9), min_size=6, max_size=60), st.integers(2, 5))
def test_slices_keep_ties_together_and_are_as_equal_as_possible(values, count):
    values = np.array(values)
    labels = equal_slices(values, count)
    assert all(len(set(labels[values == value])) == 1 for value in values)
    assert (np.diff(labels[np.argsort(values)]) >= 0).all()
    cuts = (cut for size in range(count) for cut in combinations(np.unique(values)[:-1], size))
    sizes = [np.bincount(np.searchsorted(cut, values)) for cut in cuts]
    assert (np.bincount(labels) ** 2).sum() == min((size**2).sum() for size in sizes if size.min() >= 3)


def test_a_score_with_a_ceiling_still_gives_five_slices():
    values = np.repeat([30, 29, 28, 27, 26, 24, 20], [120, 60, 45, 30, 20, 15, 10])
    assert list(np.bincount(equal_slices(values, 5))) == [45, 30, 45, 60, 120]


def test_many_distinct_values_beside_a_floor():
    values = np.maximum(np.arange(5000), 2000)
    np.testing.assert_allclose(np.bincount(equal_slices(values, 4)), [2001, 1000, 1000, 1000], atol=10)


def test_many_distinct_values_are_cut_at_their_quantiles():
    values = np.random.default_rng(0).permutation(5000)
    assert np.array_equal(equal_slices(values, 5), values // 1000)


def test_a_boundary_belongs_to_the_slice_below():
    assert list(slices_at(np.array([23, 24, 25, 30]), np.array([28, 24]))) == [0, 0, 1, 2]


def test_survival_slices_never_mix_events_and_censored():
    time, event = np.arange(100.0), np.arange(100) % 5 < 3
    labels = survival_slices(time, event, 5)
    assert set(labels[event]) == {0, 1, 2} and set(labels[~event]) == {3, 4}


@pytest.mark.parametrize("kind", ["spline", "polynomial"])
def test_a_smooth_basis_spans_cubics_of_the_ranks(kind):
    values = np.random.default_rng(0).exponential(size=80)
    basis, cubic = scores.smooth_basis(values, 6, kind), stats.rankdata(values) ** 3
    assert np.linalg.matrix_rank(basis) == 6
    np.testing.assert_allclose(np.linalg.lstsq(basis.T, cubic)[0] @ basis, cubic, atol=1e-5)


def test_marginal_tests_match_scipy_with_ties():
    values = correlated(20, 60).round()
    y, ranks = np.round(values[0] + values[19]), marginal.standardised_ranks(values)
    expected = np.array([stats.spearmanr(row, y) for row in values]).T
    np.testing.assert_allclose(marginal.marginal_association(ranks, scores_of(y)), expected, rtol=1e-4, atol=1e-7)
    classes = np.arange(60) % 3
    kruskal = [stats.kruskal(*(row[classes == c] for c in range(3))).pvalue for row in values]
    np.testing.assert_allclose(
        marginal.marginal_association(ranks, Classes(classes, len(set(classes))).scores(classes)).p_value,
        kruskal,
        rtol=1e-5,
    )


def test_the_prefilter_keeps_the_strongest_and_its_reference_ignores_the_outcome():
    keys, p_values = np.arange(3000, dtype=np.uint32), np.linspace(0, 1, 3000)
    one, other = (
        marginal.prefilter(marginal.Marginal(p, p), 50, keys, 1, controlled=True) for p in (p_values, p_values[::-1])
    )
    assert list(np.flatnonzero(one.tested)) == list(range(50))
    assert one.reference.sum() == 1000 and (one.reference == other.reference).all()
