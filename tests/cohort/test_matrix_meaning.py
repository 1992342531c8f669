"""What a matrix and its ids mean: scale, orientation, copies, barcodes and repeated rows."""

import numpy as np
import pandas as pd
import pytest

from helpers import account, adata_of, cohort_of, correlated, load, write, write_study
from sdaflow import InputError
from sdaflow.cli.check import run_check
from sdaflow.cohort.checks.matrix import sex_mismatches
from sdaflow.cohort.normalization import normalize
from sdaflow.config.analysis import Question
from sdaflow.config.cohort import Normalization
from sdaflow.io import limits
from sdaflow.io.ids import without_version
from sdaflow.pipeline.slice_outcome import slice_outcome

N, P = 60, 120
GROUP = np.arange(N) % 2


@pytest.fixture
def logs():
    return np.random.default_rng(1).normal(8, 1.5, (P, 1)) + 0.5 * correlated(P, N, loading=0.3)


def warnings_of(*parts):
    return [note for part in parts for note in part.notes if note.warning]


def analysed(values, **settings):
    cohort = normalize(cohort_of(values, y=GROUP), Normalization(**settings))
    return cohort, slice_outcome(cohort, Question("y"))


def test_estimated_counts_are_corrected_for_depth(logs):
    counts = np.round(2**logs * (1 + GROUP))
    counts[::2] += np.random.default_rng(0).random((P // 2, N)).round(3)
    cohort, sliced = analysed(counts)
    assert "estimated counts" in account(cohort) and not warnings_of(cohort, sliced)
    assert abs(cohort.X[GROUP == 1].mean() - cohort.X[GROUP == 0].mean()) < 0.05


@pytest.mark.parametrize("written", ["{:.1f}", "{:.4g}"])
def test_rounded_intensities_are_no_counts(logs, written):
    assert analysed(np.vectorize(lambda value: float(written.format(value)))(2**logs))[0].scale == "intensity"


@pytest.mark.parametrize("unlog", [False, True])
def test_levels_that_follow_the_outcome_are_warned_of_until_mended(logs, unlog):
    values = 2 ** (logs + 0.5 * GROUP) if unlog else logs + 0.5 * GROUP
    [warning] = warnings_of(*analysed(values))
    assert "overall levels differ and follow 'y'" in warning.text and "normalize.quantile" in warning.text
    assert not warnings_of(*analysed(values, quantile=True))


def test_unrelated_levels_and_two_sided_programs_are_not_warned_of(logs):
    assert not warnings_of(*analysed(logs + np.arange(N) // 2 % 2))
    assert not warnings_of(*analysed(logs + 2 * np.resize([1, 1, 1, -1, -1], (P, 1)) * GROUP))


def test_zeros_far_below_all_intensities_are_missing(logs):
    values = np.round(2 ** (logs + 16))
    values[0, :30], values[1, :3] = 0, 0
    cohort = analysed(values)[0]
    assert cohort.scale == "intensity" and "p0" not in cohort.var_names and cohort.X.min() > 15
    assert analysed(values, zeros="measured")[0].X.min() == 0
    assert "normalize.zeros" in warnings_of(analysed(np.log2(values + 1))[0])[0].text
    assert analysed(np.log2(values + 1), zeros="missing")[0].X.min() > 15


@pytest.mark.parametrize("few", [0, N])
def test_copied_samples_are_named(logs, monkeypatch, few):
    monkeypatch.setattr("sdaflow.cohort.checks.matrix.FEW_POINTS", few)
    logs[:, 7], logs[:, 40] = logs[:, 2], logs[:, 11].round(2)
    logs[:, 50] = logs[:, 20] + 0.1 * np.random.default_rng(2).standard_normal(P)
    assert [note.items for note in warnings_of(analysed(logs)[0])] == [["S2 = S7", "S11 = S40"]]


@pytest.mark.parametrize("is_sum", [False, True])
def test_a_probe_called_total_goes_only_if_it_is_the_sum_and_then_with_a_warning(logs, is_sum):
    made = cohort_of(np.vstack([logs, logs.sum(axis=0) if is_sum else logs[0] + logs[1]]))
    made.var.index = [*made.var_names[:-1], "Total"]
    cohort = normalize(made, Normalization())
    assert ("Total" in cohort.var_names) != is_sum and cohort.scale == "log"
    assert [note.items for note in warnings_of(cohort)] == [["Total"]] * is_sum


def one_table(logs, **clinical):
    genes = pd.DataFrame(logs.T.round(3)).add_prefix("G")
    pd.concat([pd.DataFrame(clinical), genes], axis=1).rename(index="s{}".format).to_csv("t.csv", index_label="id")
    return "t.csv"


def test_clinical_columns_among_the_probes_are_named_and_do_not_tip_the_scale(here, logs):
    clinical = {"bmi": 22.5 + np.arange(N) / 7, "q17": GROUP, "ldh": 300.5 + 3.1 * np.arange(N)}
    cohort = normalize(load(one_table(logs, **clinical)), Normalization())
    assert [note.items for note in warnings_of(cohort)] == [list(clinical)] and cohort.scale == "log"
    moved = load({"path": "t.csv", "sample_columns": list(clinical)})
    assert moved.X.shape == (N, P) and not warnings_of(moved)


def test_a_table_with_its_outcome_has_the_samples_along_it(here, logs):
    assert load(one_table(logs[:20], arm=np.array(["a", "b"])[GROUP])).X.shape == (N, 20)
    assert load({"path": one_table(logs[:20], q1=GROUP), "sample_columns": "q1"}).X.shape == (N, 20)
    assert load(one_table(logs[:20], gene_biotype=np.array(["a", "b"])[GROUP])).X.shape == (20, N)


def test_too_many_samples_are_refused_as_such(here, logs, monkeypatch):
    monkeypatch.setattr(limits, "MAX_SAMPLES", 50)
    sheet = write("s.csv", "id,y\n" + "".join(f"s{at},{at}\n" for at in range(N)))
    with pytest.raises(InputError, match="20 probes and 60 samples"):
        load(one_table(logs[:20]), sheet)


@pytest.mark.parametrize(
    ("columns", "ids", "warned"),
    [
        *(
            ({name: np.arange(N) // 2}, None, True)
            for name in ("USUBJID", "Patient No.", "case_submitter_id", "donorID")
        ),
        ({"patient": GROUP, "case": np.arange(N) % 5, "patient_age": np.arange(N) // 2}, None, False),
        ({"subject": ["Unknown"] * 5 + list(map(str, range(N - 5)))}, None, False),
        ({}, [f"P{at // 2}_{('pre', 'post')[at % 2]}" for at in range(N)], True),
        ({}, [f"A{at // 3:03}V{at % 3}" for at in range(N)], True),
        ({}, [f"1{at // 2:02}-{at % 2}" for at in range(N)], True),
        ({}, [f"{('case', 'control')[at % 2]}_{at // 2}" for at in range(N)], False),
        ({}, [f"P{at}_{('pre', 'post')[at % 2]}" for at in range(N)], False),
        ({}, [f"plate{at // 12}_D{at % 12}" for at in range(N)], False),
    ],
)
def test_repeated_people(columns, ids, warned):
    made = cohort_of(np.zeros((1, N)), y=np.arange(N), **columns)
    made.obs.index = ids or made.obs_names
    assert len(warnings_of(slice_outcome(made, Question("y")))) == warned


def loaded(ids, sheet):
    pd.DataFrame(correlated(80, len(ids)), columns=ids).rename(index="g{}".format).to_csv("m.csv", index_label="gene")
    pd.DataFrame(sheet).to_csv("s.csv", index=False)
    return load("m.csv", "s.csv")


PATIENTS = [f"TCGA-AB-{at:04}" for at in range(20)]


@pytest.mark.parametrize(("end", "mark"), [("A-11R-A000-07", "-"), ("", "-"), ("A", ".")])
def test_barcodes_meet_their_patients_and_tumours_are_the_default(here, end, mark):
    ids = [f"{patient}-01{end}" for patient in PATIENTS] + [f"{patient}-11{end}" for patient in PATIENTS[:14]]
    cohort = loaded([name.replace("-", mark) for name in ids], {"bcr": PATIENTS[::-1], "y": range(20, 0, -1)})
    assert cohort.obs["y"].tolist() == [*range(1, 21), *range(1, 15)]
    tumours = slice_outcome(cohort, Question("y"))
    assert tumours.samples.size == 20 and "14 (normal tissue" in account(tumours)
    assert slice_outcome(cohort, Question("y", subset={"sample_type": "Solid Tissue Normal"})).samples.size == 14
    paired = slice_outcome(cohort, Question("sample_type"))
    assert paired.samples.size == 34 and "repeats 'TCGA-AB-0000'" in account(paired)


def test_a_sheet_of_sample_barcodes_is_matched_by_sample_and_may_compare_tissues(here):
    samples = [f"{patient}-{code}" for patient in PATIENTS for code in ("01", "11")]
    sheet = {"_PATIENT": np.repeat(PATIENTS, 2), "sample": samples, "tissue": ["T", "N"] * 20}
    cohort = loaded([f"{sample}A-11R" for sample in samples], sheet)
    assert slice_outcome(cohort, Question("tissue")).variables["tissue"].tolist() == sheet["tissue"]
    with pytest.raises(InputError, match="unclear which is which"):
        loaded(PATIENTS, {"sample": samples, "y": range(40)})


def test_other_ids_that_start_the_matrixs_are_pointed_out(here):
    with pytest.raises(InputError, match="'P0' is the start of 'P0_rna0'"):
        loaded([f"P{at}_rna{at}" for at in range(5)], {"id": [f"P{at}" for at in range(5)], "y": range(5)})


def test_repeated_rows_count_as_one_where_they_agree(here):
    sheet = {"id": PATIENTS * 2, "y": [*range(20)] * 2, "drug": ["a"] * 39 + ["b"], "z": [*range(20), *range(19), 0]}
    cohort = loaded(PATIENTS, sheet)
    assert slice_outcome(cohort, Question("y")).variables["y"].tolist() == list(range(20))
    with pytest.raises(InputError, match="'TCGA-AB-0019' more than once, with differing values in 'z'"):
        slice_outcome(cohort, Question("z"))
    with pytest.raises(InputError, match="differing values in 'drug'"):
        normalize(cohort, Normalization(batch="drug"))
    assert slice_outcome(cohort, Question("z", subset={"y": {"max": 18}})).samples.size == 19


def test_only_ensembl_ids_lose_a_version():
    names = ["ENSG00000141510.17", "ENSMUST00000000001.4", "ENSG00000182378.14_PAR_Y", "AC004556.1", "ENSA.1"]
    expected = ["ENSG00000141510", "ENSMUST00000000001", "ENSG00000182378_PAR_Y", "AC004556.1", "ENSA.1"]
    assert list(map(without_version, names)) == expected


@pytest.mark.parametrize("clean", [True, False])
def test_check_finds_no_problems_only_without_warnings(here, logs, capsys, clean):
    write_study(here, adata_of(logs, y=np.where(clean or np.arange(N) > 3, np.arange(N), -99)))
    run_check(here / "study.yaml")
    printed = capsys.readouterr().out
    assert ("No problems found" in printed, "Warning:" in printed) == (clean, not clean)


def sex_note(values, male, stated, genes=("XIST", "RPS4Y1", "DDX3Y"), lost=(), analysed=slice(None)):
    values = values.copy()
    for probe, gene in enumerate(genes):
        values[probe] = values[probe] / 4 + 6 * ((male != (gene == "XIST")) & ~np.isin(np.arange(N), lost))
    cohort = cohort_of(values, Sex=stated)
    cohort.var.index = [*genes, *cohort.var_names[len(genes) :]]
    (note,) = sex_mismatches(normalize(cohort, Normalization()), cohort.obs_names[analysed])
    return note


@pytest.mark.parametrize("genes", [("XIST", "RPS4Y1", "DDX3Y"), ("ENSG00000129824.16", "ENSG00000067048"), ("XIST",)])
@pytest.mark.parametrize("codes", [("F", "Male"), (2, 1)])
def test_the_sheets_sex_is_set_against_the_matrix(logs, genes, codes):
    rng = np.random.default_rng(3)
    male = rng.integers(2, size=N)
    stated = np.array(codes)[male]
    assert sex_note(logs, male, stated, genes).code == "sex_agrees"
    pair, swapped = [male.argmax(), male.argmin()], stated.copy()
    swapped[pair] = stated[pair[::-1]]
    note = sex_note(logs, male, swapped, genes)
    assert note.warning and set(note.items) == {f"S{at}" for at in pair} and "run" not in note.text
    note = sex_note(logs, male, swapped, genes, analysed=np.arange(N) != pair[0])
    assert note.items == [f"S{pair[1]}"] and f"1 of {N - 1} samples" in note.text
    assert not sex_note(logs, male, swapped, genes, analysed=~np.isin(np.arange(N), pair)).warning
    stated[15:50] = stated[16:51]
    assert "moved by one row" in sex_note(logs, male, stated, genes).text
    assert "moved by one row" not in sex_note(logs, male, rng.permutation(stated), genes).text


def test_tumours_that_lose_a_marker_are_no_swaps(logs):
    stated, lost = np.array(["f", "m"])[GROUP], range(12)
    assert sex_note(logs, GROUP, stated, lost=lost).code == "sex_agrees"
    assert not sex_note(logs, GROUP, stated, ("RPS4Y1", "DDX3Y"), lost).warning
