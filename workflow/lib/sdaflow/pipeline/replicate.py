"""Test an analysis's discoveries and predictors in further cohorts, and score their samples. No discovery changes."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sdaflow.cohort.alignment import AlignedCohort, Fingerprint, align, predictor_terms, same_people_as, scaled_like
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.further import TOPIC, FirstCohort, FurtherCohort, values_line
from sdaflow.cohort.genes import FEW_MATCHED, match_probes
from sdaflow.cohort.recoding import recode_covariates, skipped, within_subset
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.cohort.variables import COHORT, MIN_SAMPLES
from sdaflow.common.arrays import LARGEST_P, SMALLEST_P, Array, Ragged
from sdaflow.common.notes import Note
from sdaflow.config.analysis import Question
from sdaflow.config.study import RESERVED_COHORTS
from sdaflow.errors import InputError, Problems, TooLittleDataError, examples
from sdaflow.pipeline.apply_panel import panel_scores, replicate_panel
from sdaflow.pipeline.characteristics import add_characteristics_of
from sdaflow.pipeline.effects import cohort_effects, spreads_in, summarise_replication
from sdaflow.pipeline.prediction import prediction_table
from sdaflow.pipeline.scores import (
    FittedAnalysis,
    component_of,
    listed_values,
    predictions,
    program_values,
    scores_table,
)
from sdaflow.pipeline.subgroups import modified_in
from sdaflow.results import Results, empty_table
from sdaflow.stats.design import covariate_axes, standardise
from sdaflow.stats.fdr import Discovery, benjamini_hochberg
from sdaflow.stats.measures import CHANCE, estimates_of
from sdaflow.stats.replication import CohortValues, ReportedEffect, replication_tests

NEIGHBOURS = 25  # that are allowed for where they hide a discovery's own effect
# A predictor with more of its squared weights than this on probes that a cohort lacks is another predictor there.
LOST_WEIGHT = 0.25
# So many standard errors against the first cohort's direction are no bad luck.
REVERSED_Z = 3


class InBoth(NamedTuple):
    """A discovery in the first cohort and in a further one."""

    size: int
    matched: int
    first: Array  # its value in each sample
    second: Array
    reported: ReportedEffect | None = None


def _of_members(discovery: Discovery, results: FittedAnalysis, second: AlignedCohort) -> InBoth:
    size, measured = len(discovery.probes), np.asarray(second.x[discovery.probes].any(axis=1))
    if not measured.any():
        return InBoth(size, 0, np.zeros(results.adata.n_obs), np.zeros(second.x.shape[1]))
    probes, weights, values = component_of(results, discovery, measured)
    again = weights @ standardise(second.x[probes].astype(float), second.covariates)

    def neighbours() -> tuple[Array, Array]:
        others = np.setdiff1d(np.flatnonzero(second.x.any(axis=1)), discovery.probes)
        nearest = others[np.argsort(-np.abs(results.design @ values)[others], kind="stable")[:NEIGHBOURS]]
        return results.design[nearest].astype(float), second.x[nearest].astype(float)

    return InBoth(size, len(probes), values, again, ReportedEffect(discovery.effect, neighbours))


def _in_both(discoveries: list[Discovery], results: FittedAnalysis, second: AlignedCohort) -> list[InBoth]:
    """Of one kind."""
    if discoveries[0].level != "program":
        return [_of_members(one, results, second) for one in discoveries]
    own, again, matched = results.program_values, program_values(results, second.x), second.x.any(axis=1)
    return [InBoth(len(second.x), int(matched.sum()), own[one.id].to_numpy(), again[one.id]) for one in discoveries]


def _replication_table(results: FittedAnalysis, second: AlignedCohort) -> pd.DataFrame:
    """Each kind has a false discovery rate of its own."""
    covariates, tables, by_kind = covariate_axes(results.covariate_rows), [], dict[str, dict[str, Discovery]]()
    for one in (*results.discoveries, *(finding.main for finding in results.finding_list)):
        by_kind.setdefault(one.kind, {}).setdefault(one.id, one)
    for kind, alike in by_kind.items():
        discoveries = list(alike.values())
        sizes, matched, values, second_values, reported = zip(*_in_both(discoveries, results, second), strict=True)
        tests = replication_tests(
            CohortValues(np.array(values, float), covariates, results.observed),
            CohortValues(np.array(second_values, float), second.covariates, second.outcome),
            reported,
        )
        ids = [one.id for one in discoveries]
        table = pd.DataFrame(tests).assign(cohort=second.name, kind=kind, id=ids, matched=matched, size=sizes)
        tested = table["p_value"].notna()
        table["q_value"] = pd.Series(benjamini_hochberg(table["p_value"][tested].to_numpy()), table.index[tested])
        tables.append(table.assign(replicated=table["q_value"] <= results.settings["fdr"][0]))
    empty = empty_table("replication")
    return pd.concat(tables, ignore_index=True)[list(empty)] if tables else empty


def _prediction_rows(results: FittedAnalysis, second: AlignedCohort) -> pd.DataFrame:
    measures = {
        model: second.outcome.measure(rows) for model, rows in predictions(results, second.x, second.terms).items()
    }
    name = second.outcome.measure_name
    return (
        prediction_table(second.name, list(measures), name, estimates_of(measures, name))
        if measures
        else empty_table("prediction")
    )


def _lacking(results: FittedAnalysis, samples: Cohort, matches: Ragged) -> Array:
    """A probe that was left out there as constant, as many are among a few samples, was measured all the same."""
    constant = [
        it for note in samples.notes if note.lost == "probes" and "constant" in note.reason for it in note.items
    ]
    lacking = matches.sizes == 0
    with suppress(InputError):  # none of them matches
        lacking &= not constant or match_probes(results.adata.var, pd.DataFrame(index=constant))[0].sizes == 0
    return np.asarray(lacking)


def _lost_weight(results: FittedAnalysis, lacking: Array) -> list[Note]:
    """Where the probes that a cohort lacks are the ones that a predictor leans on."""
    for model in filter(results.predictors.__contains__, ("expression", "signature")):
        weights = np.square(results.predictors[model].probe_weights, dtype=float).sum(axis=1)
        if weights[lacking].sum() > LOST_WEIGHT * weights.sum():
            heaviest = np.argsort(-weights * lacking, kind="stable")[: min(3, np.count_nonzero(weights * lacking))]
            names = list(results.adata.var_names[heaviest])
            text = (
                f"Probes that it lacks, such as {examples(names)}, carry {weights[lacking].sum() / weights.sum():.0%} "
                f"of the weight of the model '{model}', so its measure may be too low. If they have other names "
                "there, give both cohorts the same gene symbols in `annotation`."
            )
            return [Note(TOPIC, text, warning=True, items=names, code="predictor_unmatched")]
    return []


def _reversed_result(results: FittedAnalysis, tests: pd.DataFrame, measured: pd.DataFrame) -> list[Note]:
    """A cohort whose result points clearly the other way is far more often coded the other way."""
    listed = {(finding.main.kind, finding.main.id) for finding in results.finding_list}
    own = tests[pd.MultiIndex.from_frame(tests[["kind", "id"]]).isin(listed) & tests["p_value"].notna()]
    z = -ndtri(own["p_value"].clip(SMALLEST_P, LARGEST_P).to_numpy(float))
    expression = measured[measured["model"] == "expression"]
    predicts_opposite = (expression["high"] < expression["measure"].map(CHANCE).astype(float)).any() and bool(listed)
    if not (predicts_opposite or z.sum() < -REVERSED_Z * np.sqrt(len(z))):
        return []
    name = results.outcome["columns"][:2][-1]  # of survival, the event
    text = (
        f"The result points clearly the other way. Is '{name}' coded as in the first cohort? If not, write "
        f"{values_line(name, {'a value of the first cohort': 'the same in this one'})}, or name another "
        "column in `columns`."
    )
    return [Note(TOPIC, text, warning=True, code="result_reversed")]


def refuse_too_few_to_score(samples: int) -> None:
    if samples < MIN_SAMPLES:
        raise TooLittleDataError(
            f"it has {samples} samples, and scores need at least {MIN_SAMPLES}. A score ranks each probe among "
            "the cohort's own samples, which is what carries it across platforms, and so few would make the ranks "
            "chance. Add other samples that were measured in the same way."
        )


def scores_in(results: FittedAnalysis, cohort: FurtherCohort) -> tuple[pd.DataFrame, list[Note]]:
    """Of all its samples, which need have no outcome."""
    samples = cohort.data
    refuse_too_few_to_score(samples.n_obs)
    matches, notes = match_probes(results.adata.var, samples.var)
    covariates, covariate_notes = recode_covariates(results.first, cohort)
    x, terms = scaled_like(results.first, samples, matches), predictor_terms(results.first, covariates)
    predicted = predictions(results, x, terms)
    unknown = covariates.filter(results.first.covariates).isna().any(axis=1).to_numpy()
    for model, rows in predicted.items():
        rows += results.predictors[model].held_out.mean(axis=0)[:, None]  # the level of the first cohort's
        rows[:, unknown & (model != "expression")] = np.nan
    table = scores_table(results, cohort.name, samples.obs_names.to_numpy(), predicted, listed_values(results, x))
    lacking = _lacking(results, samples, matches)
    notes = [
        note for note in notes if note.code != "probes_matched" or not note.warning or lacking.mean() > FEW_MATCHED
    ]
    of_panel, panel_notes = panel_scores(results, samples, matches, covariates)
    notes += [*covariate_notes, *panel_notes, *_lost_weight(results, lacking)]
    return pd.concat([table, of_panel], axis=1), notes


def _test(results: FittedAnalysis, second: AlignedCohort, repeats: str) -> list[Note]:
    """Add a cohort's rows to the tables. `repeats` is the cohort whose people it holds again, if any."""
    second = modified_in(results.observed, second)
    x, tests, measured = second.x, _replication_table(results, second), _prediction_rows(results, second)
    results.append("replication", tests)
    results.append("prediction", measured)
    replicate_panel(results, second)
    repeats = next((it.get("same_people_as") for it in results.cohorts if it["name"] == repeats), "") or repeats
    described = {"name": second.name, "samples": x.shape[1], "matched": int(x.any(axis=1).sum())}
    results.cohorts = [*results.cohorts, described | ({"same_people_as": repeats} if repeats else {})]
    if len(results.findings):
        rows = cohort_effects(results, second.name, second.outcome, second.covariates[1:], listed_values(results, x))
        results.append("effects", rows.assign(probe_sd=spreads_in(results, second)))
        summarise_replication(results)
    if results.has("characteristics"):
        add_characteristics_of(results, second)
    lacking = _lacking(results, second.samples, second.matches)
    return [*second.notes, *_lost_weight(results, lacking), *_reversed_result(results, tests, measured)]


