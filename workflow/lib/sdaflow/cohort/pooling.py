"""Pool the study's own cohort with those under `pool`.

The matrices are stacked once for all analyses, on the probes that all cohorts have. An analysis's variables are read
cohort by cohort, recoded as for replication, and then joined.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from sdaflow.cohort.alignment import refuse_shared_samples
from sdaflow.cohort.cohort import Cohort, PoolMember
from sdaflow.cohort.further import FirstCohort, FurtherCohort, respelt, subset_of
from sdaflow.cohort.genes import match_probes, matched_rows
from sdaflow.cohort.normalization import MIN_PROBES
from sdaflow.cohort.people import choose_subset
from sdaflow.cohort.recoding import in_stated_unit, recode, skipped
from sdaflow.cohort.sliced import described
from sdaflow.cohort.values import as_text, categories
from sdaflow.cohort.variables import COHORT, Variables, cohort_labels, read_variables
from sdaflow.common.arrays import Array, Ragged
from sdaflow.common.notes import Note, loss
from sdaflow.config.analysis import Question
from sdaflow.config.study import FIRST
from sdaflow.errors import InputError, Problems, TooLittleDataError, examples
from sdaflow.io.header import distinct, find_column
from sdaflow.stats.design import make_design
from sdaflow.stats.pooling import slopes_by_cohort

POOL_TOPIC = "pool"
SAMPLE_ID = "id_in_cohort"  # two cohorts may use the same running numbers, which the pool tells apart
# A cohort's probes are scaled on its own samples, which takes a few.
FEWEST_POOLED = 8
# A cohort that alone costs more than this share of the probes draws a warning.
COSTLY = 0.2


def _costs(others: Sequence[FurtherCohort], matched: Array) -> list[Note]:
    """`matched` has a row for each of the others."""
    shared = int(matched.all(axis=0).sum())
    text = f"The pool has {shared:,} of the first cohort's {matched.shape[1]:,} probes."
    if matched.all(axis=1).any() and not matched.all():
        text += " A cohort that is not named below costs none."
    notes = [Note(POOL_TOPIC, text, code="pool_probes")]
    for cohort, own in zip(others, matched, strict=True):
        if own.all():
            continue
        alone = int((~own & ((~matched).sum(axis=0) == 1)).sum())
        costly = alone > COSTLY * (shared + alone)
        text = f"The cohort '{cohort.name}' lacks {(~own).sum():,} of the first's probes, and alone costs {alone:,}."
        text += " To keep those, move it from `pool` to `replication`." if costly else ""
        notes.append(Note(POOL_TOPIC, text, warning=costly, code="pool_probes", cohort=cohort.name))
    return notes


def _on_shared_probes(cohort: FurtherCohort, matches: Ragged, var: pd.DataFrame) -> Cohort:
    """Each probe of mean 0 and variance 1."""
    values = matched_rows(make_design(np.asarray(cohort.data.X).T, transform="values").x, matches)
    return replace(cohort.data, X=values.T, var=var)


def _centres_and_scales(cohort: FurtherCohort, matches: Ragged) -> Array:
    """Two rows. A probe with several matches gets their means."""
    values = np.asarray(cohort.data.X)
    moments = np.array([values.mean(axis=0, dtype=float), values.std(axis=0, dtype=float)])
    return np.asarray(np.add.reduceat(moments[:, matches.values], matches.offsets[:-1], axis=1) / matches.sizes)


def _sheet(cohort: FurtherCohort, first: FurtherCohort) -> pd.DataFrame:
    """As text, under the first cohort's names, spellings and stated units."""
    spelt = respelt(cohort)
    obs = spelt.data.obs
    for name in filter(cohort.has, cohort.values):
        with suppress(InputError):  # an analysis that uses the column says what is wrong with it
            obs[cohort.cells(name).name] = in_stated_unit(spelt, name)
    names = {find_column(cohort.column(name), list(obs)): name for name in first.data.obs}
    columns = {name: column for name, column in obs.items() if name not in first.data.obs}
    columns |= {names[name]: column for name, column in obs.items() if name in names}
    texts = {name: as_text(column) for name, column in columns.items() if name not in names or names[name] == name}
    return pd.DataFrame(texts | {COHORT: cohort.name, SAMPLE_ID: obs.index}, obs.index)


def _refuse_overlaps(cohorts: Sequence[FurtherCohort], scaled: list[Cohort]) -> list[Note]:
    problems, notes = Problems(), []
    same = Ragged.from_lists(np.arange(scaled[0].n_vars)[:, None])
    for at, cohort in enumerate(cohorts):
        for other, earlier in zip(cohorts[:at], scaled, strict=False):
            with problems.collect(f"pooled cohort '{cohort.name}'"):
                notes += cohort.attributed(
                    refuse_shared_samples(earlier, scaled[at], same, f"the cohort '{other.name}'")
                )[:1]
    problems.raise_any()
    return list({note.cohort: note for note in notes}.values())


