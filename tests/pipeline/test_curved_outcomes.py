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
