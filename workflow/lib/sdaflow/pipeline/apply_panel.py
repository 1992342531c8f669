"""A locked panel in other samples: new ones, each scored alone, and replication cohorts. Nothing is refitted."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sdaflow.cohort.alignment import AlignedCohort
from sdaflow.cohort.cohort import Cohort
from sdaflow.cohort.genes import GeneIndex, match_probes
from sdaflow.cohort.locked_panel import LockedPanel, Platform, PlatformScores
from sdaflow.cohort.single_samples import normalize_alone
from sdaflow.cohort.variables import MIN_SAMPLES
from sdaflow.common.arrays import Array, Ragged
from sdaflow.common.notes import Note
from sdaflow.errors import InputError, examples, suggest
from sdaflow.pipeline.panel import PANEL, TOPIC, WITH_COVARIATES, add_calibration, judge
from sdaflow.pipeline.prediction import estimates_with_differences, prediction_table
from sdaflow.results import ResultsFile

RESCALED = "The probes were scaled on these samples, so the score only ranks them among each other."
NEW_BATCH = "The study removed the means of its batches, but this sample's batch is none of them: its effect stays."


def _matched_values(samples: Cohort, matches: Ragged) -> Array:
    """Samples x lists: the mean of each list's probes, or NaN."""
    values = np.full((samples.n_obs, len(matches.sizes)), np.nan)
    for at in np.flatnonzero(matches.sizes):
        values[:, at] = np.asarray(samples.X[:, matches.row(at)], float).mean(axis=1)
    return values


def _not_themselves(panel: LockedPanel, var: pd.DataFrame, matches: Ragged) -> Array:
    """For each member, whether it is lacking or only another probe of its gene is there, which has another level.

    Where the probes go by other ids altogether, the gene is the member, unless two members share it.
    """
    index, size = GeneIndex(var), len(panel.weights)
    by_id = np.array([bool(index.with_id(name)) for name in panel.var.index])
    if 2 * by_id.sum() > np.count_nonzero(matches.sizes):
        return np.asarray(~by_id[:size] | (matches.sizes[:size] == 0))
    found = [tuple(matches.row(at)) for at in range(size)]
    return np.array([not own or found.count(own) > 1 for own in found])


def _lacking_members(panel: LockedPanel, lacking: Array) -> str:
    """`lacking` says of each member whether it is."""
    told = [
        f"'{label}'" + (f" (most like it: {examples(panel.stand_ins[member], 3)})" if panel.stand_ins[member] else "")
        for label, member, absent in zip(panel.labels, panel.weights, lacking, strict=True)
        if absent
    ]
    return f"{len(told)} of the panel's {len(lacking)} members: {', '.join(told)}"


def _rescaled(panel: LockedPanel, values: Array) -> Array:
    """The score, with each probe centred and scaled on these samples. One that none of them has counts as average."""
    frame = pd.DataFrame(values[:, : len(panel.weights)])
    z = (frame - frame.mean()) / frame.std(ddof=0)
    return panel.score_of(z.fillna(dict.fromkeys(z.columns[z.isna().all()], 0.0)).to_numpy())


def _without_risks(table: pd.DataFrame, score: Array, warning: str) -> pd.DataFrame:
    emptied = {name: table[name].mask(np.ones(len(table), bool)) for name in table}
    return pd.DataFrame(emptied).assign(panel=score, warning=warning)


def _platforms(panel: LockedPanel, name: str | None) -> list[Platform]:
    names = [platform.name for platform in panel.platforms]
    if name is not None and name not in names:
        raise InputError(f"The panel was made in no cohort '{name}'. {suggest(name, names)}")
    return [platform for platform in panel.platforms if name in (None, platform.name)]


