"""The one path from an outcome to its discoveries.

The Python API, the self-check and the validation call `discover`. The rules call its steps, shard by shard, and
any number of shards gives the same numbers.

A unit and the outcome after conditioning, sample by sample, for showing a discovery.

One entry to both methods.

The prefilter's AnnData as the statistics want it, from memory or mapped from its file.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from sdaflow.common.arrays import Array, Ragged
from sdaflow.config.analysis import Estimator, Preparation, Procedure
from sdaflow.io.files import PathLike, fingerprint
from sdaflow.io.stored import Part, map_arrays
from sdaflow.stats import calibrated, published
from sdaflow.stats import calibrated as omnibus
from sdaflow.stats.calibrated import Evidence, Verdict, take_evidence
from sdaflow.stats.design import Design, Spectrum, Units, name_order, new_axes, probe_units, project_off, spectrum_of
from sdaflow.stats.groups import edge_search
from sdaflow.stats.marginal import Screen, marginal_association, no_screen, prefilter
from sdaflow.stats.neighbourhoods import Neighbourhoods, fit_neighbourhoods
from sdaflow.stats.outcome_model import Rotated, core_chains, rotate, sure_probes
from sdaflow.stats.outcome_set import NO_CORES, NOBODY, OutcomeSet
from sdaflow.stats.scores import Scores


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

    def slots(self) -> dict[str, dict[str, Any]]:
        """As the `varm`, `obsm` and `uns` of design.h5ad: plain arrays, so that a shard can map them."""
        uns = {"keys": self.keys, "tested": self.screen.tested, "reference": self.screen.reference}
        if self.spectrum:
            uns |= {"eigenvalues": self.spectrum.values, "eigenvectors": self.spectrum.vectors}
        if self.network:
            uns |= {"network_offsets": self.network.offsets, "network_values": self.network.values}
        return {
            "varm": {"x": self.design.x} | ({} if self.ranks is None else {"ranks": self.ranks}),
            "obsm": {**self.scores.as_obsm(), "axes": self.design.covariates.T.copy()},
            "uns": uns | {"design_key": self.design_key, "tests_key": self.tests_key},
        }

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


def gather(
    design: Design,
    units: Units,
    neighbourhoods: Neighbourhoods,
    fitted: Array,
    scores: Scores,
    procedure: Procedure,
    outcome_set: OutcomeSet | None,
    threads: int = 1,
    knockoffs_below: float = 1.0,
) -> Evidence:
    """Test some units. Any split of them gives the same evidence. The published method has no outcome set."""
    if outcome_set is None:
        return published.gather(design, units, neighbourhoods, fitted, scores, procedure, threads)
    return calibrated.gather(
        design, units, neighbourhoods, fitted, scores, procedure, outcome_set, threads, knockoffs_below
    )


def decide(
    design: Design,
    evidence: Evidence,
    screen: Screen,
    scores: Scores,
    procedure: Procedure,
    probes: Verdict | None = None,
) -> Verdict:
    """Weigh all units of one kind together. Groups too few for a genomic control take that of the `probes`."""
    if procedure.calibrated:
        return omnibus.decide(design, evidence, screen, scores, procedure, probes)
    return published.decide(evidence, procedure)


class Conditioned(NamedTuple):
    residual: Array
    trend: Array
    outcome_set: Array


def condition(
    design: Design,
    units: Units,
    neighbourhoods: Neighbourhoods,
    scores: Scores,
    procedure: Procedure,
    outcome_set: OutcomeSet | None,
) -> list[Conditioned]:
    residuals = neighbourhoods.residuals(design.x, units.targets)
    if outcome_set is None:
        return [Conditioned(residual, scores.trend, NOBODY) for residual in residuals]
    found = []
    for unit, residual in enumerate(residuals):
        parts = outcome_set.without(units.members.row(unit))
        axes = np.concatenate([design.covariates, outcome_set.axes(parts)])
        if procedure.neighbour_fit != "ridge":
            axes = np.concatenate([axes, new_axes(design.x[neighbourhoods.probes.row(unit)], axes)])
        given = np.unique(np.concatenate(parts))
        found.append(Conditioned(project_off(residual, axes), project_off(scores.trend, axes), given))
    return found


WHOLE = Part()
# The self-check draws knockoffs only below the p-value that so many null units reach. A selection beyond that
# would need twice as many discoveries even at an FDR of one half, and a check with those has failed already.
CONTENDERS = 20
# Above this, drawing all knockoffs is as quick.
LARGEST_BOUND = 0.004


class Fitted(NamedTuple):
    """A level with its neighbourhoods, which serve every outcome on the same samples."""

    level: Level
    neighbourhoods: Neighbourhoods
    knockoffs_below: float = 1.0

    def for_self_check(self, prepared: Prepared) -> "Fitted":
        """With the work done that all outcomes share, and without the knockoffs that cannot matter."""
        level = self.level
        sizes = map(len, level.kinds.values()) if "kind" in level.definition else [len(level.fitted)]
        bound = CONTENDERS / min(sizes, default=1)
        neighbourhoods = self.neighbourhoods.with_grams(prepared.design.x, level.units.targets)
        return Fitted(level, neighbourhoods, bound if bound < LARGEST_BOUND else 1.0)


class Tested(NamedTuple):
    level: Level
    neighbourhoods: Neighbourhoods
    evidence: Evidence


class Discoveries(NamedTuple):
    probes: Tested
    probe_verdict: Verdict
    groups: Tested | None
    group_verdicts: dict[str, Verdict]  # for each kind, in the order of `Level.kinds`
    outcome_set: OutcomeSet | None


def fit_level(
    prepared: Prepared,
    level: Level,
    estimator: Estimator,
    part: Part = WHOLE,
    threads: int = 1,
    for_modules: bool = False,
) -> Fitted:
    """A neighbourhood for each unit of the part; an empty one where the prefilter dropped the unit.

    With `for_modules`, a pass over all pairs of probes also keeps the edges that `define_groups` needs.
    """
    span, wanted = part.of(len(level.fitted)), np.flatnonzero(level.fitted)
    own, design = slice(*np.searchsorted(wanted, [span.start, span.stop])), prepared.design
    search = edge_search(design) if for_modules and level.units.targets is design.x and level.fitted.all() else None
    found = fit_neighbourhoods(design, level.units.take(wanted), estimator, own, prepared.network, threads, search)
    return Fitted(level, found.spread(level.fitted[span]))


def fit_cores(prepared: Prepared, procedure: Procedure, threads: int = 1) -> Ragged:
    """The outcome model's parts of the outcome set; none where the procedure does without the model."""
    if not procedure.uses_model:
        return NO_CORES
    return sure_probes([core_chains(prepared.rotated(threads), prepared.scores, procedure.seed)], threads)[0]


