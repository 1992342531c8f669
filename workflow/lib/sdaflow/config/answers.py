"""The answers that an analysis gives besides its probes and groups. Light to import.

The rules, `Results`, the Python API and the report all go through `ANSWERS`. An answer's work lies in
analysis/answers/<name>.py, and its part of the report in report/sections/<name>.py.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from sdaflow.config.analysis import Analysis


class ResultTable(NamedTuple):
    """`<analysis>/<name>.tsv`, which is `uns[name]` in results.h5ad and an attribute of `Results`."""

    name: str
    holds: str
    columns: Mapping[str, type]  # those that it has even when empty
    grows: bool = False  # further cohorts add to it, so it is written after them


@dataclass(frozen=True)
class Job:
    """The rule that computes an answer beside the tests."""

    rule: str
    activity: str
    # All that it depends on besides the data: the keyword arguments of its `compute`.
    settings: Callable[["Analysis"], dict[str, Any]]
    seconds_per_mb: float
    copies: float  # of the design, in memory
    sample_squares: int = 0  # matrices of samples x samples, likewise
    threaded: bool = True
    short: bool = True  # a small study runs it without a cluster's queue


@dataclass(frozen=True)
class Answer:
    """One without a job is drawn from the results that come before it."""

    name: str
    tables: list[ResultTable] = field(default_factory=list)
    job: Job | None = None
    optional: bool = True  # the config's `answers` chooses it


def _columns(kind: type, names: str) -> dict[str, type]:
    return dict.fromkeys(names.split(), kind)


def _seed(analysis: "Analysis") -> dict[str, Any]:
    return {"seed": analysis.procedure.seed}


_VERDICT = {"q_value": float, "selected": bool}
PROBES = ResultTable("probes", "Every probe that passed normalization, best first, each given all the others.", {})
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
    | {"effect": float, "p_value": float, **_VERDICT, **_columns(object, "enriched_sets name low_end_sets")},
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
    | {"heterogeneity_p_value": float, "carried_by": object, "kind": object},
    grows=True,
)
EFFECTS = ResultTable(
    "effects",
    "Each finding's effect in each cohort, for one standard deviation.",
    {"finding_id": object, "cohort": object, "samples": int, **_ESTIMATE, "separated": bool},
    grows=True,
)
SCORES = ResultTable(
    "scores",
    "Each sample's predictions, and its value of each finding.",
    _columns(object, "cohort sample_id"),
    grows=True,
)

# In the order in which they are stored: an answer may read those before it.
ANSWERS = {
    answer.name: answer
    for answer in (
        Answer("signals", [SIGNALS], Job("find_signals", "Find signals", _seed, 5, 4, 4, short=False)),
        Answer(
            "programs",
            [PROGRAMS],
            Job("find_programs", "Find programs", lambda _: {}, 0.3, 4, threaded=False),
        ),
        Answer("prediction", [PREDICTION, SIGNATURE], Job("predict", "Cross-validate the prediction", _seed, 2, 5, 8)),
        Answer("findings", [FINDINGS], optional=False),
        Answer("scores", [SCORES], optional=False),
        Answer("effects", [EFFECTS], optional=False),
        Answer("other_columns", [OTHER_COLUMNS], optional=False),
    )
}
OPTIONAL_ANSWERS = [name for name, answer in ANSWERS.items() if answer.optional]
TABLES = {
    table.name: table
    for table in (PROBES, GROUPS, *(table for answer in ANSWERS.values() for table in answer.tables), REPLICATION)
}
