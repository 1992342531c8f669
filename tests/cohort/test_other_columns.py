"""Columns that nobody named."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sdaflow
from helpers import adata_of, cohort_of, correlated, write_study
from sdaflow.cli.check import check_study
from sdaflow.cohort.checks.confounders import link_of
from sdaflow.cohort.checks.sheet import could_confound, kind_of, read_column, read_sheet_columns
from sdaflow.config.study import Study
from sdaflow.report.page import write_report
from sdaflow.stats.design import Design, covariate_axes, normal_scores, project_off, spectrum_of
from sdaflow.stats.ridge import left_out_prediction
from sdaflow.stats.scores import indicators
from sdaflow.validation.confounding import confounding_study

N = 90


def least_squares(y, *terms):
    model = np.vstack([np.ones(len(y)), *terms]).T
    return y - model @ np.linalg.lstsq(model, y, rcond=None)[0], len(y) - np.linalg.matrix_rank(model)


def f_test(y, added, *terms):
    (before, df_before), (after, df) = least_squares(y, *terms), least_squares(y, added, *terms)
    return stats.f.sf((before @ before / (after @ after) - 1) * df / (df_before - df), df_before - df, df)


@pytest.mark.parametrize("labels", [False, True])
def test_a_link_is_that_of_least_squares_on_the_known_samples(labels):
    rng = np.random.default_rng(0)
    column = rng.integers(5, size=N).astype(float)
    covariates = np.array([rng.standard_normal(N), column == 1])
    y = 0.3 * column + covariates[0] + rng.standard_normal(N)
    predicted = y + 0.3 * column + rng.standard_normal(N)
    column[:9] = np.nan
    link = link_of(column, labels, y[None], covariate_axes(covariates), predicted[None])

    y, predicted, covariates = y[9:], predicted[9:], covariates[:, 9:]
    added = indicators(column[9:]) if labels else normal_scores(column[9:])
    assert link.outcome_p_value == pytest.approx(f_test(y, added, covariates))
    assert link.expression_p_value == pytest.approx(f_test(predicted, added, covariates, y))
    (before, df_before), (after, df) = least_squares(y, covariates), least_squares(y, added, covariates)
    assert link.share_left == pytest.approx(after @ predicted / df / (before @ predicted / df_before))


def test_three_classes_against_numbers_is_the_analysis_of_variance():
    classes = np.arange(N) % 3
    column = normal_scores(np.random.default_rng(0).standard_normal(N) + 0.4 * classes)
    link = link_of(column, False, indicators(classes), covariate_axes(np.empty((0, N))))
    assert link.outcome_p_value == pytest.approx(stats.f_oneway(*(column[classes == at] for at in range(3))).pvalue)


def test_a_left_out_prediction_does_not_see_the_samples_own_outcome(monkeypatch):
    monkeypatch.setattr("sdaflow.stats.ridge.LEFT_OUT_PENALTIES", [1.0])
    axes = covariate_axes(indicators(np.arange(N) // 2))
    spectrum = spectrum_of(Design(project_off(correlated(50, N), axes), axes))
    y = np.random.default_rng(0).standard_normal((1, N))
    first, second = (left_out_prediction(spectrum, y + change * np.eye(N)[0])[0] for change in (0, 5))
    assert first[0] == pytest.approx(second[0], abs=1e-6) and np.abs(first - second).max() > 0.1


KINDS = {
    "technical": "Affy Plate,batch2,Sentrix_ID,RIN,260/280,YearofCollection,scan_date,SITE,seq_depth,PMI,center:ch1",
    "age": "AGE,age_at_initial_pathologic_diagnosis,age (days),Age in years,date_of_birth",
    "sex": "PTGENDER,Sex,gender:ch1,is_male",
    "tissue": "tissue,primarysite,cell type,tumor_site,brain_region",
    "ancestry": "race,self_reported_ethnicity,population,genotype_PC3",
    "other": "ADAS13,platelets,stage,tumor_depth,date_of_death,last_visit_date,hospital_days,lab_glucose,study_arm,"
    "metastatic_site,age_acceleration,sex_hormone_level,well_differentiated,tissue_factor,died_in_hospital",
}


@pytest.mark.parametrize("kind", KINDS)
def test_kinds(kind):
    assert {name: kind_of(name) for name in KINDS[kind].split(",")} == dict.fromkeys(KINDS[kind].split(","), kind)


def test_an_age_at_death_is_an_alias_only_of_survival():
    assert could_confound("age_at_death", "age", "braak", False)
    assert not could_confound("age_at_death", "age", "months", True)
    assert not could_confound("age_group", "age", "Age", False)


@pytest.mark.parametrize(
    ("name", "cells", "values", "levels"),
    [
        ("x", ["1.5", "NA", "-99", "2"], [1.5, np.nan, np.nan, 2], []),
        ("x", ["1,5", "2,25", ">9", ""], [1.5, 2.25, 9, np.nan], []),
        ("plate", [10, 2, 2, -99], [1, 0, 0, np.nan], ["2", "10"]),
        ("stage", ["1a", "1b", "2a", "1A"], [0, 1, 2, 0], ["1a", "1b", "2a"]),
        ("x", ["1970-01-03", "1970-01-02", "", "1970-02-01"], [2, 1, np.nan, 31], []),
    ],
)
def test_any_column_is_read(name, cells, values, levels):
    column = read_column(pd.Series(cells, name=name), ["-99"])
    np.testing.assert_array_equal(column.values, values)
    assert column.levels == levels


def test_ids_and_constants_are_no_columns():
    sheet = pd.DataFrame({"id": list("abc"), "same": 1, "empty": None, "flag": [True, False, True]})
    assert [column.name for column in read_sheet_columns(sheet)] == ["flag"]


def study(agreement=0.8, shift=1.0, **columns):
    """The plates differ, and no probe informs the diagnosis."""
    rng = np.random.default_rng(1)
    ill = np.arange(N) % 2
    plate = np.where(rng.random(N) < agreement, ill, 1 - ill)
    values = correlated(60, N) + shift * rng.standard_normal((60, 1)) * plate
    made = {name: make(ill, plate) for name, make in columns.items()}
    return adata_of(values, dx=np.array(["well", "ill"])[ill], rin=rng.normal(7, 1, N), **made)


def analysed(adata, outcome="dx", **keys):
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        results = sdaflow.analyse(adata, outcome, **{"groups": [], "answers": [], "threads": 1} | keys)
    return results, [str(warning.message) for warning in raised if warning.category is UserWarning]


def the_plate(ill, plate):
    return plate + 1


@pytest.mark.parametrize("keys", [{"answers": ["prediction"]}, {}, {"method": "published"}])
def test_a_plate_that_follows_the_outcome_is_named_with_its_remedy(keys):
    results, raised = analysed(study(plate=the_plate), covariates=["rin"], **keys)
    ((name, kind, *_, share_left, warned),) = results.other_columns.to_numpy()
    assert (name, kind, warned) == ("plate", "technical", True) and share_left < 0.3
    assert len(raised) == 1 and "`covariates: [rin, plate]` and `categorical: [plate]`" in raised[0]


def test_the_remedy_settles_it_and_a_plate_without_effect_needs_none():
    assert not analysed(study(plate=the_plate), covariates=["plate"])[1]
    assert not analysed(study(shift=0, plate=the_plate))[1]
    assert not analysed(study(agreement=0.5, plate=the_plate))[1]


def test_a_plate_that_is_the_outcome_cannot_be_told_from_it():
    (text,) = analysed(study(agreement=1, plate=the_plate))[1]
    assert "cannot be told apart" in text and "covariates" not in text


def test_the_outcome_by_other_names_is_listed_and_draws_no_warning():
    aliases = {
        "severity": the_plate,
        "tissue": lambda ill, _: np.array(["adjacent normal", "tumour"])[ill],
        "cohort": lambda ill, _: np.array(["well adults", "ill adults"])[ill],
        "sample_type_code": lambda ill, _: np.array(["11", "01"])[ill],
    }
    results, raised = analysed(study(agreement=1, **aliases))
    assert not raised and set(results.other_columns.query("outcome_p_value < 1e-9")["column"]) == set(aliases)
    values = correlated(60, N)
    years = values[:20].sum(axis=0)
    assert not analysed(adata_of(values, years=years, age=12 * years), "years")[1]


def test_check_warns_from_the_sheet_alone(here):
    for agreement, expected in ((0.8, ["column_follows_outcome"]), (1, ["inseparable_column"]), (0.5, [])):
        write_study(here, study(agreement, plate=the_plate), {"a": {"outcome": "dx"}})
        notes = check_study(Study.read(here / "study.yaml")).sections["Analysis 'a'"]
        assert [note.code for note in notes if note.warning] == expected


def test_the_report_draws_each_column_that_is_warned_of(tmp_path):
    adata = study(plate=the_plate, age=lambda _, plate: 60 + 20 * plate + np.arange(N) % 13)
    write_report(analysed(adata)[0], "a", tmp_path / "report.html", tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert page.index("could explain the result") < page.index('id="findings"')
    assert "The prediction by plate" in page and "The prediction by age" in page and "The prediction by rin" not in page


def test_thirty_unrelated_columns_seldom_warn_and_a_confounding_plate_does():
    cohort = cohort_of(correlated(30, 120))
    assert confounding_study("unrelated", cohort, 20)[["run_warns", "check_warns"]].to_numpy().mean() <= 0.05
    assert confounding_study("confounded", cohort, 1)["run_warns"].filter(like="40%").all()