def outcome_set_of(prepared: Prepared, procedure: Procedure, cores: Ragged) -> OutcomeSet | None:
    return OutcomeSet(prepared.design, prepared.scores, cores) if procedure.calibrated else None


def run_tests(
    prepared: Prepared,
    fitted: Fitted,
    procedure: Procedure,
    outcome_set: OutcomeSet | None,
    part: Part = WHOLE,
    threads: int = 1,
) -> Tested:
    level, neighbourhoods, knockoffs_below = fitted
    rows = np.arange(len(level.fitted))[part.of(len(level.fitted))]
    units = level.units if part == WHOLE else level.units.take(rows)
    evidence = gather(
        prepared.design,
        units,
        neighbourhoods,
        level.fitted[rows],
        prepared.scores,
        procedure,
        outcome_set,
        threads,
        knockoffs_below,
    )
    return Tested(level, neighbourhoods, evidence)


def weigh(
    prepared: Prepared, probes: Tested, groups: Tested | None, procedure: Procedure, outcome_set: OutcomeSet | None
) -> Discoveries:
    """The probes, and each kind of group, have an FDR of their own."""
    design, scores = prepared.design, prepared.scores
    probe_verdict = decide(design, probes.evidence, prepared.screen, scores, procedure)
    group_verdicts = {}
    if groups:
        for kind, rows in groups.level.kinds.items():
            evidence = take_evidence(groups.evidence, rows)
            group_verdicts[kind] = decide(design, evidence, no_screen(len(rows)), scores, procedure, probe_verdict)
    return Discoveries(probes, probe_verdict, groups, group_verdicts, outcome_set)


def _screened(prepared: Prepared, probes: Fitted) -> Fitted:
    """Without the neighbourhoods that only another outcome's prefilter asked for."""
    wanted = prepared.screen.fitted
    if np.array_equal(wanted, probes.level.fitted):
        return probes
    return Fitted(
        prepared.probes(), probes.neighbourhoods.take(np.flatnonzero(wanted)).spread(wanted), probes.knockoffs_below
    )


def discover(
    prepared: Prepared,
    probes: Fitted,
    groups: Fitted | None,
    procedure: Procedure,
    threads: int = 1,
    cores: Ragged | None = None,
) -> Discoveries:
    """`cores` are given where many outcomes' were fitted together, or to learn what the best outcome set would find."""
    cores = fit_cores(prepared, procedure, threads) if cores is None else cores
    outcome_set = outcome_set_of(prepared, procedure, cores)
    tested_probes = run_tests(prepared, _screened(prepared, probes), procedure, outcome_set, threads=threads)
    tested_groups = run_tests(prepared, groups, procedure, outcome_set, threads=threads) if groups else None
    return weigh(prepared, tested_probes, tested_groups, procedure, outcome_set)
