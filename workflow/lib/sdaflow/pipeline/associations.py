"""Every probe on its own, given the covariates: its fold change, effect and p-value, and the finding behind it."""

from collections.abc import Iterator

import numpy as np

from sdaflow.cohort.variables import COHORT
from sdaflow.common.arrays import Array, spans
from sdaflow.common.machine import thread_map
from sdaflow.pipeline.effects import own_values
from sdaflow.pipeline.scores import FittedAnalysis
from sdaflow.results import Associations
from sdaflow.stats.design import Design, project_off, unit_rows
from sdaflow.stats.fdr import benjamini_hochberg
from sdaflow.stats.marginal import NO_FINDING, LinearFit, accounting_findings, fit_probes, moderated_p_values

CELLS_AT_ONCE = 2_000_000


def _blocks(count: int, other: int) -> list[slice]:
    return spans(count, max(CELLS_AT_ONCE // other, 16))


def _linear_fit(results: FittedAnalysis, terms: Array, design: Design) -> LinearFit:
    """Of the normalized log2 values."""
    cohort, labels = results.cohort, results.sliced.cohorts
    runs = _blocks(*cohort.X.shape)
    if labels is None or cohort.scales is None or cohort.centres is None:
        return fit_probes(((run, cohort.X[run]) for run in runs), terms, design.covariates)
    analysed = [cohort.pool_names.index(name) for name in results.variables[COHORT].cat.categories]
    scales, centres = cohort.scales[analysed], cohort.centres[analysed]

    def logged() -> Iterator[tuple[slice, Array]]:
        return ((run, cohort.X[run] * scales[labels[run]] + centres[labels[run]]) for run in runs)

    # Platforms differ in their spread, which would mislead the test. So it gives each cohort the same, their mean.
    spread = np.sqrt(np.bincount(labels, minlength=len(scales)) @ scales**2 / len(labels))
    evened = fit_probes(((run, cohort.X[run] * spread) for run in runs), terms, design.covariates)
    fit = fit_probes(logged(), terms, design.covariates)
    return evened._replace(mean=fit.mean, coefficients=fit.coefficients)


def _fold_changes(fit: LinearFit) -> Array:
    """One row or, for three classes or more, each class less the mean of the others."""
    if len(fit.coefficients) == 1:
        return fit.coefficients
    means = np.vstack([np.zeros(len(fit.mean)), fit.coefficients])
    return np.asarray(means - (means.sum(axis=0) - means) / (len(means) - 1))


def _effects(results: FittedAnalysis, design: Design, targets: Array, threads: int) -> Array:
    """The estimate, its interval and its p-value (4 x probes), as effects.tsv has them for a finding."""
    outcome, covariates = results.observed.unmodified, results.covariate_rows
    is_unadjusted = not len(covariates) and results.transform == results.sliced.transform
    found = np.full((4, len(targets)), np.nan)

    def fill(run: slice) -> None:
        rows = design.x[run] if is_unadjusted else results.rows(run, adjusted=False)
        varies = design.x[run].any(axis=1)
        for target in np.unique(targets[run][varies]).tolist():
            own = np.flatnonzero(varies & (targets[run] == target))
            effect = outcome.effects_of_each(rows[own], covariates, target)
            found[:, run.start + own] = [*outcome.reported(effect).values(), effect.p_value]

    thread_map(fill, _blocks(*design.x.shape), threads)
    return found


def _explained_by(results: FittedAnalysis, design: Design, associated: Array, trends: Array, targets: Array) -> Array:
    explained_by = np.full(len(targets), NO_FINDING, np.int16)
    if results.findings.empty or "modified_by" in results.outcome:  # such findings account for no shared effect
        return explained_by
    values = project_off(np.nan_to_num(own_values(results)), design.covariates)
    for target, trend in enumerate(trends):
        own = np.flatnonzero(associated & (targets == target))
        for run in _blocks(len(own), len(trend)):
            explained_by[own[run]] = accounting_findings(design.x[own[run]], values, trend)
    return explained_by


def associate(results: FittedAnalysis, design: Design, fdr: float, threads: int = 1) -> Associations:
    """Test every probe on its own, and say which finding accounts for each that is associated.

    Parameters
    ----------
    results : FittedAnalysis
        With its findings.
    design : Design
        The analysis's, probes x samples.
    fdr : float
        A probe is associated if its q-value is at most this.
    threads : int

    Returns
    -------
    Associations
    """
    outcome = results.observed.unmodified
    trends = unit_rows(project_off(outcome.targets(), design.covariates))
    # As for a finding, a probe's class is the one that it marks best.
    targets = np.abs(design.x @ trends.T.astype(np.float32)).argmax(axis=1)
    estimate, low, high, p_value = _effects(results, design, targets, threads)
    if (terms := outcome.linear_terms()) is None:
        mean = _linear_fit(results, trends, design).mean
        fold_changes = np.full((1, len(mean)), np.nan)
    else:
        fit = _linear_fit(results, terms, design)
        mean, fold_changes = fit.mean, _fold_changes(fit)
        p_value = np.where(design.x.any(axis=1), moderated_p_values(fit, results.cohort.scale == "counts"), np.nan)
    explained_by = _explained_by(results, design, benjamini_hochberg(p_value) <= fdr, trends, targets)
    units = [outcome.unit(target) for target in range(len(trends))]
    return Associations(
        mean,
        fold_changes,
        estimate,
        low,
        high,
        p_value,
        targets.astype(np.int8),
        explained_by,
        units,
        list(outcome.target_names),
    )


def add_associations(results: FittedAnalysis, design: Design, fdr: float, threads: int = 1) -> None:
    """associations.tsv, and the findings' `accounts_for`."""
    results.probe_associations = found = associate(results, design, fdr, threads)
    counts = np.bincount(found.explained_by[found.explained_by != NO_FINDING], minlength=len(results.findings))
    results.findings = results.findings.assign(accounts_for=counts)
