"""A finished analysis, in the words and shapes that the parts of its page share."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sdaflow.cohort.variables import COHORT
from sdaflow.common.arrays import Array, Ragged
from sdaflow.common.notes import Note
from sdaflow.outcomes.outcome import Outcome
from sdaflow.pipeline.scores import FittedAnalysis
from sdaflow.report.canvas import Picture
from sdaflow.report.wording import listed
from sdaflow.stats.design import LARGE
from sdaflow.stats.replication import CLEAR_TREND


class Section(NamedTuple):
    """A part of the page under a heading of its own. templates/<name>.html shows it, as `section`."""

    name: str
    title: str
    content: dict[str, Any]
    pictures: Sequence[Picture] = ()  # each is also written as files
    methods: str = ""  # its paragraph of the methods
    urgent: bool = False  # it stands right under the answers, before the findings


class Answer(NamedTuple):
    """One of the few that the first screen, the index and the terminal give."""

    question: str
    verdict: str
    detail: str


def kind_noun(kind: str) -> str:
    """What one of a kind of groups is: a module, a gene or a set."""
    return "module" if kind.startswith("modules_") else "gene" if kind == "genes" else "set"


def kind_title(kind: str) -> str:
    titles = {"module": f"Modules at correlation {kind.removeprefix('modules_')}", "gene": "Genes"}
    return titles.get(kind_noun(kind), f"Sets of {kind}")


class View(FittedAnalysis):
    """Results of any release. What an older file lacks is empty here, and its part of the page is left out."""

    @property
    def fdr_levels(self) -> list[float]:
        return list(self.settings["fdr"])

    @property
    def fdr(self) -> float:
        """The level at which the findings are listed."""
        return self.fdr_levels[0]

    @property
    def calibrated(self) -> bool:
        return bool(self.settings["procedure"]["method"] == "calibrated")

    @property
    def given_all_others(self) -> bool:
        """Whether the samples were so many that each probe's test needed no choice of neighbours."""
        is_asked = self.calibrated and self.settings["preparation"].get("all_others", False)
        return bool(is_asked) and self.adata.n_obs > LARGE and not len(self.neighbourhoods.values)

    @property
    def covariates(self) -> list[str]:
        return list(self.outcome["covariates"])

    @cached_property
    def pool(self) -> list[str]:
        """The pooled cohorts' names."""
        return [] if self.pooled is None else list(self.variables[COHORT].cat.categories)

    @property
    def further(self) -> list[str]:
        """The replication cohorts' names."""
        return [cohort["name"] for cohort in self.cohorts]

    @property
    def matched_by(self) -> str | None:
        return self.outcome.get("matched_by")

    @property
    def strata(self) -> str | None:
        return self.outcome.get("strata")

    @property
    def given(self) -> str:
        """Such as ", given age and the cohort": all that an effect allows for. Empty if that is nothing."""
        names = [*self.covariates, *filter(None, [self.strata, self.matched_by]), *["the cohort"] * bool(self.pool)]
        return f", given {listed(names, 5)}" if names else ""

    @property
    def at_a_glance(self) -> list[Note]:
        """What a reader who knows the cohort would notice if it were wrong."""
        topics = {note.topic for note in self.account}
        shown = ("flow" if "flow" in topics else "samples", "outcome", "covariates")
        plain = [note for note in self.account if not note.warning and note.code != "slices"]
        return [note for topic in shown for note in plain if note.topic == topic]

    @property
    def outcome_name(self) -> str:
        return self.observed.title

    @property
    def direction_names(self) -> list[str]:
        """For a falling trend, no clear trend, and a rising one."""
        return list(self.observed.direction_names)

    @property
    def is_ratio(self) -> bool:
        return bool(self.observed.ratio_name)

    @property
    def modifier(self) -> str | None:
        """Under `modified_by`, findings and their effects are of a difference, but associations stay ordinary."""
        return self.outcome.get("modified_by")

    @property
    def unmodified(self) -> Outcome:
        return self.observed.unmodified

    @property
    def has_trend(self) -> bool:
        """Three classes or more have none, and so an effect has no direction unless it names its class."""
        return len(self.observed.target_names) == 1

    def clear_signs(self, partial_correlations: Array) -> Array:
        """-1, 1, or 0 for a trend that is not clear."""
        z = np.nan_to_num(partial_correlations) * np.sqrt(self.adata.n_obs)
        return np.asarray(np.sign(z) * (np.abs(z) > CLEAR_TREND), int)

    @cached_property
    def labels(self) -> list[str]:
        """Each probe's gene and id."""
        pairs = zip(self.probe_ids, self.probe_names, strict=True)
        return [
            probe if name == probe or probe.startswith((f"{name} (", f"{name}|")) else f"{name} ({probe})"
            for probe, name in pairs
        ]

    @cached_property
    def signal_probes(self) -> Ragged:
        stored = self.signal_members
        return Ragged(stored["offsets"], stored["probes"]) if stored else Ragged.from_lists([])

    @cached_property
    def alone(self) -> pd.DataFrame:
        """associations.tsv in the matrix's order."""
        return self.associations.set_index("probe_id").reindex(self.probe_ids).reset_index(drop=True)

    @cached_property
    def q_values_alone(self) -> Array:
        """Of each probe by itself, given the covariates. Every count of associated probes is made from these."""
        if len(self.associations):
            return self.alone["q_value"].to_numpy(float)
        return self.adjusted_q_value if self.given else self.adata.var["marginal_q_value"].to_numpy()

    @cached_property
    def associated(self) -> Array:
        """The probes that follow the outcome on their own, strongest first."""
        order = np.lexsort([-self.adata.var["spearman_rho"].abs().fillna(0), self.q_values_alone])
        return np.asarray(order[self.q_values_alone[order] <= self.fdr])
