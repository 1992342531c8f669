"""With far more samples than probes, a curve in the outcome must not pass for the effect of a probe."""

import numpy as np
import pytest

import sdaflow
from helpers import adata_of

N, P, RUNS = 1600, 60, 8


def study(shape, seed):
    """Returns the data, and how many of the first probes act."""
    rng = np.random.default_rng(seed)
    x, (age, noise) = rng.standard_normal((P, N)), rng.standard_normal((2, N))
    index = x[:5].sum(axis=0)
    outcomes = {
        "a strong sum": (index + noise, 5),
        "a curve of the sum": (index + 0.4 * index**2 + noise, 5),
        "a curve of the covariate": (age + age**2 + 0.3 * noise, 0),
    }
    y, acting = outcomes[shape]
    return adata_of(x, y=y, age=age), acting


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("shape", ["a strong sum", "a curve of the sum", "a curve of the covariate"])
def test_null_probes_keep_uniform_p_values_and_the_others_are_found(shape):
    null = []
    for seed in range(RUNS):
        adata, acting = study(shape, seed)
        table = sdaflow.sda(adata, "y", covariates=["age"], threads=1).loc[adata.var_names]
        assert table["selected"][:acting].all()
        null += table["p_value"][acting:].tolist()
    # Of some 450 uniform p-values, the least is under 1e-5 once in 200 times.
    assert min(null) > 1e-5 and np.mean(np.array(null) < 0.05) < 0.085


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("neighbours", ["auto", 20])
def test_an_effect_of_age_that_differs_by_sex_makes_no_finding(neighbours):
    false, found = 0, 0
    for seed in range(RUNS):
        rng = np.random.default_rng(seed)
        x, (age, noise), sex = rng.standard_normal((P, N)), rng.standard_normal((2, N)), rng.integers(2, size=N)
        x[1:11] += age * sex
        adata = adata_of(x, y=0.2 * x[0] + 0.5 * age + age * sex + noise, age=age, sex=sex)
        keys = {"neighbours": neighbours, "groups": [], "answers": ["signals", "programs"], "threads": 1}
        leads = sdaflow.analyse(adata, "y", covariates=["age", "sex"], **keys).findings["lead_probe"]
        false, found = false + leads.isin([f"p{at}" for at in range(1, 11)]).sum(), found + ("p0" in set(leads))
    assert false <= 2 and found == RUNS
