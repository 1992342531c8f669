"""Warnings about a study's design, each also on innocent input."""

import numpy as np
import pytest
from scipy import stats

from helpers import account, cohort_of, correlated
from sdaflow.cohort.checks.design import design_warnings, gap_p_values
from sdaflow.cohort.normalization import normalize
from sdaflow.config.analysis import Question
from sdaflow.config.cohort import Normalization
from sdaflow.pipeline.slice_outcome import slice_outcome

N, P = 120, 100
ILL = np.arange(N) % 2
DX = np.array(["well", "ill"])[ILL]


@pytest.fixture
def rng():
    return np.random.default_rng(5)


@pytest.fixture
def values():
    return 8 + correlated(P, N)


def warned(adata, outcome="y", settings=None, **keys):
    cohort = normalize(adata, settings or Normalization())
    sliced = slice_outcome(cohort, Question(outcome, **keys))
    return {note.code: note for note in [*sliced.notes, *design_warnings(cohort, sliced)] if note.warning}


@pytest.mark.parametrize("label", [int, "F{}".format])
def test_twins_are_found_under_any_name(values, rng, label):
    pair = np.arange(N) // 2
    related, alike = values + rng.standard_normal((P, N))[:, pair], rng.standard_normal(N)[pair]
    y, names = alike + 0.5 * rng.standard_normal(N), list(map(label, pair))
    (note,) = warned(cohort_of(related, y=y, zyg=names)).values()
    assert "only 60 independent" in note.text and "`visits: {person: zyg}`" in note.text
    assert not warned(cohort_of(values, y=y, zyg=names))
    assert not warned(cohort_of(related, y=rng.standard_normal(N), zyg=names))


def test_a_score_or_a_subtype_that_moves_expression_is_no_family(values, rng):
    score, subtype = rng.integers(30, size=N), np.arange(N) % 6
    moved = values + rng.standard_normal((P, 1)) * score / 5
    assert not warned(cohort_of(moved, y=score + 6 * rng.standard_normal(N), adas=score))
    moved = values + rng.standard_normal((P, 6))[:, subtype]
    names = np.array(["basal", "luminal", "serous", "clear", "mixed", "mucinous"])[subtype]
    assert not warned(cohort_of(moved, y=DX, histology=names))
    assert list(warned(cohort_of(moved, y=DX, cage=[f"c{at}" for at in subtype]))) == ["dependent_samples"]


def test_single_cells_are_counted_by_donor(values, rng):
    for columns, told in (({"lib": [f"L{at % 8}" for at in range(N)]}, "only 8 independent"), ({}, "as donors")):
        adata = cohort_of(values, y=DX, **columns)
        adata.obs.index = ["".join(rng.choice(list("ACGT"), 16)) + "-1" for _ in range(N)]
        (note,) = warned(adata).values()
        assert note.code == "single_cells" and told in note.text


def test_a_repeated_person_gets_one_warning_with_the_fitting_remedy(values, rng):
    person = np.arange(N) // 2
    related = values + rng.standard_normal((P, N))[:, person]
    (within,) = warned(cohort_of(related, y=DX, patient=person)).values()
    (between,) = warned(cohort_of(related, y=DX[person], patient=person)).values()
    assert "`matched_by: patient`" in within.text
    assert "matched_by" not in between.text and "only 60 independent" in between.text