def score_alone(
    panel: LockedPanel, new: Cohort, *, normalized: bool | None = False, like: str | None = None, rescale: bool = False
) -> pd.DataFrame:
    """Score samples one by one.

    Parameters
    ----------
    panel : LockedPanel
    new : Cohort
        As imported, with the covariates in `obs`.
    normalized : bool or None
        Whether the values are normalized already, or as the study's files had them. With None, a sample is taken as
        normalized only if it fits in no other way.
    like : str, optional
        For a pooled panel, the cohort whose platform the samples are of. By default, each one's nearest.
    rescale : bool
        Scale the probes on these samples. The scores then depend on each other, and there are no risks.

    Returns
    -------
    DataFrame
        `sample_id`, `panel`, `risk`, `above_cut_off` and `warning`; for numbers also `risk_low` and `risk_high`.
    """
    platforms = _platforms(panel, like)
    try:
        matches, _ = match_probes(panel.var, new.var, same_platform=True)
    except InputError:
        matches = Ragged.from_lists([[]] * len(panel.var))
    if (lacking := _not_themselves(panel, new.var, matches)).any():
        advice = f"Its probes are named like {examples(new.var_names[:2])}; an annotation would match them by gene."
        raise InputError(
            f"{new.source} lacks {_lacking_members(panel, lacking)}. {advice * bool(lacking.all())}".strip()
        )
    as_they_are = _matched_values(new, matches)
    if rescale:
        if new.n_obs < MIN_SAMPLES:
            raise InputError(f"Rescaling takes a cohort of {MIN_SAMPLES} or more, but {new.source} has {new.n_obs}.")
        score = _rescaled(panel, as_they_are)
        unscored = " A member has no value here."
        table = _without_risks(panel.score(platforms[0], as_they_are, new.obs).table, score, RESCALED)
        table["warning"] += np.where(np.isnan(score), unscored, "")
    else:
        tried: list[tuple[Platform, PlatformScores]] = []
        for platform in [] if normalized else platforms:
            alone = normalize_alone(new, platform.normalization)
            faults = [f"{text[0].upper()}{text[1:]}." if text else "" for text in alone.warnings]
            scored = panel.score(platform, alone.values, new.obs, faults)
            unknown = [name for note in alone.notes if note.code == "new_batches" for name in note.items]
            warnings = scored.table["warning"] + np.where(new.obs_names.isin(unknown), f" {NEW_BATCH}", "")
            tried.append((platform, scored._replace(table=scored.table.assign(warning=warnings.str.strip()))))
        later = len(tried)
        tried += [(it, panel.score(it, as_they_are, new.obs)) for it in platforms if normalized is not False]
        table = _nearest(tried, later or len(tried), named=len(platforms) > 1)
    table.insert(0, "sample_id", new.obs_names.to_numpy(object))
    return table


def _nearest(tried: Sequence[tuple[Platform, PlatformScores]], later: int, named: bool) -> pd.DataFrame:
    """Each sample's row from the platform that it fits best. Those from `later` on count only if no other fits."""
    fits, distances = (np.array([getattr(scored, name) for _, scored in tried]) for name in ("fits", "distance"))
    is_later = np.broadcast_to((np.arange(len(tried)) >= later)[:, None], fits.shape)
    best, n = np.lexsort([distances, is_later, ~fits], axis=0)[0], fits.shape[1]
    table = pd.concat([scored.table for _, scored in tried]).iloc[best * n + np.arange(n)].reset_index(drop=True)
    for row in np.flatnonzero(fits.any(axis=0)) if named else ():
        # Alone in fitting, a cohort is no guess.
        if len({tried[at][0].name for at in np.flatnonzero(fits[:, row]).tolist()}) > 1:
            text = f"It fits several of the pooled cohorts, and was scored as one of '{tried[best[row]][0].name}'."
            table.loc[row, "warning"] = f"{text} {table.loc[row, 'warning']}".strip()
    return (
        table.assign(scored_as=np.where(fits.any(axis=0), [tried[at][0].name for at in best], "")) if named else table
    )


def _imputed_members(panel: LockedPanel, samples: Cohort, matches: Ragged) -> list[str]:
    """For each sample, a fault if normalization filled in one of its members."""
    faults = pd.Series("", samples.obs_names)
    if gaps := samples.gaps:
        for at, label in enumerate(panel.labels):
            for row in pd.Index(gaps.probes).get_indexer(samples.var_names[matches.row(at)]):
                holes = np.unpackbits(gaps.packed[row], count=len(gaps.samples)) * (row >= 0)
                faults[faults.index.isin(np.compress(holes, gaps.samples))] = f"'{label}' was not measured."
    return list(faults)


def _panel_in(
    panel: LockedPanel, samples: Cohort, matches: Ragged, sheet: pd.DataFrame
) -> tuple[PlatformScores, list[Note]]:
    """A whole cohort is of one platform. If most of it fits none of the study's, it is scaled on itself."""
    values, faults = _matched_values(samples, matches), _imputed_members(panel, samples, matches)
    tried = {it.name: panel.score(it, values, sheet, faults) for it in panel.platforms}
    name = min(tried, key=lambda name: (tried[name].fits.mean() <= 0.5, tried[name].distance.sum()))
    scored, lacking = tried[name], _not_themselves(panel, samples.var, matches)
    has_none = not matches.sizes[: len(panel.weights)].any()
    if lacking.any() or scored.fits.mean() <= 0.5:
        why = "Its values do not fit those that the panel was made on, as with another platform or normalization."
        why = f"It lacks {_lacking_members(panel, lacking)}." if lacking.any() else why
        score = np.full(len(values), np.nan) if has_none else _rescaled(panel, values)
        text = f"{why} So it gets no risks from the panel. {RESCALED * (not has_none)}".strip()
        note = Note(
            TOPIC, text, warning=bool(lacking.any()), code="panel_lacks_members" if lacking.any() else "panel_rescaled"
        )
        return scored._replace(table=_without_risks(scored.table, score, ""), eta=score * np.nan), [note]
    text = f"Its values fit those of the pooled cohort '{name}' best, whose centres and scales the panel uses for it."
    notes = [Note(TOPIC, text, code="panel_platform")] if len(tried) > 1 else []
    if len(without := scored.table[scored.table["risk"].isna() & panel.gives_risks]):
        ids = list(samples.obs_names[without.index])
        text = (
            f"{len(ids):,} of its samples get no risk from the panel, such as '{ids[0]}': {without['warning'].iloc[0]}"
        )
        notes.append(Note(TOPIC, text, warning=True, items=ids, code="panel_no_risk"))
    return scored, notes


