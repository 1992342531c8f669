"""The result tables: their names, what they hold, and the columns that they always have. Light to import."""

from collections.abc import Mapping
from typing import NamedTuple


class ResultTable(NamedTuple):
    """`<analysis>/<name>.tsv`, which is `uns[name]` in results.h5ad and an attribute of `Results`."""

    name: str
    holds: str
    columns: Mapping[str, type]  # those that it has even when empty
    grows: bool = False  # further cohorts add to it, so it is written after them


def _columns(kind: type, names: str) -> dict[str, type]:
    return dict.fromkeys(names.split(), kind)


_VERDICT = {"q_value": float, "selected": bool}
PROBES = ResultTable(
    "probes",
    "Every probe that passed normalization, best first, each given all the others.",
    _columns(float, "spearman_rho marginal_q_value effect statistic p_value bh_q_value knockoff_score")
    | _columns(float, "knockoff_statistic critical_value inclusion_probability")
    | {"tested": bool, **_VERDICT, "signal_id": object},
)
GROUPS = ResultTable(
    "groups",
    "Every module, gene and gene set, each given all probes outside it.",
    {"kind": object, "group_id": object, "size": int, "members": object, "p_value": float, **_VERDICT},
)
SIGNALS = ResultTable(
    "signals",
    "Small sets of probes, of which at least one has an effect of its own.",
    {"signal_id": object, "lead_probe": object, "size": int, "members": object, "genes": object}
    | {"effect": float, "probability": float, **_VERDICT, "class": object},
)
PROGRAMS = ResultTable(
    "programs",
    "The broad patterns of expression, each tested given the others.",
    {"program_id": object, "variance_share": float, "top_probes": object, "top_genes": object}
    | {"effect": float, "p_value": float, **_VERDICT, **_columns(object, "enriched_sets name low_end_sets")}
    | {"leading_genes": object, "diffuse": bool},
)
PREDICTION = ResultTable(
    "prediction",
    "Each model's measure, cross-validated and in each further cohort.",
    {"model": object, "measure": object, **_columns(float, "value low high"), "cohort": object}
    | _columns(float, "gain gain_low gain_high"),
    grows=True,
)
SIGNATURE = ResultTable(
    "signature",
    "One of many short predictors that do about as well, and no list of discoveries.",
    {"probe_id": object, "weight": float},
)
OTHER_COLUMNS = ResultTable(
    "other_columns",
    "Whether each column of the samples that the analysis does not use could explain its result.",
    _columns(object, "column kind")
    | _columns(float, "outcome_p_value expression_p_value share_left")
    | {"warned": bool},
)
REPLICATION = ResultTable(
    "replication",
    "Each discovery's one-sided test in each further cohort.",
    {**_columns(object, "cohort kind id"), "matched": int, **_columns(float, "effect replication_effect p_value")}
    | {"q_value": float, "replicated": bool, "size": int, "score": object, "df": int},
    grows=True,
)

_ESTIMATE = _columns(float, "estimate low high") | {"unit": object}
FINDINGS = ResultTable(
    "findings",
    "The one list to act on, strongest first.",
    _columns(object, "finding_id level source name lead_probe members genes")
    | _columns(float, "effect q_value")
    | _columns(object, "support replicated_in")
    | _ESTIMATE
    | {"heterogeneity_p_value": float, "carried_by": object, "kind": object}
    | {"accounts_for": int, "given_others": bool, "curved": bool, "diffuse": bool, "class": object}
    | _columns(float, "i_squared summary_estimate summary_low summary_high")
    | {"heterogeneity_for": object, **_columns(float, "replication_estimate replication_low replication_high")}
    | {"replication_verdict": object, "replication_adds": bool, "holds_in": object},
    grows=True,
)
EFFECTS = ResultTable(
    "effects",
    "Each finding's effect in each cohort, for one standard deviation.",
    {"finding_id": object, "cohort": object, "samples": int, **_ESTIMATE, "separated": bool}
    | {"p_value": float, "class": object, "standard_error": float, "penalised": bool}
    | {"role": object, **_columns(float, "probe_sd weight i_squared heterogeneity_p_value")}
    | {**_columns(object, "heterogeneity_for verdict"), **_columns(float, "partial_correlation adds_q_value")}
    | {"adds": bool},
    grows=True,
)
SCORES = ResultTable(
    "scores",
    "Each sample's predictions, and its value of each finding.",
    _columns(object, "cohort sample_id"),
    grows=True,
)
ASSOCIATIONS = ResultTable(
    "associations",
    "Every probe on its own, given only the covariates, and the finding that accounts for it.",
    {"probe_id": object, **_columns(float, "mean log_fold_change"), **_ESTIMATE}
    | _columns(float, "p_value q_value")
    | {"explained_by": object, "class": object},
)
SUBGROUPS = ResultTable(
    "subgroups",
    "Each finding's effect in each subgroup, and a test of the difference.",
    {**_columns(object, "finding_id column value"), "samples": int, **_ESTIMATE}
    | _columns(float, "interaction_p_value interaction_q_value")
    | {"class": object},
)
CHARACTERISTICS = ResultTable(
    "characteristics",
    "The covariates, age and sex of each cohort, by outcome.",
    {**_columns(object, "cohort group"), "samples": int, **_columns(object, "variable level summary"), "count": int}
    | _columns(float, "median lower_quartile upper_quartile"),
    grows=True,
)
PANEL = ResultTable(
    "panel",
    "The locked panel: its score is the sum of weight x (value - centre) / scale, each clipped at 4.",
    {"probe_id": object, **_columns(float, "centre scale weight")},
)
PANEL_SIZES = ResultTable(
    "panel_sizes",
    "The cross-validated measure of a panel of each size.",
    {"size": int, **_columns(float, "value low high")},
)
CALIBRATION = ResultTable(
    "calibration",
    "How well the panel's risks and cut-off hold, out of fold and in each further cohort.",
    {"cohort": object, **_columns(float, "slope intercept brier cut_off sensitivity specificity ppv npv")},
    grows=True,
)

TABLES = {
    table.name: table
    for table in (
        PROBES,
        GROUPS,
        SIGNALS,
        PROGRAMS,
        PREDICTION,
        SIGNATURE,
        FINDINGS,
        SCORES,
        EFFECTS,
        OTHER_COLUMNS,
        REPLICATION,
        ASSOCIATIONS,
        SUBGROUPS,
        CHARACTERISTICS,
        PANEL,
        PANEL_SIZES,
        CALIBRATION,
    )
}
