"""Probes whose effect clearly differs between the groups of a covariate. An ordinary analysis can miss them."""

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from sdaflow.cohort.checks.confounders import config_line
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.common.arrays import Array, spans
from sdaflow.common.notes import Note
from sdaflow.errors import examples
from sdaflow.stats.design import CLIP, make_design, unit_rows
from sdaflow.stats.interactions import interaction_p_value, null_residuals, slope_differences
from sdaflow.stats.scores import indicators

MOST_GROUPS, FEWEST_SAMPLES = 6, 12
LEVEL = 0.01  # shared among all probes and covariates
# A quick test screens the probes. The best few that come this near to the level get the test of `subgroups`.
CONFIRMED, SLACK = 5, 1000
# That test allows for so many probes with the strongest shared effects, as a stand-in for one can differ by chance.
SHARED = 3
CELLS_AT_ONCE = 4_000_000


def _few_valued(sliced: SlicedOutcome) -> dict[str, Array]:
    """For each such covariate, the indicators of its groups that are large enough."""
    found, described = {}, sliced.description
    for name in described["covariates"]:
        if name not in (described.get("batch"), described.get("modified_by")):
            codes, levels = pd.factorize(sliced.variables[name], sort=True)
            large = np.flatnonzero(np.bincount(codes) >= FEWEST_SAMPLES)
            if len(levels) <= MOST_GROUPS and len(large) > 1:
                found[name] = np.asarray(large[:, None] == codes, np.float32)
    return found


def _values(normalized: Cohort, sliced: SlicedOutcome, probes: Array | slice) -> Array:
    return sliced.values_in(Cohort(normalized.X[:, probes], normalized.obs[[]])).T


def _note(sliced: SlicedOutcome, name: str, probes: list[str]) -> Note:
    column, key = sliced.variables[name], config_line({"modified_by": name})
    has_no_order = column.dtype == "category" and not column.cat.ordered and column.nunique() > 2
    text = (
        f"The effect of {examples(probes)} on {sliced.outcome.unmodified.title} differs by '{name}'. With it as a "
        f"covariate, only effects that its groups share are tested. To list those that differ, add an analysis with "
        f"{key}{', and two of the groups in `subset`' * has_no_order}."
    )
    return Note("covariates", text, warning=True, items=probes, code="treatment_arm")


def differing_effects(normalized: Cohort, sliced: SlicedOutcome) -> list[Note]:
    """A warning for each covariate with few values, whatever its name, by which some probe's effect differs."""
    outcome, members = sliced.outcome.unmodified, _few_valued(sliced)
    if not members or len(outcome.targets()) > 1:
        return []
    residuals, weights = null_residuals(outcome, sliced.covariates)
    screened, shared = {name: np.empty(normalized.n_vars) for name in members}, np.empty(normalized.n_vars)
    for span in spans(normalized.n_vars, max(CELLS_AT_ONCE // len(residuals), 16)):
        x = np.clip(unit_rows(_values(normalized, sliced, span)), -CLIP, CLIP)
        shared[span] = np.abs(x @ residuals.astype(x.dtype))
        for name, own in members.items():
            screened[name][span] = chdtrc(len(own) - 1, slope_differences(x, residuals, weights, own))

    notes, level = [], LEVEL / (normalized.n_vars * len(members))
    for name, p_values in screened.items():
        best = np.argsort(p_values, kind="stable")[: min(CONFIRMED, int(np.sum(p_values <= SLACK * level)))]
        if not len(best):
            continue
        values = _values(normalized, sliced, np.concatenate([np.argsort(-shared)[:SHARED], best]))
        x = make_design(values, transform=sliced.transform, cohorts=sliced.cohorts).x
        inside = np.flatnonzero(members[name].any(axis=0))
        groups = indicators(members[name][:, inside].argmax(axis=0))[1:]
        part, covariates = outcome.take(inside), np.vstack([sliced.covariates, x[: -len(best)]])[:, inside]
        confirmed = [interaction_p_value(part, row[inside], groups, covariates) <= level for row in x[-len(best) :]]
        if any(confirmed):
            notes.append(_note(sliced, name, list(normalized.var_names[best[confirmed]])))
    return notes
