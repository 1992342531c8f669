"""The prefilter's AnnData as the statistics want it, from memory or mapped from its file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sdaflow.common.arrays import Array, Ragged
from sdaflow.config.settings import Preparation
from sdaflow.statistics.design import Design, Units, probe_units
from sdaflow.statistics.marginal import Screen, marginal_association, no_screen, prefilter
from sdaflow.statistics.outcome_model.rotated import Rotated, rotate
from sdaflow.statistics.scores import Scores
from sdaflow.statistics.spectrum import Spectrum, spectrum_of
from sdaflow.statistics.streams import name_order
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

    @property
    def kinds(self) -> dict[str, Array]:
        """The rows of each kind of group."""
        kind = self.definition["kind"]
        _, firsts = np.unique(kind, return_index=True)
        return {str(name): np.flatnonzero(kind == name) for name in kind[np.sort(firsts)]}


@dataclass(frozen=True)
class Prepared:
    design: Design
    scores: Scores
    screen: Screen
    keys: Array
    ranks: Array | None
    network: Ragged | None
    spectrum: Spectrum | None  # of the calibrated design alone
    design_key: str  # the same for all analyses that can share neighbourhoods
    tests_key: str
    # Filled on first use, and shared with the copies made for other outcomes.
    _rotated: list[Rotated] = field(default_factory=list, repr=False)

    @classmethod
    def _of(cls, varm: Mapping[str, Any], obsm: Mapping[str, Any], uns: Mapping[str, Any]) -> "Prepared":
        return cls(
            Design(varm["x"], np.ascontiguousarray(obsm["axes"].T)),
            Scores.from_obsm(obsm),
            Screen(uns["tested"], uns["reference"]),
            uns["keys"],
            varm.get("ranks"),
            Ragged(uns["network_offsets"], uns["network_values"]) if "network_offsets" in uns else None,
            Spectrum(uns["eigenvalues"], uns["eigenvectors"]) if "eigenvalues" in uns else None,
            uns["design_key"],
            uns["tests_key"],
        )

    @classmethod
    def of(cls, adata: "AnnData") -> "Prepared":
        return cls._of(adata.varm, adata.obsm, adata.uns)

    @classmethod
    def mapped(cls, path: PathLike) -> "Prepared":
        return cls._of(*(map_arrays(path, group) for group in ("varm", "obsm", "uns")))

    @classmethod
    def of_design(cls, design: Design, keys: Array, scores: Scores) -> "Prepared":
        """For a simulated matrix, which has no file and no prefilter."""
        return cls(design, scores, no_screen(len(keys)), keys, None, None, spectrum_of(design), "", "")

    def with_outcome(self, scores: Scores, settings: Preparation) -> "Prepared":
        """For another outcome on the same samples, with the prefilter as it would be for that one."""
        if self.ranks is None:
            return replace(self, scores=scores)
        alone = marginal_association(self.ranks, scores)
        screen = prefilter(alone, settings.screen, self.keys, settings.seed, controlled=settings.calibrated)
        return replace(self, scores=scores, screen=screen)

    def rotated(self, threads: int = 1) -> Rotated:
        """The design as the outcome model wants it."""
        if not self._rotated:
            assert self.spectrum is not None, "only the calibrated method has an outcome model"
            self._rotated.append(rotate(self.design.x, self.spectrum, name_order(self.keys), threads))
        return self._rotated[0]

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