def pool_cohorts(normalized: Cohort, others: Sequence[FurtherCohort], name: str | None = None) -> Cohort:
    """Stack cohorts on the probes that all of them have.

    Parameters
    ----------
    normalized : Cohort
        The study's own. It is returned as it is if there are no others.
    others : sequence of FurtherCohort
    name : str, optional
        Of the study's own, if not the one that it carries.

    Returns
    -------
    Cohort
        Each probe has mean 0 and variance 1 within each cohort; `centres` and `scales` undo that. `pool` keeps each
        cohort's own sheet, from which `pooled_variables` reads.
    """
    if not others:
        return normalized
    first = FurtherCohort(name or normalized.name or FIRST, normalized)
    problems, matches, notes = Problems(), [], []
    for cohort in others:
        with problems.collect(f"pooled cohort '{cohort.name}'"):
            found, match_notes = match_probes(first.data.var, cohort.data.var)
            matches.append(found)
            by_gene = [note for note in match_notes if note.code != "probes_matched"]  # the costs below say that
            notes += cohort.attributed([*cohort.data.notes, *by_gene])
    problems.raise_any()
    matched = np.array([found.sizes > 0 for found in matches])
    shared, notes = np.flatnonzero(matched.all(axis=0)), notes + _costs(others, matched)
    if len(shared) < MIN_PROBES:
        costs = " ".join(note.text for note in notes if note.code == "pool_probes")
        raise InputError(f"The pooled cohorts have {len(shared)} probes in common. {costs}")
    cohorts, var = [first, *others], first.data.var.iloc[shared]
    own = [Ragged.from_lists(shared[:, None]), *(found.take(shared) for found in matches)]
    scaled = [_on_shared_probes(*pair, var) for pair in zip(cohorts, own, strict=True)]
    centres, scales = np.stack(list(map(_centres_and_scales, cohorts, own)), axis=1)
    notes += _refuse_overlaps(cohorts, scaled)

    obs = pd.concat([_sheet(cohort, first) for cohort in cohorts]).fillna("")
    obs[COHORT] = pd.Categorical(obs[COHORT], [cohort.name for cohort in cohorts])
    unshared = first.data.var_names[~matched.all(axis=0)]
    notes = [replace(note, topic=POOL_TOPIC) for note in notes]
    return replace(
        first.data,
        X=np.concatenate([part.X for part in scaled]),
        obs=obs.set_axis(distinct(obs.index)),
        var=var,
        name=first.name,
        pool_names=[cohort.name for cohort in cohorts],
        centres=centres,
        scales=scales,
        notes=[*first.data.notes, *notes, *loss("probes", unshared, "not in every pooled cohort")],
        checksums={path: digest for it in cohorts for path, digest in it.data.checksums.items()},
        overall_levels={},
        quantiles_before=np.vstack([np.asarray(it.data.quantiles_before) for it in cohorts]),
        quantiles_after=np.vstack([np.asarray(it.data.quantiles_after) for it in cohorts]),
        pool=[
            PoolMember(
                it.name, replace(it.data.with_sheet(it.data.obs), var=pd.DataFrame(), notes=[]), it.columns, it.values
            )
            for it in cohorts
        ],
    )


def _recoded(first: FirstCohort, cohort: FurtherCohort) -> Variables:
    """A cohort that cannot be adjusted, or matched, as the others are would bring its confounding into the pool."""
    variables = recode(first, cohort, FEWEST_POOLED)
    for note in variables.notes:
        if note.code == "sets_too_few":
            raise TooLittleDataError(
                f"too few of its samples share their '{first.within}', and a pool cannot mix matched and unmatched "
                "cohorts. Under `replication`, it would be tested as unmatched."
            )
        if note.code in ("covariate_lacking", "sets_lacking", "strata_lacking"):
            lacking = note.items[0]
            raise TooLittleDataError(
                f"it has no '{cohort.column(lacking)}'. Give its name there in `columns: {{{lacking}: its name}}`, or "
                "leave it out of this analysis."
            )
    return variables


def _joined(columns: dict[str, "pd.Series"], own_labels: bool) -> "pd.Series":
    """By cohort. With `own_labels`, the same label in two cohorts means two things."""
    if own_labels:
        labelled = [f"{cohort}: " + column.astype(str) for cohort, column in columns.items()]
        return pd.concat(labelled).astype("category")
    joined, first = pd.concat(column.astype(object) for column in columns.values()), next(iter(columns.values()))
    if first.dtype != "category":
        return joined.astype(float)
    return joined.astype(
        pd.CategoricalDtype(first.cat.categories.union(joined.unique(), sort=False), first.cat.ordered)
    )


def _table(tables: dict[str, pd.DataFrame], own_labels: Sequence[str]) -> pd.DataFrame:
    names = sorted(
        dict.fromkeys(name for table in tables.values() for name in table), key=lambda it: it not in own_labels
    )
    columns = {
        name: _joined(
            {cohort: table.get(name, pd.Series("", table.index)) for cohort, table in tables.items()},
            name in own_labels,
        )
        for name in names
    }
    return pd.DataFrame(columns, pd.concat(table[[]] for table in tables.values()).index)


