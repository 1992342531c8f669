"""Do programs, prediction and replication keep their levels? Outcomes with a known answer, on a real matrix.

    python -m sdaflow.validation.answer_levels STUDY RUNS [EXPRESSION]

STUDY is tests, chance, replication or coverage. The last makes up its own cohort. The table goes to standard output.
"""

import sys
from collections.abc import Callable

import numpy as np
import pandas as pd

from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.variables import outcome_of
from sdaflow.common.arrays import Array
from sdaflow.config.analysis import Question
from sdaflow.demo import simulate_cohort
from sdaflow.outcomes.outcome import Outcome
from sdaflow.pipeline.slice_outcome import slice_outcome
from sdaflow.stats.design import make_design, spectrum_of
from sdaflow.stats.fdr import benjamini_hochberg
from sdaflow.stats.measures import CHANCE, FOLD_DEPENDENCE, interval
from sdaflow.stats.permutations import overall_test
from sdaflow.stats.planting import unit_variance
from sdaflow.stats.prediction import Features, cross_validate
from sdaflow.stats.programs import association, programs_of, values_in
from sdaflow.stats.replication import CohortValues, replication_tests
from sdaflow.stats.scores import Scores
from sdaflow.validation.studies import (
    FDR,
    TYPES,
    Rng,
    Rows,
    cell_means,
    outcome_keys,
    outcome_table,
    print_table,
    read_cohort,
)

ALPHA, TRANSFORM = 0.05, "tempered"
REPLICATED_PROGRAMS = 3
POPULATION, STUDIED, MADE_UP_PROBES, PLANTED_PROBES = 2000, 120, 600, 10


def _observed(kind: str, latent: Array, rng: Rng) -> Outcome:
    return outcome_of(outcome_table(kind, latent, rng), kind, TRANSFORM)


def _scores(kind: str, table: pd.DataFrame) -> Scores:
    question = Question(**outcome_keys(kind), transform=TRANSFORM)
    return slice_outcome(Cohort(obs=table.rename(index=str)), question).scores


def study_tests(values: Array, runs: int, rng: Rng) -> Rows:
    """The covariate follows the matrix's first component, and explains half of the outcome's variance."""
    n, plain = len(values.T), make_design(values, transform=TRANSFORM)
    covariate = unit_variance(unit_variance(spectrum_of(plain).vectors[0]) + rng.standard_normal(n))
    adjusted = make_design(values, covariate[None], transform=TRANSFORM)
    for null, design, mean in (("shuffled", plain, np.zeros(n)), ("covariate alone", adjusted, covariate)):
        spectrum = spectrum_of(design)
        programs = programs_of(design, spectrum)
        for kind in np.repeat(TYPES, runs).tolist():
            table = outcome_table(kind, mean + rng.standard_normal(n), rng)
            p_values = association(programs.values, design.covariates, _scores(kind, table)).p_value
            overall = overall_test(design, outcome_of(table, kind, TRANSFORM).targets(), rng)
            found = {"any_program": benjamini_hochberg(p_values).min() <= FDR, "overall": overall.p_value <= ALPHA}
            yield {"cell": f"{null}, {kind}", **found}


def _features(values: Array) -> Features:
    x = make_design(values, transform=TRANSFORM).x
    return Features.of(x, np.empty((0, x.shape[1])))


def study_chance(values: Array, runs: int, rng: Rng) -> Rows:
    """With no signal the measures should average chance, and their intervals hold it."""
    features, n = _features(values), len(values.T)
    for kind in np.repeat(TYPES, runs).tolist():
        observed = _observed(kind, rng.standard_normal(n), rng)
        measures = cross_validate(features, observed, rng).measures
        found = interval(measures["expression"], observed.measure_name, FOLD_DEPENDENCE)
        chance = CHANCE[observed.measure_name]
        means = {model: one.value for model, one in measures.items()}
        yield {"cell": kind, **means, "covered": found.low <= chance <= found.high}


def study_coverage(_: Array, runs: int, rng: Rng) -> Rows:
    """With a signal, the interval should hold what the final model achieves in the rest of a large population."""
    x = make_design(simulate_cohort(POPULATION, MADE_UP_PROBES).values, transform=TRANSFORM).x
    for kind in np.repeat(TYPES, runs).tolist():
        signal = unit_variance(x[rng.choice(len(x), PLANTED_PROBES, replace=False)].sum(axis=0))
        observed = _observed(kind, 1.5 * signal + rng.standard_normal(POPULATION), rng)
        studied, rest = np.split(rng.permutation(POPULATION), [STUDIED])
        features = _features(x[:, studied])
        validated = cross_validate(features, observed.take(studied), rng)
        predicted = validated.models["expression"].probes.of_all_probes(features.x).T @ x[:, rest]
        truth = observed.take(rest).measure(predicted, np.arange(len(rest)) % 4).value
        found = interval(validated.measures["expression"], observed.measure_name, FOLD_DEPENDENCE)
        covered = {"covered": found.low <= truth <= found.high, "overstated": truth < found.low}
        yield {"cell": kind, "estimate": found.value, "truth": truth, **covered}


def study_replication(values: Array, runs: int, rng: Rng) -> Rows:
    """Programs that bear on the outcome in half of the samples, tested in the other half."""
    halves = np.array_split(rng.permutation(values.shape[1]), 2)
    first, second = (make_design(values[:, half], transform=TRANSFORM) for half in halves)
    programs = programs_of(first, spectrum_of(first))
    own, again = programs.values[:REPLICATED_PROGRAMS], values_in(second.x, programs.loadings)[:REPLICATED_PROGRAMS]
    for kind in np.repeat(TYPES, runs).tolist():
        latent, second_latent = (
            unit_variance(rows.sum(axis=0)) + rng.standard_normal(rows.shape[1]) for rows in (own, again)
        )
        side, true = (
            CohortValues(own, first.covariates, _observed(kind, latent, rng)),
            _observed(kind, second_latent, rng),
        )
        replicated = []
        for observed in (true, true.take(rng.permutation(len(true.values)))):
            tests = replication_tests(side, CohortValues(again, second.covariates, observed))
            replicated.append(benjamini_hochberg(np.array([test.p_value for test in tests])) <= FDR)
        yield {"cell": kind, "power": replicated[0].mean(), "any_when_shuffled": replicated[1].any()}


STUDIES: dict[str, Callable[[Array, int, Rng], Rows]] = {
    "tests": study_tests,
    "chance": study_chance,
    "coverage": study_coverage,
    "replication": study_replication,
}


def answer_study(name: str, values: Array, runs: int, seed: int = 1) -> pd.DataFrame:
    """The mean of each quantity in each cell, and over all cells. `values` is probes x samples."""
    rows = STUDIES[name](values, runs, np.random.default_rng(seed))
    table = cell_means(rows)
    return pd.concat([table, table.mean().to_frame("all").T]).rename_axis("cell")


def _main(study: str, runs: str, expression: str | None = None) -> None:
    print_table(answer_study(study, read_cohort(expression).X.T if expression else np.empty((0, 0)), int(runs)))


if __name__ == "__main__":
    _main(*sys.argv[1:])
