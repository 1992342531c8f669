"""Every probe on its own, against limma and R's survival; and the findings that account for them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdaflow
from helpers import adata_of, correlated
from sdaflow.io.h5ad import write_adata
from sdaflow.stats.design import covariate_axes
from sdaflow.stats.marginal import covariance_shares, fit_probes, moderated_p_values, program_leaders

N, SHOWN = 60, ["p0", "p1", "p77"]
SURVIVAL = {"time": "time", "event": "event"}


def cohort(seed=0, n=N):
    """The variances differ between probes, and fall with the mean."""
    rng = np.random.default_rng(seed)
    x, means = correlated(200, n, seed, loading=0.3), rng.uniform(4, 12, 200)
    noise = np.random.default_rng([seed, 1]).standard_normal((6, n))
    adata = adata_of(
        means[:, None] + x * (np.exp(0.3 * rng.standard_normal(200)) * 4 / means)[:, None],
        score=(3 * x[0] + 2 * noise[0]).round(2),
        ill=np.where(2 * x[0] + noise[1] > 0, "yes", "no"),
        kind=np.array(["a", "b", "c"])[np.digitize(2 * x[0] + noise[2], [-1, 1])],
        time=np.exp(noise[3] / 2 - x[0]).round(3),
        event=noise[4] < 0.7,
        age=(60 + 8 * noise[5] + 3 * x[1]).round(),
        pair=np.arange(n) // 2,
        side=np.resize(["normal", "tumour"], n),
    )
    adata.obs_names = [f"{seed}-{at}x" for at in range(n)]
    return adata


def analyse(adata, outcome, **keys):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return sdaflow.analyse(adata, outcome, **{"groups": [], "answers": [], "threads": 1} | keys)


def shown(results):
    return results.associations.set_index("probe_id").loc[SHOWN]


# limma 3.54.1: topTable(eBayes(lmFit(x, model.matrix(~ covariate + outcome)))), its logFC and P.Value.
LIMMA = {
    "score": ([0.0774253, -0.013877, 0.00441006], [6.11725e-14, 0.485064, 0.650995]),
    "ill": ([0.523178, 0.108648, 0.0734309], [4.53479e-11, 0.456677, 0.303854]),
    "side": ([0.141451, -0.0329586, 0.035025], [0.073842, 0.83212, 0.651113]),
    "kind": ([0.549723, 0.0800049, -0.0266416], [7.26048e-13, 0.872399, 0.172724]),
}


@pytest.mark.parametrize("outcome", LIMMA)
def test_fold_changes_and_p_values_are_limmas(outcome):
    keys = {"matched_by": "pair"} if outcome == "side" else {"covariates": ["age"]}
    table, (changes, p_values) = shown(analyse(cohort(), outcome, **keys)), LIMMA[outcome]
    # For three classes, the contrast c - (a + b) / 2.
    assert table["log_fold_change:c" if outcome == "kind" else "log_fold_change"].tolist() == pytest.approx(
        changes, 1e-4
    )
    assert table["p_value"].tolist() == pytest.approx(p_values, rel=1e-3, abs=0)


def test_the_trend_for_counts_is_limmas():
    adata = cohort()
    terms, axes = np.array([adata.obs["ill"] == "yes"], float), covariate_axes(np.empty((0, N)))
    runs = [(run, adata.X[run]) for run in (slice(0, 25), slice(25, N))]
    p_values = moderated_p_values(fit_probes(runs, terms, axes), trend=True)[[0, 1, 77]]
    assert p_values == pytest.approx([6.76076e-11, 0.667735, 0.289457], rel=1e-4, abs=0)  # eBayes(trend = TRUE)


def test_hazard_ratios_are_those_of_coxph():
    """survival 3.5-3, on the probes' normal scores with a standard deviation of 1, given age."""
    table = shown(analyse(cohort(), SURVIVAL, covariates=["age"], transform="ranks"))
    assert table["estimate"].tolist() == pytest.approx([6.60403, 1.13218, 0.987752], rel=2e-3)
    assert np.log(table["p_value"]).tolist() == pytest.approx(
        np.log([4.63795e-09, 0.583128, 0.934061]), rel=0.01, abs=0.002
    )
    assert table["log_fold_change"].isna().all() and table["unit"].str.startswith("hazard ratio").all()


@pytest.mark.parametrize("pooled", [False, True])
@pytest.mark.parametrize("outcome", ["score", "ill", "kind", SURVIVAL], ids=str)
def test_a_probe_that_is_a_finding_has_one_estimate(outcome, pooled):
    adata = {"one": cohort(), "two": cohort(1)} if pooled else cohort(n=120)
    results = analyse(adata, outcome, covariates=["age"])
    finding, row = results.findings.iloc[0], results.associations.iloc[0]
    assert finding["lead_probe"] == row["probe_id"] == "p0" and row["explained_by"] == "F1"
    assert row[["estimate", "low", "high"]].tolist() == pytest.approx(
        finding[["estimate", "low", "high"]].tolist(), 1e-3
    )
    assert row["unit"] == finding["unit"] and len(results.associations) == 200


def test_a_pools_fold_change_is_in_log2_units_and_its_test_ignores_a_platforms_spread():
    one, two = cohort(), cohort(1)
    plain = shown(analyse({"one": one, "two": two}, "ill"))
    two.X = 3 * two.X - 16
    wide = shown(analyse({"one": one, "two": two}, "ill"))
    terms = np.column_stack(
        [np.repeat([1, 0], N), np.repeat([0, 1], N), np.r_[one.obs["ill"], two.obs["ill"]] == "yes"]
    )
    expected = np.linalg.lstsq(terms, np.r_[one.X[:, 0], two.X[:, 0]])[0][2]
    assert wide.loc["p0", "log_fold_change"] == pytest.approx(expected, 1e-4)
    assert np.log(wide["p_value"]).tolist() == pytest.approx(np.log(plain["p_value"]).tolist(), rel=0.05, abs=0.05)


