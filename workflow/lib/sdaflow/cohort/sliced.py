"""An analysis's samples, with their outcome and covariates. Also its form as an AnnData, for storing."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NotRequired, Self, TypedDict

import numpy as np
import pandas as pd
from anndata import AnnData

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.outcome import outcome_type
from sdaflow.cohort.people import chosen_samples
from sdaflow.cohort.variables import COHORT, Variables, cohort_labels, outcome_of
from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note, notes_as_json, notes_from_json
from sdaflow.config.analysis import Question
from sdaflow.io.files import PathLike
from sdaflow.io.h5ad import read_adata
from sdaflow.outcomes.modified import Modified
from sdaflow.outcomes.outcome import Outcome
from sdaflow.stats.scores import Scores


class GeneCovariate(TypedDict):
    """(The sum of weight x normalized value - centre) / scale. In a pool, the last two are the first cohort's."""

    probes: list[str]
    weights: list[float]
    centre: float
    scale: float
    is_signature: bool  # or else one gene


class OutcomeDescription(TypedDict):
    """Which columns of the variables' table are what. Results of earlier releases may lack the optional keys."""

    columns: list[str]  # the outcome's
    type: str
    covariates: list[str]
    batch: NotRequired[str | None]
    matched_by: NotRequired[str | None]
    strata: NotRequired[str | None]  # never beside `matched_by`, whose sets lie within the strata
    event_name: NotRequired[str]
    modified_by: NotRequired[str]  # one of the covariates
    modifier_weights: NotRequired[list[float]]  # one for each of its groups
    genes: NotRequired[dict[str, GeneCovariate]]  # the covariates that come from the matrix
    transform: NotRequired[str]
    slices: list[str]  # their names
    basis: list[str]  # the names of the scores after the trend and the curvature


def described(variables: Variables, question: Question) -> OutcomeDescription:
    """As far as that is known before the outcome is sliced."""
    within = next((name for name in variables.strata if name != COHORT), None)
    return {
        "columns": list(variables.outcome),
        "type": outcome_type(variables.outcome, question.outcome_type),
        "covariates": list(variables.covariates),
        "batch": variables.batch,
        "matched_by": within if variables.matched else None,
        "strata": None if variables.matched else within,
        "event_name": variables.event_name,
        "transform": "values" if question.published else question.transform,
        "slices": [],
        "basis": [],
    }


def described_outcome(table: pd.DataFrame, description: OutcomeDescription) -> Outcome:
    """From a table with all variables, as `Variables.table`."""
    strata = [name for name in (COHORT, description.get("strata"), description.get("matched_by")) if name in table]
    return outcome_of(
        table[description["columns"]],
        description["type"],
        description.get("transform", "ranks"),
        table[strata],
        matched=not description.get("strata"),
        event_name=description.get("event_name", ""),
    )


@dataclass(frozen=True)
class SlicedOutcome:
    """What `slice_outcome` makes of a question. It holds no expression.

    Attributes
    ----------
    variables : DataFrame
        The outcome, the covariates and the strata as they were read, with a row for each analysed sample.
    description : OutcomeDescription
    scores : Scores
        The functions of the outcome that are tested against.
    slices : ndarray of shape (n_samples,)
        Each sample's slice.
    covariates : ndarray of shape (n_rows, n_samples)
        All that the tests allow for, the strata included.
    terms : ndarray of shape (n_terms, n_samples)
        The covariates as the predictors take them.
    averaged : dict
        Under `visit: mean`, for the sample that stands for a person, all of that person's samples.
    notes : list of Note
    """

    variables: pd.DataFrame
    description: OutcomeDescription
    scores: Scores
    slices: Array
    covariates: Array
    terms: Array
    averaged: dict[str, list[str]]
    notes: list[Note]

    @property
    def samples(self) -> pd.Index:
        return self.variables.index

    @property
    def transform(self) -> str:
        return self.description.get("transform", "ranks")

    @cached_property
    def cohorts(self) -> Array | None:
        """In a pool, each sample's cohort: 0 for the first, and so on."""
        return cohort_labels(self.variables)

    @cached_property
    def outcome(self) -> Outcome:
        outcome, modifier = described_outcome(self.variables, self.description), self.description.get("modified_by")
        weights = self.description.get("modifier_weights", ())
        return Modified.of(outcome, self.scores.trend, self.variables[modifier], weights) if modifier else outcome

    def samples_of(self, cohort: Cohort) -> Cohort:
        """The cohort with these samples alone."""
        return chosen_samples(cohort, self.samples, self.averaged)

    def values_in(self, cohort: Cohort) -> Array:
        """Their normalized values, samples x probes. The sheet is left aside, as hundreds of columns are slow."""
        return self.samples_of(Cohort(cohort.X, cohort.obs[[]])).X

    def slots(self) -> tuple[dict[str, Array], dict[str, Any]]:
        """Its part of an AnnData's `obsm` and `uns`, in results too."""
        rows = {"covariates": self.covariates, "terms": self.terms, "slice": self.slices[None]}
        obsm = self.scores.as_obsm() | {name: own.T.copy() for name, own in rows.items()}
        return obsm, {"outcome": json.dumps(self.description)}

    def to_adata(self) -> AnnData:
        obsm, uns = self.slots()
        uns |= {"account": notes_as_json(self.notes), "averaged": json.dumps(self.averaged)}
        return AnnData(obs=self.variables, obsm=obsm, uns=uns)

    @classmethod
    def from_adata(cls, adata: AnnData, variables: pd.DataFrame | None = None) -> Self:
        """From `to_adata`, or from results of any release, whose `variables` lie apart from the user's columns."""
        obsm, uns = adata.obsm, adata.uns
        return cls(
            adata.obs if variables is None else variables,
            json.loads(uns["outcome"]),
            Scores.from_obsm(obsm),
            np.asarray(obsm["slice"][:, 0]),
            np.asarray(obsm["covariates"].T),
            np.ascontiguousarray(obsm.get("terms", np.empty((adata.n_obs, 0))).T),
            json.loads(uns.get("averaged", "{}")),
            notes_from_json(uns.get("account", "[]")),
        )

    @classmethod
    def read(cls, path: PathLike) -> Self:
        return cls.from_adata(read_adata(path))
