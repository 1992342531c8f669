"""The prefilter's AnnData as the statistics want it, from memory or mapped from its file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sdaflow.arrays import Array, Ragged
from sdaflow.config.settings import Preparation
from sdaflow.statistics.design import Design, Units, probe_units
from sdaflow.statistics.marginal import Screen, marginal_association, prefilter
from sdaflow.statistics.scores import Scores
from sdaflow.storage.files import PathLike, fingerprint
from sdaflow.storage.mapped import map_arrays

if TYPE_CHECKING:
    from anndata import AnnData


class Level(NamedTuple):
    """The probes, or the groups of every kind."""

    units: Units
    fitted: Array
    key: str
    definition: Mapping[str, Array]


@dataclass(frozen=True)
class Prepared:
    design: Design
    scores: Scores
    screen: Screen
    keys: Array
    ranks: Array | None
    network: Ragged | None
    design_key: str  # the same for all analyses that can share neighbourhoods
    tests_key: str

    @classmethod
    def _of(cls, varm: Mapping[str, Any], obsm: Mapping[str, Any], uns: Mapping[str, Any]) -> "Prepared":
        return cls(
            Design(varm["x"], np.ascontiguousarray(obsm["axes"].T)),
            Scores.from_columns(obsm["scores"]),
            Screen(uns["tested"], uns["reference"]),
            uns["keys"],
            varm.get("ranks"),
            Ragged(uns["network_offsets"], uns["network_values"]) if "network_offsets" in uns else None,
            uns["design_key"],
            uns["tests_key"],
        )

    @classmethod
    def of(cls, adata: "AnnData") -> "Prepared":
        return cls._of(adata.varm, adata.obsm, adata.uns)

    @classmethod
    def mapped(cls, path: PathLike) -> "Prepared":
        return cls._of(*(map_arrays(path, group) for group in ("varm", "obsm", "uns")))

    def screen_for(self, scores: Scores, settings: Preparation) -> Screen:
        """The prefilter as it would be for another outcome on the same samples."""
        if self.ranks is None:
            return self.screen
        alone = marginal_association(self.ranks, scores)
        return prefilter(alone, settings.screen, self.keys, settings.seed, controlled=settings.calibrated)

    def probes(self, fitted: Array | None = None) -> Level:
        fitted = self.screen.fitted if fitted is None else fitted
        return Level(
            probe_units(self.design, self.keys), fitted, fingerprint(self.design_key, fitted), {"fitted": fitted}
        )

    def level(self, definition: Mapping[str, Array]) -> Level:
        """From what `define_groups` gives, or from a mask of the probes to fit."""
        if "targets" not in definition:
            return self.probes(definition["fitted"])
        units = Units(definition["targets"], Ragged(definition["offsets"], definition["members"]), definition["keys"])
        return Level(
            units, np.ones(len(units.keys), bool), fingerprint(self.design_key, *units.members, units.keys), definition
        )
