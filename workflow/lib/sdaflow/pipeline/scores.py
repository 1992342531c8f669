"""Each finding's value, and each model's prediction, in the study's own samples or in others. Nothing is refitted."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from sdaflow.cohort.further import FirstCohort
from sdaflow.cohort.pooling import SAMPLE_ID
from sdaflow.cohort.variables import COHORT
from sdaflow.common.arrays import Array, Ragged
from sdaflow.config.analysis import Question
from sdaflow.config.study import FIRST
from sdaflow.io.header import column_names
from sdaflow.outcomes.outcome import Outcome
from sdaflow.results import ResultsFile
from sdaflow.stats.design import make_design, unit_rows, within
from sdaflow.stats.fdr import Discovery, Finding, narrow_list
from sdaflow.stats.groups import first_components
from sdaflow.stats.normalization import Distances, sample_distances
from sdaflow.stats.programs import leading_probes, values_in


class FittedAnalysis(ResultsFile):
    """Results, with what the later steps work out from them."""

    @property
    def name(self) -> str:
        """What the tables call the study's own cohort."""
        return self.cohort.name or FIRST

    @cached_property
    def first(self) -> FirstCohort:
        return FirstCohort(self.cohort, self.variables, self.sliced.description, Question(**self.settings["question"]))

    @cached_property
    def observed(self) -> Outcome:
        return self.sliced.outcome

    @property
    def transform(self) -> str:
        return self.first.transform

    @cached_property
    def pooled(self) -> Array | None:
        """Each sample's cohort."""
        return self.sliced.cohorts

    @property
    def covariate_rows(self) -> Array:
        return self.sliced.covariates

    def values(self, probes: Array | list[int] | slice) -> Array:
        """Samples x some probes, as they were normalized."""
        return np.asarray(self.adata.X)[:, probes]

    def rows(self, probes: Array | list[int] | slice, adjusted: bool = True) -> Array:
        """Some probes on the analysis's scale, as the tests saw them or with the covariates left in."""
        values, covariates = self.values(probes).T, self.covariate_rows if adjusted else None
        return make_design(values, covariates, transform=self.transform, cohorts=self.pooled).x

    @cached_property
    def design(self) -> Array:
        return self.rows(slice(None))

    @cached_property
    def own_programs(self) -> dict[str, Array]:
        """Each program in the study's own samples, with the covariates left in."""
        return program_values(self, self.rows(slice(None), adjusted=False))

    @cached_property
    def distances(self) -> Distances:
        """Of the samples from the typical one."""
        return sample_distances(self.adata.X)

    def _selected(self, level: str, table: pd.DataFrame, id_column: str, members: Ragged) -> Iterator[Discovery]:
        for row, values in table[table["selected"]].iterrows():
            probes, kind = members.row(row).tolist(), values.get("kind", "signals")
            yield Discovery(level, kind, values[id_column], probes, probes[0], values["effect"], values["q_value"])

    @cached_property
    def discoveries(self) -> list[Discovery]:
        """What each kind selected, from broad to narrow. An outcome of a scan has only its findings."""
        if "selected" not in self.adata.var:
            return [finding.main for finding in self.finding_list]
        found = []
        for name, effect, q_value in self.programs.query("selected")[["program_id", "effect", "q_value"]].to_numpy():
            probes = leading_probes(self.program_loadings[name].to_numpy()).tolist()
            found.append(Discovery("program", "programs", name, probes, probes[0], effect, q_value))
        found += self._selected("group", self.groups, "group_id", self.group_members)
        if signals := self.signal_members:
            found += self._selected("signal", self.signals, "signal_id", Ragged(signals["offsets"], signals["probes"]))
        for name, values in self.probes[self.probes["selected"]].iterrows():
            probe = self.adata.var_names.get_loc(name)
            found.append(Discovery("probe", "probes", name, [probe], probe, values["effect"], values["q_value"]))
        return found

    @property
    def finding_list(self) -> list[Finding]:
        """The rows of `findings`. Results from before that list have each discovery told once in its place."""
        if (listed := self.listed_findings) is not None:
            return listed
        narrow = narrow_list((one for one in self.discoveries if one.level != "program"), 1)
        return narrow + [Finding(one, [], one.q_value) for one in self.discoveries if one.level == "program"]


class Component(NamedTuple):
    """The first component of those members of a discovery that a cohort measures, in the first cohort.

    It rises with the variable that the discovery was reported for.
    """

    probes: Array
    weights: Array
    values: Array


