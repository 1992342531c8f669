"""Each option, on data where it makes the difference."""

import numpy as np
import pytest

from helpers import adata_of, correlated, write
from sdaflow import InputError, analyse, sda, sda_groups

METHODS = [{"method": "calibrated"}, {"method": "published", "statistic": "chi2"}]


def noise(seed, *shape):
    return np.random.default_rng([seed, 99]).standard_normal(shape)


def edge_list(pairs):
    return write("edges.tsv", "from\tto\n" + "".join(f"p{one}\tp{other}\n" for one, other in pairs))


@pytest.mark.parametrize("keys", METHODS, ids=str)
@pytest.mark.parametrize("categorical", [False, True])
def test_a_probe_that_tracks_a_covariate_is_dropped_once_it_is_named(keys, categorical):
    values, covariate = correlated(150, 250), np.arange(250) % 3 - 1.0
    values[0] += 3 * covariate
    y = 2 * covariate + values[50] + 0.5 * noise(0, 250)
    adata = adata_of(values, y=y, c=np.array(["a", "b", "c"])[np.arange(250) % 3] if categorical else covariate)
    assert sda(adata, "y", **keys).loc["p0", "p_value"] < 1e-5
    adjusted = sda(adata, "y", covariates=["c"], **keys)
    assert adjusted.loc["p0", "p_value"] > 0.01 and adjusted.index[0] == "p50"
    assert adjusted.loc["p50", "selected"] and not adjusted.loc["p0", "selected"]


def test_a_probe_is_conditioned_on_probes_that_the_prefilter_dropped():
    values = noise(1, 100, 300)
    values[1] = values[0] + 0.3 * values[1]
    adata = adata_of(values, y=values[0] + 0.3 * noise(2, 300))
    for keys in METHODS:
        screened, full = (sda(adata, "y", screen=screen, **keys) for screen in (1, "all"))
        assert list(screened.index[screened["tested"]]) == ["p0"]
        assert screened.loc["p0", "statistic"] == full.loc["p0", "statistic"]
        assert np.isnan(screened.loc["p1", "p_value"]) and screened.loc["p1", "q_value"] == 1


@pytest.mark.parametrize("keys", METHODS, ids=str)
@pytest.mark.parametrize("remedy", ["iterated", "network"])
def test_a_neighbour_that_correlation_cannot_see(here, keys, remedy):
    """p0 = p1 - p2 nearly, yet p0 and p2 are uncorrelated. Only given both is p0's own part visible."""
    values, own = noise(3, 300, 200), noise(4, 200)
    values[2] -= values[2] @ values[0] / (values[0] @ values[0]) * values[0]
    values[1] = values[0] + values[2]
    values[0] += 0.2 * own
    results = [
        analyse(adata_of(values, y=noise(5, 200)), "y", groups=[], **keys, **more).adata.uns["neighbourhoods"]
        for more in (
            {},
            {"neighbour_screen": "iterated"}
            if remedy == "iterated"
            else {"network": edge_list([(0, 1), (2, 0), *zip(range(3, 300), range(4, 300), strict=False)])},
        )
    ]
    plain, mended = (set(found["probes"][: found["offsets"][1]]) for found in results)
    assert 2 not in plain and {1, 2} <= mended


@pytest.mark.parametrize("keys", METHODS, ids=str)
def test_ridge_conditions_a_hub_on_more_neighbours_than_least_squares_can(here, keys):
    statistics = {"ridge": [], "least_squares": []}
    network = edge_list((0, other) for other in range(1, 81))
    for seed in range(4):
        values = noise(seed, 81, 120)
        values[0] = values[1:].sum(axis=0) + noise(seed + 10, 120)
        adata = adata_of(values, y=values[1:].sum(axis=0) + noise(seed + 20, 120))
        for fit, found in statistics.items():
            found.append(sda(adata, "y", network=network, neighbour_fit=fit, **keys).loc["p0", "effect"])
    # The hub is null, so its effect is what leaks from its neighbours.
    assert np.mean(statistics["ridge"]) < 0.6 * np.mean(statistics["least_squares"])


def test_the_adaptive_lasso_leaks_less_in_dense_neighbourhoods():
    leaks = {"lasso": [], "adaptive_lasso": []}
    for seed in range(12):
        values = noise(seed, 60, 200)
        values[0] = values[1:10].sum(axis=0) + 1.5 * noise(seed + 50, 200)
        adata = adata_of(values, y=values[1:10].sum(axis=0) + 0.5 * noise(seed + 100, 200))
        for fit, found in leaks.items():
            table = sda(adata, "y", method="published", neighbours="all", neighbour_fit=fit)
            found.append(table.loc["p0", "effect"])
    assert 0 < np.mean(leaks["adaptive_lasso"]) < 0.6 * np.mean(leaks["lasso"])


@pytest.mark.parametrize("basis", ["spline", "polynomial"])
@pytest.mark.parametrize("method", ["calibrated", "published"])
def test_a_smooth_basis_sees_a_curve_that_three_slices_miss(basis, method):
    y, values = np.linspace(-1, 1, 300), noise(6, 40, 300)
    values[0] += 4.8 * (y**3 - 0.55 * y)
    keys = {"method": method, "statistic": "chi2"}
    coarse = sda(adata_of(values, y=y), "y", slices=3, **keys).loc["p0", "p_value"]
    assert sda(adata_of(values, y=y), "y", slices=4, basis=basis, **keys).loc["p0", "p_value"] < 1e-8 < 1e-4 < coarse


@pytest.fixture
def stand_ins():
    values = correlated(300, 150, loading=0.3)
    values[:4] = values[0] + 0.05 * noise(7, 4, 150)
    adata = adata_of(values, y=values[:4].mean(axis=0) + noise(8, 150))
    adata.var["Symbol"] = ["X", "X", "X || Y", "X", *(f"G{at // 2}" for at in range(296))]
    return adata


@pytest.mark.parametrize("keys", METHODS, ids=str)
def test_probes_that_stand_in_for_each_other_are_found_as_a_group(here, stand_ins, keys):
    sets = write("paths.gmt", "hit\tabout\tx\tunknown\nmiss\t\tp10\tG20\nabsent\t\tnone\n")
    results = analyse(stand_ins, "y", groups=["modules", "genes", sets], **keys)
    assert (results.probes["p_value"][["p0", "p1", "p2", "p3"]] > 0.001).all()
    best = results.groups.groupby("kind").head(1).set_index("kind")
    assert list(best.index) == ["modules_0.5", "modules_0.3", "genes", "paths"]
    assert (best["members"] == "p0;p1;p2;p3").all() and best["selected"].all()
    assert results.groups.set_index("group_id")["members"][["Y", "miss"]].tolist() == ["p2", "p10;p44;p45"]


def test_default_groups_and_their_faults(here, stand_ins):
    assert set(sda_groups(stand_ins, "y")["kind"]) == {"modules_0.5", "modules_0.3", "genes"}
    with pytest.raises(InputError, match=r"No name in s\.gmt"):
        sda_groups(stand_ins, "y", groups=write("s.gmt", "a\tb\tnobody\n"))
    del stand_ins.var["Symbol"]
    with pytest.raises(InputError, match="needs gene symbols"):
        sda_groups(stand_ins, "y", groups="genes")


def test_a_matrix_without_modules():
    assert sda_groups(adata_of(noise(0, 20, 400), y=noise(1, 400)), "y").empty
