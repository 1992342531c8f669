"""A finished scan, and the keys under which results.h5ad holds it."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from sdaflow.errors import InputError, suggest
from sdaflow.results.analysis import Associations, Results, ResultsFile, Slot, empty_table, json_slot, table_slot

SCAN = "scan"  # in `uns` of a scan's results alone


@dataclass(frozen=True)
class ScanResults(Results):
    """A finished scan, from `sdaflow.scan` or `sdaflow.read_results`. It holds no matrix, and no table of probes.

    Parameters
    ----------
    adata : AnnData
        The content of a scan's results.h5ad.

    Attributes
    ----------
    outcomes : DataFrame
        Every outcome, strongest first: its p-value, whether it is `selected`, and any `problem`.
    findings, effects, replication, prediction : DataFrame
        The column `outcome`, and then those of an analysis's table.
    associations : DataFrame
        The probes that are associated with each selected outcome. `associations_of` gives every probe for one.
    genes, other_columns : DataFrame
        The genes that recur among the findings, and the columns that could explain them.
    level : float
        The false discovery rate of each selected outcome's list.
    account, self_check, cohorts, settings, config, versions, checksums
        As in `Results`.

    Examples
    --------
    >>> scan = sdaflow.read_results("results/drugs/results.h5ad")
    >>> scan.outcomes.query("selected")
    """

    outcomes = table_slot("outcomes")
    genes = table_slot("genes")
    _scan = json_slot(key=SCAN)
    _associations = Slot[dict[str, Associations]](
        lambda stored: {name: Associations.of_stored(stored[key]) for key, name in json.loads(stored["names"]).items()},
        dict,
        # An outcome's name can hold a slash, which a key of the file cannot.
        lambda found: (
            {str(at): one.stored(compact=True) for at, one in enumerate(found.values())}
            | {"names": json.dumps(dict(enumerate(found)))}
        ),
        key="outcome_associations",
    )

    def associations_of(self, outcome: str) -> pd.DataFrame:
        """Every probe on its own for a selected outcome, as an analysis's `associations`."""
        if outcome not in (known := self._associations):
            raise InputError(f"The scan has no associations for '{outcome}'. {suggest(outcome, list(known))}")
        return known[outcome].table(self.adata.var)

    @cached_property
    def associations(self) -> pd.DataFrame:
        """associations.tsv: the associated probes of each selected outcome. `associations_of` has the others too."""
        tables = [
            self.associations_of(name).query(f"q_value <= {self.settings['fdr'][0]}").assign(outcome=name)
            for name in self._associations
        ]
        table = pd.concat(tables or [empty_table("associations").assign(outcome="")], ignore_index=True)
        return table[["outcome", *(name for name in table.columns.drop("outcome") if ":" not in name)]]

    @property
    def level(self) -> float:
        """The scan's false discovery rate, times the share of the outcomes that are selected."""
        return float(self._scan["level"])

    def keys_for(self, outcome: str) -> dict[str, Any]:
        """Those of a full analysis of one outcome, for the config or for `sdaflow.analyse`."""
        known = self._scan["outcomes"]
        if outcome not in known:
            raise InputError(f"The scan has no outcome '{outcome}'. {suggest(outcome, list(known))}")
        own, shared = known[outcome], self._scan["keys"]
        keys = dict(own) | {key: it for key, it in shared.items() if key not in ("answers", "self_check", *own)}
        return keys | ({"subset": shared.get("subset", {}) | own["subset"]} if "subset" in own else {})

    @cached_property
    def probes(self) -> pd.DataFrame:
        """Empty: a scan keeps only the findings."""
        return pd.DataFrame()

    @property
    def variables(self) -> pd.DataFrame:
        """The covariates of all samples that have them."""
        return pd.DataFrame(self.adata.obs)


class ScanFile(ScanResults, ResultsFile):
    """Likewise for a scan."""

    description = json_slot(key=SCAN)  # its `keys`, `outcomes`, `cases`, `pool`, `level` and `turned` programs

    def set_associations(self, by_outcome: dict[str, Associations]) -> None:
        self._associations = by_outcome
