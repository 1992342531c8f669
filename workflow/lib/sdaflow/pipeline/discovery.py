"""The one path from a design and an outcome to its discoveries, in the order of docs/method.md.

    fit_family      each unit's neighbourhood
    fit_sure_probes the outcome model's part of the outcome set
    run_tests       each unit's tests and knockoffs
    weigh           the q-values

The Python API, scans, the self-check and the validation call `discover`. The rules call its steps, shard by shard, and
any number of shards gives the same numbers.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from threading import Lock
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from sdaflow.common.arrays import Array, Ragged
from sdaflow.config.analysis import Estimator, Preparation, Procedure
from sdaflow.io.files import PathLike, fingerprint
from sdaflow.io.stored import Part, map_arrays
from sdaflow.stats import all_others, calibrated, published
from sdaflow.stats.all_others import Precision
from sdaflow.stats.calibrated import Evidence, Verdict, take_evidence
from sdaflow.stats.design import (
    Design,
    Spectrum,
    Units,
    gram_of,
    name_order,
    new_axes,
    probe_units,
    project_off,
    spectrum_of,
)
from sdaflow.stats.groups import edge_search
from sdaflow.stats.marginal import Screen, marginal_association, no_screen, prefilter
from sdaflow.stats.neighbourhoods import Neighbourhoods, fit_neighbourhoods
from sdaflow.stats.outcome_model import Rotated, rotate, short_chains, sure_probes
from sdaflow.stats.outcome_set import NO_SURE_PROBES, OutcomeSet
from sdaflow.stats.scores import Scores

if TYPE_CHECKING:
    from sdaflow.results import Details

DEFAULTS = Preparation()


class Family(NamedTuple):
    """The hypotheses that are fitted and tested together: the probes, or the groups of every kind."""

    units: Units
    fitted: Array  # a mask of the units that the prefilter left
    key: str  # names its files
    definition: Mapping[str, Array]

    @property
    def kinds(self) -> dict[str, Array]:
        """The rows of each kind of group."""
        kind = self.definition["kind"]
        _, firsts = np.unique(kind, return_index=True)
        return {str(name): np.flatnonzero(kind == name) for name in kind[np.sort(firsts)]}


@dataclass(frozen=True)
class Prepared:
    """All that the tests take of a cohort and an outcome, in memory or mapped from design.h5ad."""

    design: Design
    scores: Scores
    screen: Screen
    keys: Array  # of the probes' names
    ranks: Array | None  # probes x samples, kept where a prefilter may have to be repeated
    network: Ragged | None
    spectrum: Spectrum | None  # of the calibrated design alone
    gram: Array | None = None  # probes x probes, where each probe is tested given all the others
    samples: Array | None = None  # beside it, their positions in the cohort
    design_key: str = ""  # the same for all analyses that can share neighbourhoods
    tests_key: str = ""
    # Filled on first use, and shared with the copies made for other outcomes.
    _derived: dict[str, Any] = field(default_factory=dict, repr=False)
    _lock: Lock = field(default_factory=Lock, repr=False)

    @classmethod
    def _of(cls, varm: Mapping[str, Any], obsm: Mapping[str, Any], uns: Mapping[str, Any]) -> "Prepared":
        return cls(
            Design(varm["x"], np.ascontiguousarray(obsm["axes"].T)),
            Scores.from_obsm(obsm),
            Screen(uns["tested"], uns["reference"]),
            uns["keys"],
            varm.get("ranks"),
            Ragged(uns["network_offsets"], uns["network_values"]) if "network_offsets" in uns else None,
            Spectrum(uns["eigenvalues"], uns["eigenvectors"], float(uns["rest"])) if "eigenvalues" in uns else None,
            uns.get("gram"),
            uns.get("samples"),
            uns["design_key"],
            uns["tests_key"],
        )

    def slots(self) -> dict[str, dict[str, Any]]:
        """As the `varm`, `obsm` and `uns` of design.h5ad: plain arrays, so that a shard can map them."""
        uns: dict[str, Any] = {"keys": self.keys, "tested": self.screen.tested, "reference": self.screen.reference}
        if self.spectrum:
            uns |= dict(zip(("eigenvalues", "eigenvectors", "rest"), self.spectrum, strict=True))
        if self.gram is not None:
            uns |= {"gram": self.gram, "samples": self.samples}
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
    def of_design(
        cls, design: Design, keys: Array, scores: Scores, settings: Preparation = DEFAULTS, threads: int = 1
    ) -> "Prepared":
        """With all that follows from the design matrix alone, and as yet no prefilter."""
        gram = gram_of(design.x, threads) if settings.calibrated and settings.all_others and design.is_tall else None
        spectrum = spectrum_of(design, threads, name_order(keys), gram) if settings.calibrated else None
        return cls(design, scores, no_screen(len(keys)), keys, None, None, spectrum, gram)

    def with_outcome(self, scores: Scores, settings: Preparation) -> "Prepared":
        """For another outcome on the same samples, with the prefilter as it would be for that one."""
        if self.ranks is None:
            return replace(self, scores=scores)
        alone = marginal_association(self.ranks, scores)
        screen = prefilter(alone, settings.screen, self.keys, settings.seed, controlled=settings.calibrated)
        return replace(self, scores=scores, screen=screen)

    def rotated(self, threads: int = 1) -> Rotated:
        """The design as the outcome model wants it."""
        assert self.spectrum is not None, "only the calibrated method has an outcome model"
        with self._lock:
            if "rotated" not in self._derived:
                self._derived["rotated"] = rotate(self.design, self.spectrum, name_order(self.keys), threads, self.gram)
        return cast(Rotated, self._derived["rotated"])

    def forget_rotation(self) -> None:
        """It is as large as the design."""
        self._derived.pop("rotated", None)

    def precision(self) -> Precision:
        """The inverse of `gram`."""
        assert self.gram is not None
        with self._lock:
            if "precision" not in self._derived:
                self._derived["precision"] = Precision(self.design, self.gram)
        return cast(Precision, self._derived["precision"])

    def probes(self, fitted: Array | None = None) -> Family:
        fitted = self.screen.fitted if fitted is None else fitted
        return Family(
            probe_units(self.design, self.keys), fitted, fingerprint(self.design_key, fitted), {"fitted": fitted}
        )

    def family(self, definition: Mapping[str, Array]) -> Family:
        """From what `define_groups` gives, or from a mask of the probes to fit."""
        if "members" not in definition:
            return self.probes(definition["fitted"])
        members, keys = Ragged(definition["offsets"], definition["members"]), definition["keys"]
        targets = definition.get("targets", np.empty((len(keys), 0), np.float32))
        units = Units(targets, members, keys, definition.get("weights"))
        return Family(
            units, np.ones(len(units.keys), bool), fingerprint(self.design_key, *units.members, units.keys), definition
        )


WHOLE = Part()
# The self-check draws knockoffs only below the p-value that so many null units reach. A selection beyond that
# would need twice as many discoveries even at an FDR of one half, and a check with those has failed already.
CONTENDERS = 20
# Above this, drawing all knockoffs is as quick.
LARGEST_BOUND = 0.004


class Fitted(NamedTuple):
    """A family with its neighbourhoods, which serve every outcome on the same samples."""

    family: Family
    neighbourhoods: Neighbourhoods
    knockoffs_below: float = 1.0

    def for_self_check(self, prepared: Prepared) -> "Fitted":
        """With the work done that all outcomes share, and without the knockoffs that cannot matter."""
        if prepared.gram is not None:
            return self
        family = self.family
        sizes = map(len, family.kinds.values()) if "kind" in family.definition else [len(family.fitted)]
        bound = CONTENDERS / min(sizes, default=1)
        neighbourhoods = self.neighbourhoods.with_grams(prepared.design.x, family.units.targets)
        return Fitted(family, neighbourhoods, bound if bound < LARGEST_BOUND else 1.0)


class Tested(NamedTuple):
    family: Family
    neighbourhoods: Neighbourhoods
    evidence: Evidence


class Discoveries(NamedTuple):
    probes: Tested
    probe_verdict: Verdict
    groups: Tested | None
    group_verdicts: dict[str, Verdict]  # for each kind, in the order of `Family.kinds`
    outcome_set: OutcomeSet | None


def fit_family(
    prepared: Prepared,
    family: Family,
    estimator: Estimator,
    part: Part = WHOLE,
    threads: int = 1,
    for_modules: bool = False,
) -> Fitted:
    """A neighbourhood for each unit of the part; an empty one where it is dropped, or is all other probes.

    With `for_modules`, a pass over all pairs of probes also keeps the edges that `define_groups` needs.
    """
    span, wanted = part.of(len(family.fitted)), np.flatnonzero(family.fitted)
    if prepared.gram is not None:
        return Fitted(family, Neighbourhoods.empty(span.stop - span.start))
    own, design = slice(*np.searchsorted(wanted, [span.start, span.stop])), prepared.design
    search = edge_search(design) if for_modules and family.units.targets is design.x and family.fitted.all() else None
    found = fit_neighbourhoods(design, family.units.take(wanted), estimator, own, prepared.network, threads, search)
    return Fitted(family, found.spread(family.fitted[span]))


def fit_sure_probes(prepared: Prepared, procedure: Procedure, threads: int = 1) -> Ragged:
    """The outcome model's parts of the outcome set; none where the procedure does without the model."""
    if not procedure.uses_model or prepared.gram is not None:
        return NO_SURE_PROBES
    return sure_probes([short_chains(prepared.rotated(threads), prepared.scores, procedure.seed)], threads)[0]


