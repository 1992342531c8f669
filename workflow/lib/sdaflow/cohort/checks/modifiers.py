"""Probes whose effect clearly differs between the groups of a covariate. An ordinary analysis can miss them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from sdaflow.cohort.checks.confounders import config_line
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.common.arrays import Array, spans
from sdaflow.common.notes import Note
from sdaflow.errors import examples
from sdaflow.stats.design import CLIP, LARGE, make_design
from sdaflow.stats.interactions import interaction_p_value, null_residuals, slope_differences
from sdaflow.stats.normalization import blocks_of, some_samples
from sdaflow.stats.scores import indicators

MOST_GROUPS, FEWEST_SAMPLES = 6, 12
LEVEL = 0.01  # shared among all probes and covariates
# A quick test screens the probes. The best few that come this near to the level get the test of `subgroups`.
# With many samples the two tests nearly agree.
CONFIRMED, SLACK, LARGE_SLACK = 5, 1000, 10
# That test allows for so many probes with the strongest shared effects, as a stand-in for one can differ by chance.
SHARED = 3
CELLS_AT_ONCE, FEWEST_AT_ONCE = 200_000, 32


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


def _standardised(values: Array) -> Iterator[tuple[slice, Array]]:
    """Runs of samples, each with gross errors clipped."""
    seen = some_samples(values)
    centre, spread = seen.mean(axis=0), np.concatenate([seen[:, own].std(axis=0) for own in blocks_of(*seen.T.shape)])
    scale = 1 / np.where(spread > 0, spread, np.inf)
    for run in spans(len(values), max(CELLS_AT_ONCE // values.shape[1], FEWEST_AT_ONCE)):
        x = values[run] - centre
        x *= scale
        yield run, np.clip(x, -CLIP, CLIP, out=x)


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
    values = sliced.values_in(normalized)
    shared, screened = slope_differences(_standardised(values), residuals, weights, list(members.values()))

    notes, level = [], LEVEL / (normalized.n_vars * len(members))
    slack = SLACK if len(residuals) <= LARGE else LARGE_SLACK
    for name, q in zip(members, screened, strict=True):
        p_values = chdtrc(len(members[name]) - 1, q)
        best = np.argsort(p_values, kind="stable")[: min(CONFIRMED, int(np.sum(p_values <= slack * level)))]
        if not len(best):
            continue
        probes = np.concatenate([np.argsort(-np.abs(shared))[:SHARED], best])
        x = make_design(values[:, probes].T, transform=sliced.transform, cohorts=sliced.cohorts).x
        inside = np.flatnonzero(members[name].any(axis=0))
        groups = indicators(members[name][:, inside].argmax(axis=0))[1:]
        part, covariates = outcome.take(inside), np.vstack([sliced.covariates, x[: -len(best)]])[:, inside]
        confirmed = [interaction_p_value(part, row[inside], groups, covariates) <= level for row in x[-len(best) :]]
        if any(confirmed):
            notes.append(_note(sliced, name, list(normalized.var_names[best[confirmed]])))
    return notes