def _repeat_notes(repeats: str) -> list[Note]:
    text = (
        f"It holds people of the cohort '{repeats}' again, with another outcome. Both are tested, but count as one "
        f"replication, for which '{repeats}' stands."
    )
    return [Note(TOPIC, text, warning=True, items=[repeats], code="cohort_repeated")] if repeats else []


def add_tests(results: FittedAnalysis, cohort: FurtherCohort) -> list[Note]:
    """For an outcome of a scan, which keeps no scores, and has compared the cohorts' samples once for all."""
    return _test(results, align(results.first, cohort, compare_samples=False), cohort.same_people_as)


def _add_cohort(results: FittedAnalysis, cohort: FurtherCohort, earlier: Sequence[FurtherCohort] = ()) -> None:
    """`earlier` are the further cohorts before it that are still at hand."""
    digests = results.cohort_digests
    taken = [
        *RESERVED_COHORTS,
        results.cohort.name,
        *results.scores["cohort"][results.adata.n_obs :],
        *results.variables.get(COHORT, []),
        *(it["name"] for it in results.cohorts),
    ]
    if cohort.name in taken:
        raise InputError(f"the name '{cohort.name}' is taken. Give this replication cohort another.")
    notes, untested = list(cohort.data.notes), None
    try:
        # Earlier releases stored the samples' digests alone.
        known = {
            name: Fingerprint(**it) if isinstance(it, dict) else Fingerprint(it, []) for name, it in digests.items()
        }
        repeats = same_people_as(results.first, cohort, [other for other in earlier if other.name in known], known)
        notes += _test(results, align(results.first, cohort), repeats) + _repeat_notes(repeats)
        results.cohort_digests = digests | {cohort.name: Fingerprint.of(results.first, cohort)._asdict()}
    except TooLittleDataError as reason:
        untested = reason
    what = "skipped for this analysis"
    try:
        scores, score_notes = scores_in(results, within_subset(results.first, cohort))
        results.append("scores", scores)
        notes += [note for note in score_notes if untested or note.topic == "panel"]
        what = f"scored, but its tests are {what}"
    except InputError as reason:
        notes += [] if untested else [Note(TOPIC, f"It has no scores: {reason}", warning=True, code="not_scored")]
    results.add_notes(cohort.attributed([*notes, *([skipped(cohort, what, untested)] if untested else [])]))
    results.checksums |= cohort.data.checksums