def outcome_set_of(prepared: Prepared, procedure: Procedure, sure: Ragged) -> OutcomeSet | None:
    if prepared.gram is not None:  # its probes are conditioned on anyway, so the lasso's will do
        return OutcomeSet(prepared.design, prepared.scores, gram=prepared.gram)
    return OutcomeSet(prepared.design, prepared.scores, sure) if procedure.calibrated else None


def run_tests(
    prepared: Prepared,
    fitted: Fitted,
    procedure: Procedure,
    outcome_set: OutcomeSet | None,
    part: Part = WHOLE,
    threads: int = 1,
) -> Tested:
    """Test one part of a family, whose neighbourhoods `fitted` holds. The published method has no outcome set."""
    family, neighbourhoods, knockoffs_below = fitted
    rows = np.arange(len(family.fitted))[part.of(len(family.fitted))]
    units = family.units if part == WHOLE else family.units.take(rows)
    taken = prepared.design, units, neighbourhoods, family.fitted[rows], prepared.scores, procedure
    if outcome_set is None:
        evidence = published.collect_evidence(*taken, threads)
    elif prepared.gram is not None:
        evidence = all_others.collect_evidence(
            prepared.precision(), units, prepared.scores, procedure, outcome_set, threads
        )
    else:
        evidence = calibrated.collect_evidence(*taken, outcome_set, threads, knockoffs_below)
    return Tested(family, neighbourhoods, evidence)


