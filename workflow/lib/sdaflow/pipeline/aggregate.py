"""Everything about an analysis in one AnnData: the content of results.h5ad.

The discoveries as the tables probes.tsv and groups.tsv.
"""

import json
import platform
from contextlib import suppress
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from sdaflow import __version__
from sdaflow.cohort.gene_sets import Names
from sdaflow.cohort.normalization import DROPPED
from sdaflow.cohort.people import analysed_samples
from sdaflow.cohort.pooling import POOL
from sdaflow.common.arrays import Array, Ragged
from sdaflow.common.notes import add_notes, notes_from_json, notes_of
from sdaflow.config.analysis import Analysis
from sdaflow.config.answers import GROUPS
from sdaflow.io.files import checksum
from sdaflow.pipeline.answers import Gathered, store_answers
from sdaflow.pipeline.discovery import Discoveries, Prepared, Tested, condition
from sdaflow.pipeline.outliers import rests_on_outliers
from sdaflow.pipeline.self_check import check_summary
from sdaflow.results import FORMAT_VERSION, best_first, empty_table
from sdaflow.stats.calibrated import Evidence, Verdict, take_evidence
from sdaflow.stats.fdr import benjamini_hochberg
from sdaflow.stats.outcome_set import OutcomeSet


def _verdict_columns(
    verdict: Verdict, evidence: Evidence, tested: Array, prepared: Prepared, analysis: Analysis
) -> pd.DataFrame:
    first, *others = analysis.fdr
    columns = {
        "effect": np.where(tested & prepared.scores.trend.any(), evidence["effect"], np.nan),
        "statistic": verdict.statistic,
        "p_value": verdict.p_value,
        "q_value": verdict.q_value,
        "bh_q_value": benjamini_hochberg(verdict.p_value),
        "selected": verdict.q_value <= first,
        **{f"selected_at_{level:g}": verdict.q_value <= level for level in others},
        "knockoff_score": verdict.score,
    }
    published = {name: evidence[name] for name in ("knockoff_statistic", "critical_value") if name in evidence}
    return pd.DataFrame(columns | published)


def probe_table(
    prepared: Prepared, marginal: pd.DataFrame, annotation: pd.DataFrame, found: Discoveries, analysis: Analysis
) -> pd.DataFrame:
    """In the matrix's order."""
    tested, verdict, evidence = prepared.screen.tested, found.probe_verdict, found.probes.evidence
    table = pd.concat(
        [
            marginal[["spearman_rho", "marginal_q_value"]].assign(tested=tested),
            _verdict_columns(verdict, evidence, tested, prepared, analysis).set_axis(marginal.index),
        ],
        axis=1,
    ).assign(inclusion_probability=np.nan, signal_id=np.full(len(marginal), "", object))  # the signals fill these
    clashing = {name: f"annotation_{name}" for name in annotation if name in (*table, "probe_id")}
    return pd.concat([annotation.rename(columns=clashing), table], axis=1).rename_axis("probe_id")


def group_table(
    prepared: Prepared, groups: Tested, verdicts: dict[str, Verdict], probe_ids: pd.Index, analysis: Analysis
) -> pd.DataFrame:
    """The index is the group's place in the definition."""
    definition = groups.level.definition
    tables, members, ids = [], groups.level.units.members, probe_ids.to_numpy()
    for kind, rows in groups.level.kinds.items():
        evidence, everyone = take_evidence(groups.evidence, rows), np.ones(len(rows), bool)
        table = _verdict_columns(verdicts[kind], evidence, everyone, prepared, analysis).set_axis(rows)
        listed = [";".join(ids[members.row(row)]) for row in rows]
        names = definition["name"][rows].astype(object)
        tables.append(best_first(table.assign(kind=kind, group_id=names, size=members.sizes[rows], members=listed)))
    if not tables:
        return empty_table("groups")
    table = pd.concat(tables)
    return table[[*GROUPS.columns, *(name for name in table if name not in GROUPS.columns)]]


def name_modules(results: AnnData, names: Names) -> None:
    """Genes and sets have a name already."""
    table = results.uns["groups"]
    table["name"] = ""
    if names.sets and len(table):
        members = Ragged(results.uns["group_members"]["offsets"], results.uns["group_members"]["probes"])
        rows = np.flatnonzero(table["kind"].str.startswith("modules_"))
        table.loc[rows, "name"] = [names.of_module(members.row(row)).text for row in rows]


MAX_DETAILED = 50
LIBRARIES = ("numpy", "scipy", "pandas", "numba", "anndata", "snakemake")


