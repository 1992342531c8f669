"""Small made-up data, and short ways into the product."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData

from sdaflow.cohort.cohort import Cohort
from sdaflow.config.cohort import Inputs
from sdaflow.outcomes.ordered import Ordered
from sdaflow.pipeline.import_cohort import import_cohort
from sdaflow.stats.design import make_design, probe_units
from sdaflow.stats.scores import equal_slices

ROOT = Path(__file__).parents[1]


def correlated(p, n, seed=0, block=10, loading=1.0):
    """Probes x samples, in blocks that share a factor."""
    rng = np.random.default_rng(seed)
    return rng.standard_normal((p, n)) + loading * rng.standard_normal((p // block + 1, n))[np.arange(p) // block]


def design_and_units(values, ranked=True, covariates=None):
    design = make_design(values, covariates, transform="ranks" if ranked else "values")
    return design, probe_units(design, np.arange(len(values), dtype=np.uint32))


def scores_of(y, slices=5):
    return Ordered(y).scores(equal_slices(y, slices))


def adata_of(values, **columns):
    p, n = values.shape
    obs = pd.DataFrame(columns, index=[f"S{at}" for at in range(n)])
    return AnnData(values.T.astype(np.float32), obs, pd.DataFrame(index=[f"p{at}" for at in range(p)]))


def planted_adata(p=200, n=120, seed=0):
    """y depends on the probes p0, p50 and p100."""
    values, rng = correlated(p, n, seed).round(3), np.random.default_rng([seed, 1])
    y = values[0] - values[50] + values[100] + 0.7 * rng.standard_normal(n)
    return adata_of(values, y=y, other=rng.standard_normal(n), sex=rng.choice(["f", "m"], n))


def write_study(folder, adata=None, analyses=None, **config):
    adata = planted_adata() if adata is None else adata
    adata.to_df().T.to_csv(folder / "matrix.tsv", sep="\t", index_label="probe")
    adata.obs.to_csv(folder / "sheet.csv", index_label="id")
    config = {"expression": "matrix.tsv", "samples": "sheet.csv", **config}
    config["analyses"] = analyses or {"a": {"outcome": "y", "groups": [], "self_check": False}}
    (folder / "study.yaml").write_text(json.dumps(config))
    return config


def write(name, text, encoding="utf-8"):
    Path(name).write_bytes(text.encode(encoding))
    return name


def load(expression, samples=None, **config):
    return import_cohort(Inputs.of({"expression": expression, "samples": samples, **config}))


def cohort_of(values, **columns):
    return Cohort.from_adata(adata_of(values, **columns))


def account(cohort):
    return " ".join(note.text for note in cohort.notes)


def read_probes(path):
    return pd.read_csv(
        path, sep="\t", dtype={"probe_id": str}, keep_default_na=False, na_values=[""], float_precision="round_trip"
    ).set_index("probe_id")