def weigh(
    prepared: Prepared, probes: Tested, groups: Tested | None, procedure: Procedure, outcome_set: OutcomeSet | None
) -> Discoveries:
    """The probes, and each kind of group, have an FDR of their own."""

    def decide(evidence: Evidence, screen: Screen, of_probes: Verdict | None = None) -> Verdict:
        if not procedure.calibrated:
            return published.decide(evidence, procedure)
        return calibrated.decide(prepared.design, evidence, screen, prepared.scores, procedure, of_probes)

    probe_verdict = decide(probes.evidence, prepared.screen)
    group_verdicts = {}
    if groups:
        for kind, rows in groups.family.kinds.items():
            group_verdicts[kind] = decide(take_evidence(groups.evidence, rows), no_screen(len(rows)), probe_verdict)
    return Discoveries(probes, probe_verdict, groups, group_verdicts, outcome_set)


def _screened(prepared: Prepared, probes: Fitted) -> Fitted:
    """Without the neighbourhoods that only another outcome's prefilter asked for."""
    wanted = prepared.screen.fitted
    if np.array_equal(wanted, probes.family.fitted):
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
    sure: Ragged | None = None,
) -> Discoveries:
    """Test the probes and any groups against the outcome of `prepared`.

    Parameters
    ----------
    prepared : Prepared
    probes, groups : Fitted
        From `fit_family`. `groups` may be None.
    procedure : Procedure
    threads : int
    sure : Ragged, optional
        The outcome model's probes: where many outcomes' were fitted together, or to learn what the best would find.

    Returns
    -------
    Discoveries
    """
    sure = fit_sure_probes(prepared, procedure, threads) if sure is None else sure
    outcome_set = outcome_set_of(prepared, procedure, sure)
    tested_probes = run_tests(prepared, _screened(prepared, probes), procedure, outcome_set, threads=threads)
    tested_groups = run_tests(prepared, groups, procedure, outcome_set, threads=threads) if groups else None
    return weigh(prepared, tested_probes, tested_groups, procedure, outcome_set)


def details_of(
    prepared: Prepared, tested: Tested, rows: Array, procedure: Procedure, outcome_set: OutcomeSet | None
) -> "Details":
    """Some units and the trend as their tests saw them, sample by sample, for showing a discovery."""
    from sdaflow.results import Details  # not above: it needs pandas, which the shards' jobs do without

    (x, covariates), trend = prepared.design, prepared.scores.trend
    units, neighbourhoods = tested.family.units.take(rows), tested.neighbourhoods.take(rows)
    conditioned_on: list[dict[str, Any]] = [
        {"neighbours": neighbourhoods.probes.row(at).tolist(), "outcome_set": []} for at in range(len(rows))
    ]
    if prepared.gram is not None:
        pairs = all_others.residual_pairs(prepared.precision(), units, trend)
        return Details(rows, units.variables(x), *pairs, [own | {"all_others": True} for own in conditioned_on])
    residuals, trends = neighbourhoods.residuals(x, units.targets), np.tile(trend, (len(rows), 1))
    if outcome_set is None:
        return Details(rows, units.variables(x), residuals, trends, conditioned_on)
    for unit in range(len(rows)):
        parts = outcome_set.without(units.members.row(unit))
        axes = np.concatenate([covariates, outcome_set.axes(parts)])
        if procedure.neighbour_fit != "ridge":
            axes = np.concatenate([axes, new_axes(x[neighbourhoods.probes.row(unit)], axes)])
        residuals[unit], trends[unit] = project_off(residuals[unit], axes), project_off(trend, axes)
        conditioned_on[unit]["outcome_set"] = np.unique(np.concatenate(parts)).tolist()
    return Details(rows, units.variables(x), residuals, trends, conditioned_on)
