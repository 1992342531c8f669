"""Build an analysis's locked panel, and measure it and the fixed signatures on the folds of the other models."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sdaflow.cohort.checks.matrix import spread_evenly
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.genes import GeneIndex, identity_table
from sdaflow.cohort.locked_panel import Covariate, LockedPanel, Platform, level_and_spread
from sdaflow.cohort.signatures import Signature, not_in_matrix, signature_of, weights_of
from sdaflow.cohort.single_samples import reference_of
from sdaflow.cohort.sliced import SlicedOutcome
from sdaflow.cohort.values import as_text, categories, holds_numbers, numbers
from sdaflow.cohort.variables import COHORT, levels_of
from sdaflow.common.arrays import Array, spans
from sdaflow.common.machine import thread_map
from sdaflow.common.notes import Note, notes_as_json, notes_from_json
from sdaflow.config.analysis import PanelSettings
from sdaflow.config.study import FIRST
from sdaflow.errors import InputError, Problems, examples
from sdaflow.io.header import find_column
from sdaflow.outcomes.outcome import Outcome
from sdaflow.outcomes.survival import Survival
from sdaflow.results import CROSS_VALIDATION, ResultsFile
from sdaflow.stats.design import BLOCK, CLIP
from sdaflow.stats.measures import FOLD_DEPENDENCE, interval, mean_of
from sdaflow.stats.panel import Panel, PanelData, cross_validate_panel, panel_of
from sdaflow.stats.prediction import CrossValidation, Features, Fit, measure_outside
from sdaflow.stats.risk import RiskOutcome, RiskPerformance, judge_cut_off, judge_risks, judge_values, shifted
from sdaflow.stats.scores import indicators

TOPIC = "panel"
PANEL, WITH_COVARIATES = "panel", "panel_with_covariates"  # as models of prediction.tsv
FEWEST_BY_HORIZON = 3
STAND_INS, LEAST_CORRELATION = 5, 0.3
# A platform is known again by so many probes. Its limits are a multiple of what nearly all its samples keep within.
SENTINELS, USUAL_SHARE = 200, 0.95
MARGINS, LEAST_LIMITS, MOST_LIMITS = (2, 1.5), (0.75, 2.0), (2.0, 3.0)  # of a sample's level, and of its spread
DIGITS = 6  # as the tables have, so that panel.tsv and panel.json hold the same numbers


class PanelPlan(NamedTuple):
    """What the settings mean for one cohort."""

    signatures: list[Signature]
    allowed: Array
    keep: list[Array]
    horizon: float | None
    notes: list[Note]


def _refuse_unsuited(outcome: Outcome, settings: PanelSettings) -> None:
    key = "panel" if settings.wanted else "compare"
    if len(outcome.targets()) > 1:
        raise InputError(
            f"`{key}` is for one score, and so for two classes, numbers or survival, but '{outcome.title}' has "
            f"{len(outcome.levels)} classes. Choose two of them with `subset`, or give their order in `levels`."
        )
    if settings.horizon and not outcome.is_survival:
        raise InputError(f"`panel.horizon` is for a time to an event, which '{outcome.title}' is not. Remove it.")
    stated = [name for name in ("sensitivity", "specificity", "prevalence") if getattr(settings, name)]
    if stated and outcome.groups is None:
        raise InputError(
            f"`panel.{stated[0]}` needs cases and controls, but '{outcome.title}' is read as numbers. Remove it, or "
            "set `outcome_type: binary` if those are two classes."
        )


def _horizon(outcome: Survival, stated: float | None) -> tuple[float, list[Note]]:
    """By default the median follow-up, or the median time of the events if that is later, cut to two digits."""
    time, event = outcome.follow_up, outcome.event
    usual = max(np.median(time), np.median(time[event > 0]))
    unit = 10 ** (np.floor(np.log10(usual)) - 1)
    horizon = stated or float(f"{np.floor(usual / unit + 1e-9) * unit:.2g}")
    cases, controls = int(event[time <= horizon].sum()), int(np.sum(np.where(event, time > horizon, time >= horizon)))
    if min(cases, controls) < FEWEST_BY_HORIZON:
        raise InputError(
            f"by a `panel.horizon` of {horizon:g}, {cases:,} samples have had the event and {controls:,} are still "
            f"followed without it. Each needs {FEWEST_BY_HORIZON} or more. The horizon is in the unit of the times, "
            f"and the follow-up runs from {time.min():.4g} to {time.max():.4g}."
        )
    text = f"The panel's risk is that of the event within a follow-up of {horizon:g}, which {cases:,} samples had."
    return horizon, [Note(TOPIC, text + ("" if stated else " `panel.horizon` sets another."), code="panel_horizon")]


def _choices(index: GeneIndex, settings: PanelSettings) -> tuple[Array, list[Array], list[Note]]:
    """The probes that may be chosen, and those of each gene that must be."""
    kept, among = (index.find_all(weights_of(getattr(settings, it), f"panel.{it}")) for it in ("keep", "among"))
    if missing := [name for name, probes in kept.items() if not probes]:
        raise not_in_matrix("panel.keep", missing, index)
    if among and not any(among.values()):
        raise not_in_matrix("panel.among", list(among), index)
    keep: list[Array] = []
    for probes in sorted(kept.values(), key=len):  # a probe that is named stands for its gene too
        keep += [] if any(np.isin(probes, other).any() for other in keep) else [np.array(probes)]
    listed = [probe for probes in [*among.values(), *(it.tolist() for it in keep)] for probe in probes]
    allowed = np.unique(listed) if among else np.arange(len(index.var))
    if settings.size and settings.size < len(keep):
        raise InputError(f"`panel.keep` names {len(keep)} genes, more than the panel's `size` of {settings.size}.")
    if settings.size and settings.size > len(allowed):
        where = "`panel.among` leaves" if among else "the matrix has"
        raise InputError(f"`panel` asks for {settings.size} probes, but {where} only {len(allowed)}.")
    missing = [name for name, probes in among.items() if not probes]
    text = f"`panel.among` leaves a choice among {len(allowed):,} of the probes."
    text += f" Of its {len(among):,} names, {len(missing):,} were not found: {examples(missing)}." * bool(missing)
    note = Note(TOPIC, text, warning=2 * len(missing) > len(among), items=missing, code="panel_among")
    return allowed, keep, [note] if among else []


def plan_panel(cohort: Cohort, sliced: SlicedOutcome, settings: PanelSettings) -> PanelPlan:
    """All that can be wrong with the keys `panel` and `compare`, before anything is fitted. It needs no matrix."""
    outcome, index, problems = sliced.outcome, GeneIndex(cohort.var), Problems()
    _refuse_unsuited(outcome, settings)
    signatures, horizon, horizon_notes = [], None, list[Note]()
    for name, genes in settings.compare.items():
        with problems.collect():
            signatures.append(signature_of(name, genes, index))
    with problems.collect():
        allowed, keep, notes = _choices(index, settings)
    if settings.wanted and isinstance(outcome, Survival):
        with problems.collect():
            horizon, horizon_notes = _horizon(outcome, settings.horizon)
    problems.raise_any()
    notes += [*horizon_notes, *(note for signature in signatures for note in signature.notes)]
    if settings.wanted and not _gives_risks(sliced, settings):
        text = "Matching fixed the share of cases, so the panel gives no risk. State a `panel.prevalence` to get one."
        notes.append(Note(TOPIC, text, code="panel_without_risk"))
    return PanelPlan(signatures, allowed, keep, horizon, notes)


def _gives_risks(sliced: SlicedOutcome, settings: PanelSettings) -> bool:
    has_cases = sliced.outcome.groups is not None
    return not (has_cases and sliced.description.get("matched_by") and not settings.prevalence)


class NormalizedValues:
    """The analysed samples' normalized values, with each pooled cohort's own centres and scales."""

    def __init__(self, cohort: Cohort, sliced: SlicedOutcome) -> None:
        self._stored, self.var = sliced.values_in(cohort), cohort.var
        self.cohorts = {cohort.name or FIRST: cohort}
        self.labels = np.zeros(len(self._stored), int)
        self._pool_centres, self._pool_scales = np.zeros((1, cohort.n_vars)), np.ones((1, cohort.n_vars))
        if sliced.cohorts is not None:
            assert cohort.centres is not None and cohort.scales is not None
            names, pool = levels_of(sliced.variables[COHORT]), [member.name for member in cohort.pool]
            rows = list(map(pool.index, names))
            self.cohorts = {pool[row]: cohort.pool[row].data for row in rows}
            self.labels, self._pool_centres, self._pool_scales = (
                sliced.cohorts,
                cohort.centres[rows],
                cohort.scales[rows],
            )
        self.centres, self.scales = np.empty((2, len(self.cohorts), cohort.n_vars))
        for span in spans(cohort.n_vars, BLOCK // 4):
            block = self.of(span)
            for label in range(len(self.cohorts)):
                own = block[self.labels == label]
                self.centres[label, span] = own.mean(axis=0)
                self.scales[label, span] = np.where(np.ptp(own, axis=0) > 0, own.std(axis=0), 1)

    def _by_sample(self, rows: Array, probes: Array | slice) -> Array:
        return np.asarray(rows[:, probes][self.labels] if len(rows) > 1 else rows[:, probes])

    def of(self, probes: Array | slice) -> Array:
        """Samples x probes."""
        scales, centres = (self._by_sample(rows, probes) for rows in (self._pool_scales, self._pool_centres))
        return np.asarray(self._stored[:, probes] * scales + centres, float)

    def centred(self, probes: Array) -> Array:
        return np.asarray(self.of(probes) - self._by_sample(self.centres, probes))

    def standardised(self, probes: Array) -> Array:
        """Probes x samples, clipped."""
        z = np.empty((len(probes), len(self.labels)), np.float32)
        for span in spans(len(probes), BLOCK // 4):
            z[span] = (self.centred(probes[span]) / self._by_sample(self.scales, probes[span])).T
        return np.asarray(np.clip(z, -CLIP, CLIP, out=z))


def _covariates(
    cohort: Cohort, sliced: SlicedOutcome, values: NormalizedValues, settings: PanelSettings
) -> tuple[list[Covariate], Array]:
    """Those of the link, and their terms. A new sample is of no batch or matched set that the study knows."""
    description, obs = sliced.description, cohort.obs.loc[sliced.samples]
    own_labels = (description.get("batch"), description.get("matched_by"))
    columns = {name: sliced.variables[name] for name in description["covariates"] if name not in own_labels}
    for name in settings.strata if sliced.outcome.sets is None else []:
        if found := find_column(name, list(obs)):
            columns.setdefault(found, categories(obs[found]))
    if (found := find_column(settings.entry or "", list(obs))) and holds_numbers(obs[found]):
        columns.setdefault(found, numbers(obs[found]))
    covariates, terms = [], [np.empty((0, len(obs)))]
    for name, column in columns.items():
        if column.nunique() < 2 or column.isna().any():
            continue
        if column.dtype == "category":
            covariates.append(Covariate(name, levels=list(as_text(levels_of(column).to_series()))))
            terms.append(indicators(column.cat.codes.to_numpy()))
            continue
        row, probes = column.to_numpy(float), {}
        if genes := description.get("genes", {}).get(name):
            probes = dict(zip(genes["probes"], genes["weights"], strict=True))
            row = values.centred(cohort.var_names.get_indexer(genes["probes"])) @ np.array(genes["weights"])
        covariates.append(Covariate(name, float(row.mean()), float(row.std()), probes=probes))
        terms.append((row[None] - row.mean()) / row.std())
    return covariates, np.vstack([*terms, *[indicators(values.labels)] * (len(values.cohorts) > 1)])


def _rounded(numbers: Array) -> list[float]:
    return [float(f"{number:.{DIGITS}g}") for number in numbers]


def _platforms(values: NormalizedValues, probes: Array, shifts: Array) -> list[Platform]:
    platforms, measured = [], values.of(probes)
    for label, (name, cohort) in enumerate(values.cohorts.items()):
        centres, scales, own = values.centres[label, probes], values.scales[label, probes], values.labels == label
        usual = np.quantile(level_and_spread((measured[own] - centres) / scales), USUAL_SHARE, axis=1)
        limits = np.clip(usual * MARGINS, LEAST_LIMITS, MOST_LIMITS).round(2).tolist()
        reference = reference_of(cohort, values.var.iloc[probes], centres)
        platforms.append(Platform(name, _rounded(centres), _rounded(scales), limits, float(shifts[own][0]), reference))
    return platforms


def _stand_ins(data: PanelData, members: Array) -> list[dict[int, float]]:
    """For each member, the allowed probes that are most correlated with it, by position."""
    x, others = data.features.x, np.setdiff1d(data.allowed, members)
    correlations = (x[members] @ x.T)[:, others] / x.shape[1]
    return [
        {
            int(others[at]): float(row[at])
            for at in np.argsort(-np.abs(row))[:STAND_INS]
            if abs(row[at]) >= LEAST_CORRELATION
        }
        for row in correlations
    ]


class BuiltPanel(NamedTuple):
    """What `panel` and `compare` add to an analysis."""

    predicted: list[dict[str, Array]]  # for each of the folds' fits and then of those without a cohort: by model
    stored: dict[str, Any]  # for `add_panel`


def build_panel(
    cohort: Cohort,
    sliced: SlicedOutcome,
    settings: PanelSettings,
    features: Features,
    validation: CrossValidation,
    without_cohorts: Sequence[Fit],
    threads: int = 1,
) -> BuiltPanel:
    """Lock the panel, and make one in the same way for each fit of the other models.

    Parameters
    ----------
    cohort : Cohort
        Normalized, and pooled if there is a pool.
    sliced, settings, features, validation
    without_cohorts : sequence of Fit
        In a pool, one for each cohort that is left out.
    threads : int
    """
    plan, values, outcome, ids = (
        plan_panel(cohort, sliced, settings),
        NormalizedValues(cohort, sliced),
        sliced.outcome,
        cohort.var_names,
    )
    fixed = {it.name: (values.centred(it.probes) @ it.weights)[None] for it in plan.signatures}
    compared = {
        it.name: {
            "weights": dict(zip(ids[it.probes], it.weights.tolist(), strict=True)),
            "found": it.found,
            "missing": it.missing,
        }
        for it in plan.signatures
    }
    stored: dict[str, Any] = {
        "notes": notes_as_json(plan.notes),
        "evidence": {"compared": compared, "curves": {}},
        "scores": {name: row[0].tolist() for name, row in fixed.items()},
    }
    if not settings.wanted:
        return BuiltPanel([fixed] * (len(validation.fits) + len(without_cohorts)), stored)

    covariates, terms = _covariates(cohort, sliced, values, settings)
    observed = outcome.risk_outcome(plan.horizon, sliced.cohorts)
    data = PanelData(features, values.standardised, outcome, observed, terms, plan.allowed, plan.keep, settings)
    final, in_folds = cross_validate_panel(data, validation, threads)
    in_cohorts = thread_map(lambda fit: panel_of(data, fit), without_cohorts, threads)
    shifts, stand_ins = observed.shifts_to(settings.prevalence, sliced.cohorts), _stand_ins(data, final.probes)

    of_covariates = ids.get_indexer([probe for it in covariates for probe in it.probes])
    probes = pd.unique(np.concatenate([final.probes, of_covariates, spread_evenly(len(ids), SENTINELS)]))
    locked = LockedPanel(
        predicts=outcome.risk_text(plan.horizon),
        weights=dict(zip(ids[final.probes], _rounded(final.weights), strict=True)),
        stand_ins={ids[member]: list(ids[list(own)]) for member, own in zip(final.probes, stand_ins, strict=True)},
        cut_off=None if np.isnan(final.cut_off) else float(f"{final.cut_off:.4g}"),
        horizon=plan.horizon,
        prevalence=settings.prevalence,
        link={key: np.asarray(it).tolist() for key, it in final.link._asdict().items()},
        gives_risks=_gives_risks(sliced, settings),
        covariates=covariates,
        probes={"probe_id": list(ids[probes])}
        | {str(name): list(it) for name, it in identity_table(cohort.var.iloc[probes]).items()},
        platforms=_platforms(values, probes, shifts),
    )
    scores, judged = _out_of_fold(data, locked, validation, in_folds, shifts)
    stored["scores"] = scores | stored["scores"]
    stored["evidence"]["curves"] = {CROSS_VALIDATION: judged.curves}
    stored |= {
        "locked": locked.to_dict(),
        "calibration": judged.figures,
        "sizes": _sizes(data, validation, in_folds, list(zip(without_cohorts, in_cohorts, strict=True))),
        "chosen_share": [np.mean([probe in it.probes for it in in_folds]) for probe in final.probes],
        "stand_in_correlations": [";".join(f"{abs(it):.2f}" for it in own.values()) for own in stand_ins],
    }
    predicted = [
        {PANEL: it.scores[None]} | ({WITH_COVARIATES: it.link.eta(it.scores, terms)[:1]} if covariates else {}) | fixed
        for it in (*in_folds, *in_cohorts)
    ]
    return BuiltPanel(predicted, stored)


def judge(
    locked: LockedPanel, observed: RiskOutcome, risks: Array | None, above: Array, shifts: Array, reach: Array | float
) -> RiskPerformance:
    """A row of calibration.tsv, and its curves. The arrays are repeats x samples."""
    figures: dict[str, float] = {"samples": len(observed.value)}
    if locked.cut_off is not None:
        figures |= {"cut_off": locked.cut_off} | judge_cut_off(observed, above, locked.prevalence)
    if not locked.gives_risks:
        figures |= dict.fromkeys(("ppv", "npv", "prevalence"), np.nan)
    if risks is None or not locked.gives_risks:
        return RiskPerformance(figures, {})
    judged = judge_values(observed, risks, reach) if observed.link == "linear" else judge_risks(observed, risks, shifts)
    return RiskPerformance(figures | judged.figures, judged.curves)


def _out_of_fold(
    data: PanelData, locked: LockedPanel, validation: CrossValidation, panels: list[Panel], shifts: Array
) -> tuple[dict[str, list[Any]], RiskPerformance]:
    """The columns of scores.tsv, which average the repeats, and how the folds' own links and cut-offs held."""
    ones = np.ones(len(shifts))
    rows = [
        np.array([it.scores, it.link.risk(it.scores, data.terms), it.scores >= it.cut_off, it.link.reach * ones])
        for it in panels
    ]
    scores, risks, above, reach = validation.out_of_fold(rows).swapaxes(0, 1)
    risks = shifted(risks, shifts) if locked.prevalence else risks
    score, risk = scores.mean(axis=0), risks.mean(axis=0) if locked.gives_risks else np.nan * ones
    columns = {PANEL: score, "risk": risk}
    columns["above_cut_off"] = np.full(len(score), None) if locked.cut_off is None else score >= locked.cut_off
    if data.observed.link == "linear":
        columns |= {"risk_low": risk - reach.mean(axis=0), "risk_high": risk + reach.mean(axis=0)}
    return {name: it.tolist() for name, it in columns.items()}, judge(
        locked, data.observed, risks, above, shifts, reach
    )