def first_of(normalized: Cohort, sliced: SlicedOutcome, question: Question) -> FirstCohort:
    samples = replace(sliced.samples_of(normalized), notes=[*normalized.notes, *sliced.notes])
    return FirstCohort(samples, sliced.variables, sliced.description, question)


def check_cohort(
    normalized: Cohort,
    sliced: SlicedOutcome,
    question: Question,
    cohort: FurtherCohort,
    earlier: Sequence[FurtherCohort] = (),
) -> list[Note]:
    """All that can go wrong with a cohort, before any discovery is made."""
    first, problems = first_of(normalized, sliced, question), Problems()
    with problems.collect(f"replication cohort '{cohort.name}'"):
        try:
            notes = _repeat_notes(same_people_as(first, cohort, earlier, {})) + align(first, cohort).notes
        except TooLittleDataError as reason:
            notes = [skipped(cohort, "skipped for this analysis's tests", reason)]
    problems.raise_any()
    return cohort.attributed(notes)


def replicate(
    discovered: Results, cohorts: Sequence[FurtherCohort], config: Mapping[str, Any] | None = None
) -> Results:
    """Test an analysis in further cohorts, and score their samples.

    Parameters
    ----------
    discovered : Results
        It is left as it is, and shares its matrix with the result.
    cohorts : sequence of FurtherCohort
    config : mapping, optional
        The study's `replication` block, for the record.

    Returns
    -------
    Results
    """
    if not cohorts:
        return discovered
    results, problems = FittedAnalysis(discovered.adata).copy(), Problems()
    for at, cohort in enumerate(cohorts):
        with problems.collect(f"replication cohort '{cohort.name}'"):
            _add_cohort(results, cohort, cohorts[:at])
    problems.raise_any()
    if config:
        results.config |= {"replication": config}
    return Results(results.adata)
