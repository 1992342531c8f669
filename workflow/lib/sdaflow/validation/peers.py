"""Other selection methods, for comparison. Each takes samples x probes and returns a mask."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np
from scipy.stats import rankdata

from sdaflow.common.arrays import Array
from sdaflow.errors import InputError
from sdaflow.statistics.fdr import benjamini_hochberg
from sdaflow.statistics.marginal import marginal_association, standardised_ranks
from sdaflow.statistics.scores import Scores


def _optional(package: str) -> Any:
    try:
        return import_module(package)
    except ImportError as error:
        raise InputError(
            f"The comparison needs {package}. In a checkout, `pip install '.[peers]'` installs it."
        ) from error


def spearman_bh(x: Array, y: Array, fdr: float, seed: int) -> Array:
    scores = Scores(rankdata(y), np.zeros(len(y)), np.empty((0, len(y))))
    return benjamini_hochberg(marginal_association(standardised_ranks(x.T), scores).p_value) <= fdr


def model_x_knockoffs(x: Array, y: Array, fdr: float, seed: int) -> Array:
    """With a shorter lasso path than hidimstat's default, which takes minutes a fit."""
    from sklearn.linear_model import LassoCV

    lasso = LassoCV(alphas=30, eps=0.02, cv=5)
    knockoffs = _optional("hidimstat").ModelXKnockoff(estimator=lasso, preconfigure_lasso_path=False, random_state=seed)
    knockoffs.fit(x, y).importance()
    return np.asarray(knockoffs.fdr_selection(fdr=fdr), bool)


def ipss(x: Array, y: Array, fdr: float, seed: int) -> Array:
    """With its defaults: gradient boosting. It takes no seed, and draws from NumPy's global generator."""
    np.random.seed(seed)  # noqa: NPY002
    return np.isin(np.arange(x.shape[1]), _optional("ipss").ipss(x, y, target_fdr=fdr)["selected_features"])


PEERS: dict[str, Callable[[Array, Array, float, int], Array]] = {
    peer.__name__: peer for peer in (spearman_bh, model_x_knockoffs, ipss)
}