def _sizes(
    data: PanelData, validation: CrossValidation, panels: list[Panel], by_cohort: list[tuple[Fit, Panel]]
) -> list[dict[str, float]]:
    outcome, held_out, rows = data.outcome, validation.out_of_fold([it.by_size for it in panels]), []
    for size in data.sizes:
        found = interval(validation.measure(held_out[:, [size - 1]]), outcome.measure_name, FOLD_DEPENDENCE)
        each = [measure_outside(fit, outcome, panel.by_size[[size - 1]]) for fit, panel in by_cohort]
        rows.append({"size": size} | found._asdict() | ({"left_out": mean_of(each).value} if each else {}))
    return rows


def with_annotation(annotation: pd.DataFrame, columns: dict[str, Any], *reserved: str) -> pd.DataFrame:
    """A table of `probe_id`, the annotation, and these columns, whose names go before the annotation's."""
    clashing = {name: f"annotation_{name}" for name in ("probe_id", *columns, *reserved)}
    return annotation.rename(columns=clashing).rename_axis("probe_id").reset_index().assign(**columns)


def add_calibration(results: ResultsFile, cohort: str, figures: dict[str, float]) -> None:
    known = list(results.calibration)
    row = pd.DataFrame([{"cohort": cohort} | figures])
    results.append("calibration", row.reindex(columns=[*known, *(name for name in row if name not in known)]))