def component_of(results: FittedAnalysis, discovery: Discovery, measured: Array) -> Component:
    """`measured` says of each member whether the cohort has it. At least one is."""
    every = results.rows(discovery.probes)
    weights = np.linalg.svd(every[measured].astype(float), full_matrices=False)[0][:, 0]
    values = weights @ every[measured]
    reported = first_components(every[None])[0] if discovery.level == "group" else every[0]
    sign = -1 if values @ reported < 0 else 1
    return Component(np.array(discovery.probes)[measured], sign * weights, sign * values)


def program_values(results: FittedAnalysis, x: Array) -> dict[str, Array]:
    loadings = results.program_loadings
    return dict(zip(loadings, values_in(x, loadings.to_numpy() * x.any(axis=1, keepdims=True)), strict=True))


def values_of(results: FittedAnalysis, discoveries: Sequence[Discovery], x: Array | None = None) -> Array:
    """Each discovery's value in each sample.

    Parameters
    ----------
    results : FittedAnalysis
    discoveries : sequence of Discovery
    x : ndarray of shape (n_probes, n_samples), optional
        Another cohort, from `scaled_like`. By default the study's own samples.

    Returns
    -------
    ndarray of shape (n_discoveries, n_samples)
        Of variance 1 within a cohort, with the covariates left in. NaN where a discovery is not measured.
    """
    rows = np.zeros((len(discoveries), results.adata.n_obs if x is None else x.shape[1]))
    programs: dict[str, Array] = {}
    for row, one in zip(rows, discoveries, strict=True):
        if one.level == "program":
            programs = programs or (results.own_programs if x is None else program_values(results, x))
            row[:] = programs[one.id]
            continue
        members = results.rows(one.probes, adjusted=False) if x is None else x[one.probes]
        if len(members) == 1 and one.level != "group":
            row[:] = members[0]
        elif (measured := members.any(axis=1)).any():
            component = component_of(results, one, np.asarray(measured))
            row[:] = component.weights @ members[measured]
    rows = within(results.pooled if x is None else None, unit_rows, rows)
    return np.where(rows.any(axis=1, keepdims=True), rows, np.nan)


def predictions(results: FittedAnalysis, x: Array, terms: Array | None) -> dict[str, Array]:
    """Apply the stored predictors to another cohort.

    Parameters
    ----------
    results : FittedAnalysis
    x : ndarray of shape (n_probes, n_samples)
        From `scaled_like`.
    terms : ndarray of shape (n_terms, n_samples), or None
        The covariates. Without them, the models that need them are left out.

    Returns
    -------
    dict of ndarray of shape (n_targets, n_samples)
        By model, up to a constant.
    """
    predicted = {}
    for model, predictor in results.predictors.items():
        if terms is None and model in ("covariates", "both"):
            continue
        predicted[model] = predictor.probe_weights.T @ x
        if terms is not None:
            predicted[model] = predicted[model] + predictor.term_weights.T @ terms
    return predicted


def scores_table(
    results: FittedAnalysis, cohort: str | Array, ids: Array, predicted: Mapping[str, Array], values: Array
) -> pd.DataFrame:
    """Three classes or more have a column for each model and class. A model that is not in `predicted` is NaN."""
    columns = {"cohort": np.broadcast_to(np.array(cohort, object), len(ids)), "sample_id": np.array(ids, object)}
    for model, predictor in results.predictors.items():
        count = predictor.held_out.shape[1]
        names = [model] if count == 1 else column_names(f"{model}:{name}" for name in results.outcome["slices"])
        columns |= zip(names, predicted.get(model, np.full((count, len(ids)), np.nan)).astype(float), strict=True)
    return pd.DataFrame(columns | dict(zip(results.findings["finding_id"], values, strict=True)))


def listed_values(results: FittedAnalysis, x: Array | None = None) -> Array:
    """A row for each row of the findings, which an older file has none of."""
    return values_of(results, [finding.main for finding in results.finding_list[: len(results.findings)]], x)


def add_scores(results: FittedAnalysis) -> None:
    """The study's own rows of scores.tsv."""
    obs, predicted = results.adata.obs, {model: it.held_out.T for model, it in results.predictors.items()}
    cohort, ids = (results.name, obs.index) if results.pooled is None else (obs[COHORT].to_numpy(), obs[SAMPLE_ID])
    results.scores = scores_table(results, cohort, ids.to_numpy(), predicted, listed_values(results))