def test_gaps_are_tested_exactly(rng):
    gaps = rng.random((5, N)) < 0.05 + 0.2 * ILL
    tails = [stats.hypergeom.sf(row[ILL == 1].sum() - 1, N, N // 2, row.sum()) for row in gaps]
    np.testing.assert_allclose(gap_p_values(gaps, ILL[None]), 2 * np.array(tails))


@pytest.mark.parametrize("max_missing", [0.2, 0.7])
@pytest.mark.parametrize("y", [DX, ILL + np.linspace(0, 0.9, N)])
def test_a_probe_whose_gaps_follow_the_outcome_is_named(values, rng, y, max_missing):
    values[rng.random(values.shape) < np.linspace(0, 0.4, P)[:, None]] = np.nan
    assert not warned(cohort_of(values, y=y), settings=Normalization(max_missing=max_missing))
    values[7, ILL == 0] = np.nan
    found = warned(cohort_of(values, y=y), settings=Normalization(max_missing=max_missing))
    assert found["gaps_follow_outcome"].items == ["p7"]


def test_gaps_that_a_covariate_explains_are_no_result(values, rng):
    plate = np.where(rng.random(N) < 0.85, ILL, 1 - ILL)
    values[7, plate == 0] = np.nan
    assert warned(cohort_of(values, y=DX, plate=plate))
    assert not warned(cohort_of(values, y=DX, plate=plate), covariates=["plate"])


def test_a_loss_of_samples_that_follows_the_outcome(values, rng):
    bmi, lopsided = rng.normal(25, 3, N), (ILL == 0) & (np.arange(N) < 60)
    for y in (DX, ILL + rng.random(N)):
        found = warned(cohort_of(values, y=y, bmi=np.where(lopsided, np.nan, bmi)), covariates=["bmi"])
        assert len(found["loss_follows_outcome"].items) == 30
        assert not warned(cohort_of(values, y=y, bmi=np.where(np.arange(N) < 60, np.nan, bmi)), covariates=["bmi"])
        assert not warned(cohort_of(values, y=y, keep=~lopsided * 1), subset={"keep": "1"})
    values[:, lopsided] = np.nan
    assert "30 of 60 with 'well' and 0 of 60" in warned(cohort_of(values, y=DX))["loss_follows_outcome"].text


@pytest.mark.parametrize("classes", [2, 4])
def test_probes_that_were_chosen_by_the_outcome(rng, classes):
    y, noise = np.arange(N) % classes, rng.standard_normal((3000, N))
    strength = stats.f_oneway(*(noise[:, y == at] for at in range(classes)), axis=1).statistic
    names = np.array(list("abcd"))[y]
    assert list(warned(cohort_of(noise[np.argsort(-strength)[:P]], y=names))) == ["preselected_probes"]
    assert not warned(cohort_of(noise[:300] + 2 * rng.standard_normal((300, classes))[:, y], y=names))


def test_age_as_the_time_scale(values, rng):
    entry, years = rng.uniform(50, 70, N), rng.exponential(5, N)
    adata = cohort_of(values, age_in=entry, age_at_entry=entry, age_out=entry + years, years=years, died=ILL)
    found = warned(adata, {"time": "age_out", "event": "died"})
    assert "`entry: age_at_entry`" in found["delayed_entry"].text
    assert not warned(adata, {"entry": "age_at_entry", "time": "age_out", "event": "died"})
    for time in ("years", {"from": "age_at_entry", "to": "age_out"}):
        assert not warned(adata, {"time": time, "event": "died"})


def test_an_effect_that_differs_between_arms(values, rng):
    arm, noise = np.array(["drug", "placebo"])[ILL], rng.standard_normal(N)
    found = warned(cohort_of(values, y=(values[3] - 8) * (2 * ILL - 1) + noise, arm=arm), covariates=["arm"])
    assert found["treatment_arm"].items[0] == "p3" and "`modified_by: arm`" in found["treatment_arm"].text
    assert not warned(cohort_of(values, y=values[3] + 2 * ILL + noise, arm=arm), covariates=["arm"])


def test_methylation_is_left_as_it_is(rng):
    low, spread = (np.round(100 * rng.beta(*shape, (P, N))) for shape in ((2, 6), (0.5, 0.5)))
    by_id = cohort_of(low)
    by_id.var.index = [f"cg{at:08}" for at in range(P)]
    for adata in (by_id, cohort_of(spread), cohort_of(spread * 0.997)):
        normalized = normalize(adata, Normalization())
        np.testing.assert_array_equal(normalized.X, adata.X)
        assert "percentages" in account(normalized)
    assert normalize(cohort_of(low), Normalization()).scale == "counts"
