"""SDA as a scikit-learn feature selector."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_consistent_length, check_is_fitted, validate_data

from sdaflow.api import sda
from sdaflow.common.arrays import Array
from sdaflow.errors import InputError, examples

SURVIVAL = {"time": "time", "event": "event"}


def _event_field(y: Array) -> str:
    """Of a structured array's two fields, the one that says whether the event happened."""
    fields = y.dtype.names or ()
    clues: tuple[Callable[[str], bool], ...] = (
        lambda name: y.dtype[name].kind == "b",
        lambda name: pd.Series(y[name]).dropna().isin([0, 1]).all(),
        lambda name: pd.Series(y[name]).nunique() <= 2,
        lambda name: name.casefold() in ("event", "status"),
    )
    for clue in clues:
        fitting = list(filter(clue, fields))
        if len(fitting) == 1:
            return fitting[0]
    raise InputError(f"Cannot tell which of y's fields {examples(fields)} is the event. Make that one boolean.")


def _outcome(y: Any) -> tuple[pd.DataFrame, str | dict[str, Any]]:
    """y as sample columns, and the `outcome` key that names them."""
    if not isinstance(y, pd.Series | pd.DataFrame | list | tuple):
        y = np.asarray(y)
    if isinstance(y, np.ndarray) and y.dtype.names and len(y.dtype.names) == 2:
        event = _event_field(y)
        (time,) = set(y.dtype.names) - {event}
        return pd.DataFrame({"time": y[time], "event": y[event]}), SURVIVAL
    table = pd.DataFrame(y).reset_index(drop=True)
    if table.shape[1] == 1:
        return table.set_axis(["y"], axis=1), "y"
    if table.shape[1] != 2:
        raise InputError("y must be one column, or two for survival: the time and the event.")
    if set(table) == set(SURVIVAL):
        return table, SURVIVAL
    return table.set_axis(list(SURVIVAL), axis=1), SURVIVAL


class SDASelector(SelectorMixin, BaseEstimator):
    """Keep the features that inform y given all the others, at a chosen false discovery rate.

    It may keep no feature at all, which most estimators after it refuse.

    Parameters
    ----------
    fdr : float, default=0.1
        The false discovery rate at which features are selected.
    method : {"calibrated", "published"}, default="calibrated"
        "published" is the paper's procedure, whose false discovery rate does not hold on real matrices.
    outcome_type : {"auto", "continuous", "ordinal", "binary", "multiclass", "survival"}, default="auto"
        Classes coded as three or more numbers need "multiclass".
    screen : int or "all", optional
        How many features the Spearman prefilter passes on to the test. None leaves the method's default.
    statistic : {"omnibus", "chi2", "ks", "cvm"}, optional
        The test statistic. None leaves the method's default.
    slices : int or list of float, default=5
        The number of slices that a numeric y is cut into, or their boundaries.
    neighbours : int, "auto" or "all", optional
        How many other features are candidates in each feature's regression. None means "auto".
    seed : int, default=1
        The same data and seed give the same selection.
    threads : int, optional
        How many cores to use. None uses all.
    options : dict, optional
        Any other keys of an analysis, such as ``{"knockoffs": 200}``.

    Attributes
    ----------
    results_ : pandas.DataFrame
        The table of :func:`sdaflow.sda`, best feature first.
    p_values_, q_values_ : ndarray of shape (n_features_in_,)
        In the order of X's columns. A feature that was not tested has a p-value of NaN and a q-value of 1.
    support_ : ndarray of bool, of shape (n_features_in_,)
        Whether each feature is selected.
    n_features_in_ : int
        The number of features seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had any.

    Examples
    --------
    >>> import numpy as np
    >>> from sdaflow import SDASelector
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 50))
    >>> y = X[:, 3] - X[:, 7] + 0.5 * rng.standard_normal(200)
    >>> selector = SDASelector(fdr=0.05).fit(X, y)
    >>> sorted(selector.results_.index[:2])
    ['x3', 'x7']
    >>> selector.get_support()[[3, 7]]
    array([ True,  True])
    """

    def __init__(
        self,
        fdr: float = 0.1,
        *,
        method: str = "calibrated",
        outcome_type: str = "auto",
        screen: int | str | None = None,
        statistic: str | None = None,
        slices: int | list[float] = 5,
        neighbours: int | str | None = None,
        seed: int = 1,
        threads: int | None = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.fdr = fdr
        self.method = method
        self.outcome_type = outcome_type
        self.screen = screen
        self.statistic = statistic
        self.slices = slices
        self.neighbours = neighbours
        self.seed = seed
        self.threads = threads
        self.options = options

    def fit(self, X: Any, y: Any, covariates: Any = None) -> "SDASelector":
        """Test every feature of X.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Normalized values. NaN marks a missing one.
        y : array-like of shape (n_samples,) or (n_samples, 2)
            Numbers or classes. For survival, two columns (time, event), or a structured array with both in either
            order.
        covariates : array-like of shape (n_samples, n_covariates), optional
            What every test adjusts for.

        Returns
        -------
        SDASelector
            The fitted selector itself.
        """
        if y is None:
            raise InputError("SDASelector requires y to be passed, but the target y is None.")
        values = validate_data(
            self, X, dtype=np.float32, ensure_all_finite="allow-nan", ensure_min_samples=2, ensure_min_features=2
        )
        obs, outcome = _outcome(y)
        given = pd.DataFrame(index=obs.index) if covariates is None else pd.DataFrame(covariates)
        check_consistent_length(values, obs, given)
        given = given.reset_index(drop=True).add_prefix("covariate ")
        names = pd.Index(getattr(self, "feature_names_in_", [f"x{at}" for at in range(values.shape[1])]))
        adata = AnnData(values, pd.concat([obs, given], axis=1).rename(index=str), pd.DataFrame(index=names))
        keys = {name: value for name, value in self.get_params().items() if name != "options"}
        self.results_ = sda(adata, outcome, covariates=list(given), **keys | (self.options or {}))
        by_feature = self.results_.reindex(names)
        self.p_values_ = by_feature["p_value"].to_numpy()
        self.q_values_ = by_feature["q_value"].fillna(1).to_numpy()
        self.support_ = by_feature["selected"].eq(True).to_numpy()
        return self

    def _get_support_mask(self) -> Array:
        check_is_fitted(self, "support_")
        return np.asarray(self.support_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.input_tags.allow_nan = True
        return tags
