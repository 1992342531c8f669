"""Other selection methods, for comparison. Each takes samples x probes, and gives the sets of probes it selects."""

import shutil
import subprocess
import tempfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import rankdata

from sdaflow.common.arrays import Array
from sdaflow.errors import InputError
from sdaflow.stats.fdr import benjamini_hochberg
from sdaflow.stats.marginal import marginal_association, standardised_ranks
from sdaflow.stats.scores import Scores

SUSIE = """
given <- commandArgs(TRUE)
data <- matrix(readBin(given[1], "double", file.size(given[1]) / 8), nrow = as.integer(given[2]))
for (set in susieR::susie(data[, -1], data[, 1], L = 10)$sets$cs) writeLines(paste(set - 1, collapse = " "))
"""


def _optional(package: str) -> Any:
    try:
        return import_module(package)
    except ImportError as error:
        raise InputError(
            f"The comparison needs {package}. In a checkout, `pip install '.[peers]'` installs it."
        ) from error


def spearman_bh(x: Array, y: Array, fdr: float, seed: int) -> Array:
    scores = Scores(rankdata(y), np.zeros(len(y)), np.empty((0, len(y))))
    return np.argwhere(benjamini_hochberg(marginal_association(standardised_ranks(x.T), scores).p_value) <= fdr)


def model_x_knockoffs(x: Array, y: Array, fdr: float, seed: int) -> Array:
    """With a shorter lasso path than hidimstat's default, which takes minutes a fit."""
    from sklearn.linear_model import LassoCV

    lasso = LassoCV(alphas=30, eps=0.02, cv=5)
    knockoffs = _optional("hidimstat").ModelXKnockoff(estimator=lasso, preconfigure_lasso_path=False, random_state=seed)
    knockoffs.fit(x, y).importance()
    return np.argwhere(knockoffs.fdr_selection(fdr=fdr))


def ipss(x: Array, y: Array, fdr: float, seed: int) -> Array:
    """With its defaults: gradient boosting. It takes no seed, and draws from NumPy's global generator."""
    np.random.seed(seed)  # noqa: NPY002
    return np.reshape(_optional("ipss").ipss(x, y, target_fdr=fdr)["selected_features"], (-1, 1))


def susie(x: Array, y: Array, fdr: float, seed: int) -> list[list[int]]:
    """susieR's 95% credible sets, with its defaults. It takes no FDR level, so every set counts."""
    if not shutil.which("Rscript"):
        raise InputError("The comparison with susie needs R, with the package susieR.")
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder) / "data.bin"
        np.vstack([y, x.T]).astype(np.float64).tofile(data)
        ran = subprocess.run(["Rscript", "-e", SUSIE, str(data), str(len(y))], capture_output=True, text=True)
    if ran.returncode:
        raise InputError(f"susieR did not run: {' '.join(ran.stderr.split())}")
    return [list(map(int, line.split())) for line in ran.stdout.splitlines()]


PEERS: dict[str, Callable[[Array, Array, float, int], Any]] = {
    peer.__name__: peer for peer in (spearman_bh, model_x_knockoffs, ipss, susie)
}