def add_panel(results: ResultsFile, text: str, annotation: pd.DataFrame) -> None:
    """The panel's tables and columns of scores.tsv, from `BuiltPanel.stored` as JSON."""
    stored = json.loads(text)
    results.add_notes(note for note in notes_from_json(stored["notes"]) if note not in results.account)
    results.panel_evidence = stored["evidence"]
    scores = pd.DataFrame(stored["scores"])
    scores = scores.astype({"above_cut_off": "boolean"} if "locked" in stored else {})
    results.scores = pd.concat([results.scores, scores], axis=1)
    if "locked" not in stored:
        return
    results.locked_panel, locked = stored["locked"], LockedPanel.from_dict(stored["locked"])
    (first, *others), size = locked.platforms, len(locked.weights)
    columns = {
        "centre": first.centres[:size],
        "scale": first.scales[:size],
        "weight": list(locked.weights.values()),
        "chosen_share": stored["chosen_share"],
        "stand_ins": [";".join(locked.stand_ins[member]) for member in locked.weights],
        "stand_in_correlations": stored["stand_in_correlations"],
    }
    for other in others:
        columns |= {f"centre:{other.name}": other.centres[:size], f"scale:{other.name}": other.scales[:size]}
    results.panel = with_annotation(annotation.loc[list(locked.weights)], columns)
    results.panel_sizes = pd.DataFrame(stored["sizes"])
    add_calibration(results, CROSS_VALIDATION, stored["calibration"])