def _signatures_in(results: ResultsFile, samples: Cohort, matches: Ragged) -> tuple[dict[str, Array], list[Note]]:
    """Those under `compare`, each about the cohort's own mean."""
    columns, notes = {}, []
    for name, signature in results.panel_evidence.get("compared", {}).items():
        weights = pd.Series(signature["weights"])
        values = _matched_values(samples, matches.take(results.adata.var_names.get_indexer(weights.index)))
        lacking = np.isnan(values).all(axis=0)
        columns[name] = (
            np.nan_to_num(values - values.mean(axis=0)) @ weights.to_numpy() * (np.nan if lacking.all() else 1)
        )
        if items := list(weights.index[lacking]):
            text = (
                f"It lacks {examples(items)}: {len(items):,} of the {len(weights):,} probes of the signature '{name}'."
            )
            notes.append(Note(TOPIC, text, warning=True, items=items, code="signature_genes_missing"))
    return columns, notes


def _of_panel(results: ResultsFile, matches: Ragged) -> tuple[LockedPanel, Ragged]:
    panel = LockedPanel.from_dict(results.locked_panel)
    return panel, matches.take(results.adata.var_names.get_indexer(panel.var.index))


def _sheet(samples: Cohort, covariates: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([covariates, samples.obs.drop(columns=list(covariates), errors="ignore")], axis=1)


def panel_scores(
    results: ResultsFile, samples: Cohort, matches: Ragged, covariates: pd.DataFrame
) -> tuple[pd.DataFrame, list[Note]]:
    """The columns that `panel` and `compare` add to scores.tsv, for a further cohort.

    Parameters
    ----------
    results : ResultsFile
    samples : Cohort
        Normalized.
    matches : Ragged
        For each of the first cohort's probes, this one's.
    covariates : DataFrame
        In the first cohort's terms.
    """
    columns, notes = _signatures_in(results, samples, matches)
    if not results.locked_panel:
        return pd.DataFrame(columns, range(samples.n_obs)), notes
    panel, own = _of_panel(results, matches)
    scored, panel_notes = _panel_in(panel, samples, own, _sheet(samples, covariates))
    return scored.table.drop(columns="warning").assign(**columns), panel_notes + notes


def replicate_panel(results: ResultsFile, second: AlignedCohort) -> None:
    """Add a replication cohort's rows to prediction.tsv and calibration.tsv. `panel_scores` has its notes."""
    outcome, rows = second.outcome, _signatures_in(results, second.samples, second.matches)[0]
    if results.locked_panel:
        panel, own = _of_panel(results, second.matches)
        scored, _ = _panel_in(panel, second.samples, own, _sheet(second.samples, second.variables.table))
        rows = (
            {PANEL: scored.table["panel"].to_numpy()}
            | ({WITH_COVARIATES: scored.eta} if panel.covariates else {})
            | rows
        )
        _calibrate(results, second, panel, scored.table)
    measures = {name: outcome.measure(row[None]) for name, row in rows.items() if np.isfinite(row).all()}
    if WITH_COVARIATES in measures and "covariates" in results.predictors and second.terms is not None:
        measures["covariates"] = outcome.measure(results.predictors["covariates"].term_weights.T @ second.terms)
    if measures:
        estimates = estimates_with_differences(measures, outcome.measure_name)
        table = prediction_table(second.name, list(measures), outcome.measure_name, estimates)
        results.append("prediction", table[table["model"] != "covariates"])


def _calibrate(results: ResultsFile, second: AlignedCohort, panel: LockedPanel, table: pd.DataFrame) -> None:
    """In the samples that got a risk; or, if too few did, a verdict."""
    has_risks = table["risk"].count() >= MIN_SAMPLES
    used = table["risk" if has_risks else "above_cut_off"].notna().to_numpy()
    if used.sum() < MIN_SAMPLES:
        add_calibration(results, second.name, {"samples": 0})
        return
    observed, table = second.outcome.take(used).risk_outcome(panel.horizon), table[used]
    above, risks = table["above_cut_off"].to_numpy(float, na_value=np.nan), table["risk"].to_numpy()
    shifts, reach = observed.shifts_to(panel.prevalence, None), panel.fitted_link.reach
    judged = judge(panel, observed, risks[None] if has_risks else None, above[None], shifts, reach)
    add_calibration(results, second.name, judged.figures)
    evidence = results.panel_evidence
    results.panel_evidence = evidence | {"curves": evidence["curves"] | {second.name: judged.curves}}