def test_null_p_values_are_uniform_and_effects_are_found():
    rng = np.random.default_rng(0)
    values, terms = rng.standard_normal((12, 20_000)) * rng.lognormal(0, 0.3, 20_000), np.array([np.arange(12) % 2.0])
    values[:, :500] += 2 * terms.T
    p_values = moderated_p_values(fit_probes([(slice(12), values)], terms, covariate_axes(np.empty((0, 12)))))
    assert 0.008 < np.mean(p_values[500:] < 0.01) < 0.012 and np.mean(p_values[:500] < 0.01) > 0.6


@settings(max_examples=25)
@given(st.integers(0, 2**31), st.integers(1, 5))
def test_the_shares_of_a_mixture_of_the_parts_add_up_to_one(seed, count):
    rng = np.random.default_rng(seed)
    parts, weights, trend = rng.standard_normal((count, 30)), rng.standard_normal((3, count)), rng.standard_normal(30)
    shares = covariance_shares(weights @ parts, parts, trend)
    assert shares.sum(axis=1) == pytest.approx(1, abs=1e-4)
    assert shares == pytest.approx(weights * (parts @ trend) / (weights @ parts @ trend)[:, None], rel=1e-4)


def with_a_program(n=150, sign=1):
    """p0 to p59 rise with a factor, and p60 to p69 fall with it more closely. y falls with it, and has p150."""
    rng = np.random.default_rng(0)
    factor, x = rng.standard_normal(n), rng.standard_normal((300, n))
    x[:60] += 0.8 * factor
    x[60:70] -= 1.3 * factor
    return adata_of(x + 8, y=x[150] - sign * factor + 0.8 * rng.standard_normal(n))


def test_each_associated_probe_goes_to_the_finding_that_it_echoes(tmp_path):
    results = analyse(with_a_program(), "y", answers=["programs"])
    table, findings = results.associations.set_index("probe_id"), results.findings.set_index("finding_id")
    program = findings.index[findings["level"] == "program"][0]
    assert (table.loc[[f"p{at}" for at in range(70)], "explained_by"] == program).mean() > 0.9
    assert findings.loc[table.loc["p150", "explained_by"], "lead_probe"] == "p150"
    assert (table.query("q_value > 0.1")["explained_by"] == "").all()
    assert findings["accounts_for"].tolist() == [(table["explained_by"] == name).sum() for name in findings.index]
    write_adata(tmp_path / "results.h5ad", results.adata)
    pd.testing.assert_frame_equal(sdaflow.read_results(tmp_path / "results.h5ad").associations, results.associations)


@pytest.mark.parametrize(("sign", "name"), [(1, "few (up), many (down)"), (-1, "many (up), few (down)")])
def test_a_program_is_led_by_the_end_that_follows_the_outcome_and_named_in_its_terms(sign, name, tmp_path):
    sets = {"many": range(60), "few": range(60, 70)}
    lines = ["\t".join([title, "-", *(f"p{at}" for at in members)]) for title, members in sets.items()]
    (tmp_path / "sets.gmt").write_text("\n".join(lines))
    results = analyse(with_a_program(sign=sign), "y", answers=["programs"], gene_sets=str(tmp_path / "sets.gmt"))
    finding = results.findings.query("level == 'program'").iloc[0]
    assert int(finding["lead_probe"][1:]) in sets["few"] and finding["name"] == name
    assert finding["effect"] > 0 and finding["low"] > 0 and not finding["diffuse"]
    assert results.programs.set_index("program_id").loc[finding["source"], "effect"] == finding["effect"]
    assert np.corrcoef(results.scores[finding["finding_id"]], results.adata.obs["y"])[0, 1] > 0.4


@pytest.mark.parametrize(("weight", "diffuse"), [(0.35, True), (1.5, False)])
def test_a_program_whose_best_probes_keep_little_is_diffuse(weight, diffuse):
    rng = np.random.default_rng(0)
    program = rng.standard_normal(2000)
    x = (weight * program + rng.standard_normal((100, 2000))) / np.hypot(1, weight)
    trend = program + rng.standard_normal(2000)
    leaders, found = program_leaders(x, x @ program / 2000, program, trend, x @ trend)
    assert found == diffuse and len(leaders) == 20


def test_a_finding_that_shows_only_given_the_others_is_marked_and_comes_last():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((100, 200))
    signal = rng.standard_normal(200)
    x[0] = signal + 2 * x[1]  # p1 is only the noise in p0
    results = analyse(adata_of(x + 8, y=signal + 0.35 * x[50] + 0.5 * rng.standard_normal(200)), "y")
    findings = results.findings.set_index("lead_probe")
    assert findings["given_others"][["p0", "p50", "p1"]].tolist() == [False, False, True]
    assert findings["given_others"].is_monotonic_increasing
    assert results.effects["estimate"].tolist() == findings["estimate"].tolist()


def test_a_curve_shows_on_its_own():
    x = np.random.default_rng(0).standard_normal((100, 300))
    y = np.random.default_rng(1).standard_normal(300)
    x[0] += y**2 - (y**2 @ y) / (y @ y) * y
    finding = analyse(adata_of(x + 8, y=y), "y").findings.iloc[0]
    assert finding["lead_probe"] == "p0" and finding["low"] < 0 < finding["high"]
    assert finding["curved"] and not finding["given_others"]
