from itertools import pairwise

import numpy as np
import pytest
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score

from helpers import correlated, design_and_units
from sdaflow.common.arrays import Ragged
from sdaflow.config.analysis import Estimator
from sdaflow.demo import simulate_cohort
from sdaflow.stats.design import Units
from sdaflow.stats.groups import MODULE_CUTS, edge_search, first_components, group_targets, module_labels
from sdaflow.stats.neighbourhoods import (
    Neighbourhoods,
    Search,
    fit_neighbourhoods,
    most_correlated,
    search_all_pairs,
)


@pytest.fixture(scope="module")
def wide():
    return design_and_units(correlated(1700, 40), ranked=False)


@pytest.mark.parametrize(("part", "threads"), [(slice(None), 1), (slice(None), 3), (slice(800, 1600), 2)])
@pytest.mark.parametrize("copied", [False, True])
def test_top_k_against_a_full_sort(wide, part, threads, copied):
    design, units = wide
    strength = np.abs(np.corrcoef(design.x) - np.eye(1700))[part]
    found = most_correlated(design.x, design.x.copy() if copied else design.x, units.members, 9, part, threads)
    np.testing.assert_allclose(np.take_along_axis(strength, found, 1), -np.sort(-strength)[:, :9], atol=1e-6)


@pytest.mark.parametrize("estimator", [Estimator(), Estimator(True), Estimator(neighbour_screen="iterated")], ids=str)
def test_any_split_gives_the_same_bits(wide, estimator):
    whole = fit_neighbourhoods(*wide, estimator)
    parts = [
        fit_neighbourhoods(*wide, estimator, slice(*ends), threads=2)
        for ends in ((0, 5), (5, 5), (5, 900), (900, 1700))
    ]
    joined = Neighbourhoods.joined(parts)
    for ours, theirs in zip((*whole.probes, whole.weights), (*joined.probes, joined.weights), strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert not (whole.probes.values == whole.probes.owners).any()


@pytest.mark.parametrize("ends", [(0, 1700), (0, 5, 5, 900, 1700)])
def test_one_pass_serves_the_neighbourhoods_and_the_modules(wide, ends):
    design, search = wide[0], edge_search(wide[0])
    parts = [fit_neighbourhoods(*wide, Estimator(), slice(*it), threads=2, for_edges=search) for it in pairwise(ends)]
    edges = np.concatenate([part.edges for part in parts])
    np.testing.assert_array_equal(Neighbourhoods.joined(parts).weights, fit_neighbourhoods(*wide, Estimator()).weights)
    np.testing.assert_array_equal(module_labels(design, edges=edges), module_labels(design))
    strength = np.abs(np.corrcoef(design.x) - np.eye(1700))
    assert (np.take_along_axis(strength, edges, 1)[edges >= 0] > 0.2999).all()
    assert (strength > 0.3001).sum() <= (edges >= 0).sum() <= (strength > 0.2999).sum()


def test_searches_that_share_their_heaps_find_what_each_finds_alone(wide):
    given, searches = (wide[0].x, wide[0].x, wide[1].members), [Search(9), Search(14, floor=20), Search(5, floor=25)]
    for search, found in zip(searches, search_all_pairs(*given, searches, threads=2), strict=True):
        np.testing.assert_array_equal(found, search_all_pairs(*given, [search])[0])
        assert (found < 0).any() == bool(search.floor)


def test_groups_that_come_twice_get_the_neighbourhoods_that_they_have_alone(wide):
    design, pairs = wide[0], [[probe, probe + 1] for probe in range(1600)]
    members = Ragged.from_lists([*pairs, *pairs[5:100:3], [0, 1, 2]])
    units = Units(group_targets(design, members), members, np.zeros(len(members.sizes), np.uint32))
    whole = fit_neighbourhoods(design, units, Estimator())
    for unit in (8, 1601, 1632):
        alone = fit_neighbourhoods(design, units.take(np.array([unit])), Estimator())
        np.testing.assert_array_equal(whole.probes.row(unit), alone.probes.values)
    parts = [fit_neighbourhoods(design, units, Estimator(), slice(*it)) for it in pairwise((0, 0, 1590, 1610, 1633))]
    np.testing.assert_array_equal(Neighbourhoods.joined(parts).weights, whole.weights)


@pytest.mark.parametrize("neighbours", ["auto", "all"])
def test_a_group_is_conditioned_on_probes_outside_it(wide, neighbours):
    design, members = wide[0], Ragged.from_lists([range(8)])
    units = Units(group_targets(design, members), members, np.zeros(1, np.uint32))
    found = set(fit_neighbourhoods(design, units, Estimator(neighbours=neighbours)).probes.values)
    assert found & {8, 9} and not found & set(range(8))


def test_modules_agree_with_exact_average_linkage():
    design = design_and_units(simulate_cohort(150, 2500).values)[0]
    tree = linkage(squareform(1 - np.abs(np.corrcoef(design.x)), checks=False), "average")
    for cut, labels in zip(MODULE_CUTS, module_labels(design), strict=True):
        assert adjusted_rand_score(fcluster(tree, 1 - cut, "distance"), labels) > 0.97


@pytest.mark.parametrize("size", [1, 6, 60])
def test_the_first_component_is_scikit_learns(wide, size):
    rows = wide[0].x[:size]
    found = first_components(rows[None])[0]
    assert abs(np.corrcoef(found, PCA(1).fit_transform(rows.T.astype(float))[:, 0])[0, 1]) == pytest.approx(1)
    assert (rows @ found).sum() > 0 and found.var() == pytest.approx(1)
