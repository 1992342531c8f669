"""Whether an analysis's answer changes without its outlying samples."""

import numpy as np

from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note
from sdaflow.errors import examples
from sdaflow.pipeline.scores import FittedAnalysis
from sdaflow.stats.confounding import z_values
from sdaflow.stats.design import Design, Purpose, covariate_axes, make_design
from sdaflow.stats.permutations import overall_test

MIN_DF = 10
# A finding goes if its z, on its own, was above the first, falls under the second, and loses this much more than the
# smaller number of samples explains.
SEEN_Z, FIRM_Z, LEAST_FALL = 1.96, 3.3, 1 / 3
CERTAIN_Z = 6  # with such a finding left, the overall test need not be repeated
# Each change of the overall test's p-value must cross a gap, so that a borderline one draws no warning.
CLEARLY_LINKED, LINKED, UNLINKED = 0.01, 0.05, 0.1


def _finding_z(results: FittedAnalysis, samples: Array) -> Array:
    """Each finding's value against the outcome's trend or its curvature, whichever is clearer."""
    if results.findings.empty:
        return np.empty(0)
    values = np.nan_to_num(np.asarray(results.scores[results.findings["finding_id"]], float))[samples].T
    outcome, axes = results.observed.take(samples), covariate_axes(results.covariate_rows[:, samples])
    return np.maximum(z_values(values, outcome.targets(), axes), z_values(values, outcome.curvature()[None], axes))


def _overall_p_value(results: FittedAnalysis, design: Design, samples: Array, threads: int) -> float:
    rest = make_design(design.x[:, samples], results.covariate_rows[:, samples], transform="values", threads=threads)
    outcome = results.observed.take(samples)
    rng = np.random.default_rng([results.settings["procedure"]["seed"], Purpose.PREDICTION])
    return overall_test(rest, outcome.targets(), rng, threads, outcome.stratum).p_value


def rests_on_outliers(results: FittedAnalysis, design: Design, threads: int = 1) -> list[Note]:
    """A warning, if the overall test or a finding changes without the outlying samples.

    Parameters
    ----------
    results : FittedAnalysis
        With its findings and their values.
    design : Design
    threads : int

    Returns
    -------
    list of Note
    """
    far = results.distances.far
    kept = np.flatnonzero(~far)
    if not far.any() or design.df - far.sum() < MIN_DF:
        return []
    before, after = _finding_z(results, np.arange(len(far))), _finding_z(results, kept)
    expected = before * np.sqrt(len(kept) / len(far))
    gone = (before > SEEN_Z) & (after < np.minimum(FIRM_Z, (1 - LEAST_FALL) * expected))
    changes = []
    if results.overall_test and after.max(initial=0) < CERTAIN_Z:
        with_all, without = results.overall_test["p_value"], _overall_p_value(results, design, kept, threads)
        if (with_all <= LINKED and without > UNLINKED) or (with_all > UNLINKED and without <= CLEARLY_LINKED):
            changes.append(f"the overall test's p-value goes from {with_all:.2g} to {without:.2g}")
    whole = bool(changes) or gone[:1].any()  # a lesser finding that goes leaves the answer standing
    if gone.any():
        lost = results.findings[gone]
        names = examples(lost["finding_id"] + ": " + lost["name"], 3)
        changes.append(f"much of the support goes for {names}")
    ids = list(results.adata.obs_names[far])
    text = (
        f"{'The answer' if whole else 'Part of the list'} rests on outlying samples: {examples(ids)}. "
        f"Without them, {', and '.join(changes)}. "
        "Look at them under Data quality. If they are faulty, remove their rows from the sample sheet."
    )
    code = "rests_on_outliers" if whole else "findings_rest_on_outliers"
    return [Note("design", text, warning=True, items=ids, code=code)] if changes else []