def _under_pooled_ids(variables: Variables, ids: "pd.Series") -> Variables:
    tables = {name: getattr(variables, name).rename(index=ids) for name in ("outcome", "covariates", "strata")}
    return variables._replace(stands_for=variables.stands_for.map(ids).rename(index=ids), **tables)


def _refuse_constant_first(cohorts: Sequence[FurtherCohort], name: str, question: Question) -> None:
    """Alone, the first cohort's outcome would be called constant, though the pool's is not."""
    values = {}
    for cohort in (respelt(it) for it in cohorts if it.has(name)):
        with suppress(InputError):
            kept, _ = choose_subset(cohort.data, replace(question, subset=subset_of(question, cohort)[0]))
            cells = categories(cohort.cells(name)[kept.obs_names], question.missing_values)
            values[cohort.name] = list(cells.cat.remove_unused_categories().cat.categories)
    if len(values.get(cohorts[0].name, [])) != 1 or len({value for own in values.values() for value in own}) < 2:
        return
    single = "; ".join(f"every sample of '{cohort}' has '{own[0]}'" for cohort, own in values.items() if len(own) == 1)
    if mixed := [cohort for cohort, own in values.items() if len(own) > 1]:
        raise InputError(
            f"in '{name}', {single}. Pooled samples are compared only within a cohort, and the study's own must have "
            f"something to compare. Make '{mixed[0]}' the study's own cohort."
        )
    raise InputError(
        f"the cohort and the outcome '{name}' cannot be told apart: {single}. Whatever differs between the cohorts "
        "would pass for a finding, and no setting can mend that. It takes a cohort in which the outcome varies."
    )


def pooled_variables(pooled: Cohort, question: Question) -> Variables:
    """An analysis's variables in a pool, with the cohort as the first of the strata.

    A cohort that has too little for this analysis is left out of it, with a warning.
    """
    own, *others = (FurtherCohort(*member) for member in pooled.pool)
    variables = read_variables(own.data, question, FEWEST_POOLED)
    if isinstance(question.outcome, str) and variables.outcome.iloc[:, 0].nunique() == 1:
        _refuse_constant_first([own, *others], question.outcome, question)
    first = FirstCohort(own.data, variables.table, described(variables, question), question)
    parts, problems = {own.name: variables}, Problems()
    choice_notes, notes = list(variables.choice_notes), list[Note]()
    for cohort in others:
        with problems.collect(f"pooled cohort '{cohort.name}'"):
            try:
                part = parts[cohort.name] = _recoded(first, cohort)
                notes += cohort.attributed([*part.choice_notes, *part.notes])
                unused = cohort.data.obs_names.difference(part.outcome.index, sort=False)
            except TooLittleDataError as reason:
                notes.append(skipped(cohort, "left out of this analysis", reason))
                unused = cohort.data.obs_names
            choice_notes += loss("samples", unused, f"not usable in {cohort.name}")
    problems.raise_any()
    if len(parts) == 1:
        raise InputError(f"no cohort of the pool can join the first. {' '.join(note.text for note in notes)}")
    for name, part in parts.items():
        ids = pooled.obs.loc[pooled.obs[COHORT] == name, SAMPLE_ID]
        parts[name] = _under_pooled_ids(part, pd.Series(ids.index, ids.to_numpy()))
    batch = next((part.batch for part in parts.values() if part.batch), None)
    labels = list(filter(None, [batch, first.within]))
    outcome, covariates, strata = (
        _table({name: getattr(part, table) for name, part in parts.items()}, labels)
        for table in ("outcome", "covariates", "strata")
    )
    cohorts = pooled.obs.loc[outcome.index, COHORT].cat.remove_unused_categories()
    sizes = ", ".join(f"{name} (n = {len(part.outcome):,})" for name, part in parts.items())
    return variables._replace(
        outcome=outcome,
        covariates=covariates,
        stands_for=pd.concat(part.stands_for for part in parts.values()),
        strata=pd.concat([cohorts, strata], axis=1),
        batch=batch,
        choice_notes=choice_notes,
        notes=[
            *variables.notes,
            Note("covariates", f"Pooled, and compared only within each: {sizes}.", code="pooled"),
            *(replace(note, topic=POOL_TOPIC) for note in notes),
        ],
    )


def with_own_slopes(variables: Variables, rows: Array) -> tuple[Array, list[Note]]:
    """In a pool, extend the rows that the tests allow for by each cohort's own slopes. See `slopes_by_cohort`."""
    strata = variables.strata
    if (cohorts := cohort_labels(strata)) is None:
        return rows, []
    rows, shared = slopes_by_cohort(rows, strata.iloc[:, -1].nunique() - 1, cohorts)
    names = list(strata[COHORT].cat.categories[shared])
    text = (
        f"There are too few samples in {examples(names)} for a slope of each covariate, so some slopes are shared with "
        "the largest cohort. If the case mix differs much, a covariate could show as a finding: use fewer covariates, "
        "or move the cohort to `replication`."
    )
    return rows, [Note(POOL_TOPIC, text, warning=True, items=names, code="slopes_shared")] if names else []
