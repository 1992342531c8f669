import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from sdaflow.cli.demo import write_example_cohorts
from sdaflow.config.schema import CONFIGS
from sdaflow.config.study import Study
from sdaflow.errors import InputError


def test_the_examples_cohorts_are_split_as_its_config_expects(tmp_path, monkeypatch):
    rows = np.arange(414)
    table = pd.DataFrame({"pid": rows, "event": rows % 2, "time": rows / 10, "num_1_at": rows, "num_2_at": -rows})
    loader = SimpleNamespace(load_dataset=lambda ds_name: {"df": table})
    monkeypatch.setitem(sys.modules, "SurvSet.data", SimpleNamespace(SurvLoader=lambda: loader))
    monkeypatch.chdir(tmp_path)
    write_example_cohorts(tmp_path)
    Study.read(CONFIGS / "example.yaml")
    matrix, sheet = (pd.read_csv(f"rchop/{name}.tsv", sep="\t", index_col=0) for name in ("expression", "samples"))
    assert matrix.shape == (2, 233)
    assert matrix.loc["2_at", "rchop_001"] == -181
    assert sheet.loc["rchop_001"].to_dict() == {"years": 18.1, "died": 1}
    assert pd.read_csv("new_patient.tsv", sep="\t", index_col=0).equals(matrix[["rchop_233"]])


def test_without_its_data_the_example_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "SurvSet.data", None)
    with pytest.raises(InputError, match="pip install SurvSet"):
        write_example_cohorts(tmp_path / "new")
    assert not (tmp_path / "new").exists()