def library_versions() -> dict[str, str]:
    versions = {"sdaflow": __version__, "python": platform.python_version()}
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):  # a conda environment has no Snakemake
            versions[name] = metadata.version(name)
    return versions


def _details(
    prepared: Prepared, tested: Tested, rows: Array, analysis: Analysis, outcome_set: OutcomeSet | None
) -> dict[str, Any]:
    """What the report shows of each discovery."""
    units, neighbourhoods = tested.level.units.take(rows), tested.neighbourhoods.take(rows)
    found = condition(prepared.design, units, neighbourhoods, prepared.scores, analysis.procedure, outcome_set)
    shape = (len(rows), prepared.design.x.shape[1])
    given = [
        {"neighbours": neighbourhoods.probes.row(at).tolist(), "outcome_set": unit.outcome_set.tolist()}
        for at, unit in enumerate(found)
    ]
    return {
        "rows": rows,
        "tested": np.array(units.targets),
        "residual": np.reshape([unit.residual for unit in found], shape),
        "trend_residual": np.reshape([unit.trend for unit in found], shape),
        "conditioned_on": json.dumps(given),
    }


def _discoveries(table: pd.DataFrame, analysis: Analysis) -> Array:
    """The positions of the best rows that any FDR level selects."""
    table = table.reset_index(drop=True)
    return np.asarray(best_first(table[table["q_value"] <= max(analysis.fdr)]).index[:MAX_DETAILED], np.int64)


def _add_groups(results: AnnData, prepared: Prepared, groups: Tested, found: Discoveries, analysis: Analysis) -> None:
    add_notes(results, notes_from_json(str(groups.level.definition["account"])))
    table = group_table(prepared, groups, found.group_verdicts, results.var_names, analysis)
    if table.empty:
        return
    order, shown = table.index.to_numpy(), _discoveries(table, analysis)
    results.uns["groups"] = table.reset_index(drop=True)
    results.uns["group_sda"], results.uns["group_sda_se"] = (groups.evidence[name][order] for name in ("sda", "sda_se"))
    members = groups.level.units.members.take(order)
    results.uns["group_members"] = {"offsets": members.offsets, "probes": members.values}
    results.uns["group_details"] = _details(prepared, groups, order[shown], analysis, found.outcome_set) | {
        "rows": shown
    }


def aggregate(gathered: Gathered, marginal: AnnData, config: dict[str, Any], self_check: Evidence | None) -> AnnData:
    (prepared, normalized, sliced, *_), analysis, found, *_ = gathered
    probes = found.probes
    table = probe_table(prepared, marginal.var, normalized.var, found, analysis)
    cohort = analysed_samples(normalized, sliced)
    checksums = json.loads(normalized.uns.get("checksums", "{}")) | {path: checksum(path) for path in analysis.files}
    tested, neighbours = prepared.screen.tested[:, None], probes.neighbourhoods.probes
    results = AnnData(
        np.asarray(cohort.X),
        obs=cohort.obs.assign(**{name: column for name, column in sliced.obs.items() if name not in cohort.obs}),
        var=table,
        obsm={name: np.asarray(values) for name, values in (*cohort.obsm.items(), *sliced.obsm.items())},
        varm={name: np.where(tested, probes.evidence[name], np.nan) for name in ("sda", "sda_se")},
        uns={
            **{name: value for name, value in normalized.uns.items() if name not in (POOL, DROPPED)},
            "format_version": FORMAT_VERSION,
            "outcome": sliced.uns["outcome"],
            "config": json.dumps(config),
            "settings": json.dumps(analysis, default=vars),
            "versions": json.dumps(library_versions()),
            "checksums": json.dumps(checksums),
            "inflation": found.probe_verdict.inflation,
            "adjusted_q_value": marginal.var["adjusted_q_value"].to_numpy(),
            "neighbourhoods": {"offsets": neighbours.offsets, "probes": neighbours.values},
            "probe_details": _details(prepared, probes, _discoveries(table, analysis), analysis, found.outcome_set),
            "groups": empty_table("groups"),
        },
    )
    results.obsm["variables"] = sliced.obs
    add_notes(results, [*notes_of(sliced), *notes_of(marginal), *gathered.names.notes])
    if found.groups:
        _add_groups(results, prepared, found.groups, found, analysis)
        name_modules(results, gathered.names)
    if self_check is not None:
        summary = check_summary(self_check, analysis.self_check_runs, results.shape, analysis.fdr[0])
        results.uns["self_check"] = json.dumps(summary)
    store_answers(results, gathered)
    add_notes(results, rests_on_outliers(results, prepared.design, gathered.given.threads))
    return results
