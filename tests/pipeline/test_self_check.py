import numpy as np
import pandas as pd
import pytest
from scipy import stats

from helpers import adata_of, correlated, scores_of
from sdaflow import analyse
from sdaflow.common.arrays import Ragged
from sdaflow.pipeline import discovery
from sdaflow.pipeline import self_check as checking
from sdaflow.pipeline.findings import Selection, selections_of
from sdaflow.stats.planting import Trial, permuted_outcome, plan_trials, proportion


@pytest.fixture(scope="module")
def adata():
    return adata_of(correlated(1200, 200, block=40), y=np.random.default_rng(1).poisson(4, 200))


@pytest.mark.parametrize("screen", ["all", 300])
def test_the_default_passes_has_power_and_is_unchanged_by_the_check(adata, screen):
    checked, plain = (analyse(adata, "y", groups=[], answers=[], screen=screen, self_check=on) for on in (True, False))
    pd.testing.assert_frame_equal(checked.probes, plain.probes, check_exact=True)
    check = checked.self_check
    assert check["passed"] and not plain.self_check
    assert check["power"][0]["value"] < 0.3 < 0.7 < check["power"][-1]["value"]
    assert 0.03 < check["detectable_share"] < 0.22


@pytest.mark.parametrize(("n", "p"), [(4000, 100), (600, 40)])
def test_a_sound_analysis_of_few_probes_passes(n, p):
    """Half of the variance, spread over so few, would be real effects that count as false."""
    adata = adata_of(correlated(p, n), y=np.random.default_rng(1).standard_normal(n))
    check = analyse(adata, "y", groups=[], answers=[], self_check=True, threads=1).self_check
    assert check["passed"] and check["background_runs"] == 10 and check["power"][-1]["value"] > 0.3


def test_the_published_method_fails_with_a_prefilter(adata):
    check = analyse(adata, "y", method="published", screen=48, self_check=True).self_check
    assert not check["passed"] and check["false_alarm"]["value"] > 0.4


def test_permuted_outcomes_keep_their_values_and_follow_the_planted_probes(adata):
    scores = scores_of(adata.obs["y"].to_numpy())
    x = np.random.default_rng(0).standard_normal((50, 200))
    permuted, (probes, _) = permuted_outcome(x, x, scores, Trial(0.2, 0), 1, 1)
    assert sorted(permuted.trend) == sorted(scores.trend)
    assert np.mean(np.corrcoef(permuted.trend, x[probes])[0, 1:] ** 2) == pytest.approx(0.2, abs=0.05)


@pytest.mark.parametrize("hits", [0, 2, 6, 7, 20])
def test_proportions_match_scipy(hits):
    found = proportion(hits, 20, 0.1)
    assert (found.low, found.high) == pytest.approx(tuple(stats.binomtest(hits, 20).proportion_ci()))
    assert found.too_high == (stats.binomtest(hits, 20, 0.1, "greater").pvalue < 0.01)


def test_leaving_out_the_knockoffs_that_cannot_matter_changes_no_rate(adata, monkeypatch):
    """Below the bound, the best of 100 knockoffs must still have its law, on which every q-value rests."""
    knockoffs = []

    def discover_and_keep(*arguments, **options):
        found = discovery.discover(*arguments, **options)
        knockoffs.append(found.probes.evidence["knockoff_p"])
        return found

    def check():
        power = analyse(adata, "y", groups=[], answers=[], self_check=True, self_check_runs=12).self_check["power"]
        drawn = np.concatenate(knockoffs)
        knockoffs.clear()
        return [row["value"] for row in power], drawn

    monkeypatch.setattr(checking, "discover", discover_and_keep)
    power, every = check()
    monkeypatch.setattr(discovery, "LARGEST_BOUND", 1)
    monkeypatch.setattr(discovery, "CONTENDERS", 3.6)
    rare_power, rare = check()
    assert rare.max() == pytest.approx(0.003) and every.max() > 0.02
    for bound, tolerance in ((0.0029, 0.05), (0.0003, 0.15)):  # over three standard errors, with 28,800 probes
        assert (rare < bound).mean() == pytest.approx((every < bound).mean(), rel=tolerance)
    np.testing.assert_allclose(rare_power, power, atol=0.1)


def test_the_check_judges_the_list_of_findings(adata, monkeypatch):
    """With no list, nothing is found, whatever the kinds select."""
    monkeypatch.setattr(checking, "findings_at", lambda *_: [])
    check = analyse(adata, "y", groups=[], answers=[], self_check=True, self_check_runs=4).self_check
    assert [row["value"] for row in check["power"]] == [0] * 4 and check["kinds"]["probes"]["runs"] == 4


def test_planted_probes_are_stronger_where_cases_are_rare():
    adata = adata_of(correlated(30, 1200), y=np.arange(1200.0), ill=np.arange(1200) < 60)
    numbers, rare = (
        analyse(adata, name, groups=[], answers=[], self_check=True, self_check_runs=4).self_check["power"][-1]
        for name in ("y", "ill")
    )
    assert (numbers["share"], rare["share"]) == (0.055, 0.22) and min(numbers["value"], rare["value"]) >= 0.5


def test_every_strength_is_planted_on_both_scales():
    planted = [trial for trial in plan_trials(20, 200, 5000) if trial.share]
    assert len(set(planted)) == 16
    values = np.random.default_rng(0).lognormal(0, 1.5, (4, 2000))
    scores, ranked = scores_of(np.arange(2000.0)), stats.norm.ppf(stats.rankdata(values, axis=1) / 2001)

    def explained(by, on_values):
        permuted, _ = permuted_outcome(ranked, values, scores, Trial(0.22, 0, on_values), 1, 1)
        return np.sum(np.corrcoef(permuted.trend, by)[0, 1:] ** 2)

    assert explained(ranked, False) > explained(values, False) + 0.2
    assert explained(values, True) > explained(ranked, True) + 0.05


def test_each_kind_is_checked_and_a_failing_one_is_named(adata, monkeypatch):
    def with_everything_a_signal(found, signals=None):
        wrong = Selection(Ragged.from_lists([[probe] for probe in range(30)]), np.zeros(30), np.zeros(30))
        return selections_of(found) | ({"signals": wrong} if signals else {})

    monkeypatch.setattr(checking, "selections_of", with_everything_a_signal)
    check = analyse(adata, "y", answers=["signals"], self_check=True, self_check_runs=6).self_check
    assert set(check["kinds"]) == {"probes", "modules_0.5", "modules_0.3", "signals"}
    assert check["failed"] == ["signals"] and not check["passed"]
    assert check["kinds"]["signals"]["runs"] == 4 and check["background_runs"] == 3


def test_a_background_follows_the_matrixs_broad_patterns():
    x, scores = correlated(400, 200, block=100), scores_of(np.arange(200.0))
    patterns = np.linalg.svd(x, full_matrices=False)[2][:4]

    def share_in_patterns(background):
        permuted = [permuted_outcome(x, x, scores, Trial(0.01, 0.5 * background), 1, at)[0].trend for at in range(20)]
        return np.mean([np.sum((patterns @ trend) ** 2) / (trend @ trend) for trend in permuted])

    assert share_in_patterns(True) > 3 * share_in_patterns(False)
