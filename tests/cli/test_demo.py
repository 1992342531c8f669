import pandas as pd

from sdaflow.cli.demo import ROLES, comparison
from sdaflow.demo import toy_cohorts


def test_a_gene_of_the_toy_study_is_planted_exactly_if_its_name_says_so():
    probes = toy_cohorts()[0].probes
    is_named = probes["gene_symbol"].str.match("LINEAR|CURVED|TRIPLE|TWIN|INFLAM")
    assert (is_named == (probes["role"] != "")).all() and (is_named == (probes["cause"] != "")).all()
    assert set(probes["role"][is_named]) == set(ROLES) and probes["cause"][is_named].nunique() == 9


def test_the_comparison_names_what_was_missed_and_what_is_false():
    truth = pd.DataFrame(
        [("a", "linear", "LINEAR1"), ("b", "twin", "TWIN"), ("c", "program", "INFLAM")],
        columns=["probe_id", "role", "cause"],
    )
    findings = pd.DataFrame(
        [("F1", "signal", "x", "x;b"), ("F2", "probe", "y", "y"), ("F3", "program", "z", "z;a;c")],
        columns=["finding_id", "level", "lead_probe", "members"],
    )
    lines = comparison(truth, {"first": findings, "second": findings.iloc[:0]})
    assert [line.rpartition(": ")[2] for line in lines[:3]] == ["missed", "found as F1", "missed"]
    assert lines[3:] == [
        "first found 1 of the 3. False findings: 2 of 3 (F2, F3).",
        "second found 0 of the 3. False findings: 0 of 0.",
    ]
