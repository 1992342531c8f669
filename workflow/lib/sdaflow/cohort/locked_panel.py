"""A locked panel, its file panel.json, and the scores that it gives. No sample's numbers depend on another's.

The file holds means, spreads and coefficients, and nothing about any person. No other module knows its keys.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from sdaflow.cohort.genes import GENE
from sdaflow.cohort.values import as_text, known_text, value_key
from sdaflow.common.arrays import Array
from sdaflow.errors import InputError, examples
from sdaflow.io.files import PathLike, write_text
from sdaflow.io.grid import to_number
from sdaflow.io.header import find_column
from sdaflow.stats.design import CLIP
from sdaflow.stats.normalization import SDS_A_MAD
from sdaflow.stats.risk import Link, shifted

FORMAT, FORMAT_VERSION = "sdaflow panel", 1
NOTICE = "For research only. This is no medical device."
# In the study's standard deviations: a member is remarked on from the first, and is no measurement from the second.
ODD_MEMBER, ABSURD_MEMBER, ABSURD_COVARIATE = 6, 12, 6
# So many probes show a sample's overall level and spread. Fewer show only a gross misfit.
FEWEST_COMPARED, GROSS_MISFIT = 30, 4


def level_and_spread(z: Array) -> Array:
    """From samples x probes z-scores with gaps: the size of each sample's median, and its robust spread about that."""
    level = np.nanmedian(z, axis=1)
    return np.array([np.abs(level), SDS_A_MAD * np.nanmedian(np.abs(z - level[:, None]), axis=1)])


@dataclass(frozen=True)
class Platform:
    """One cohort of the study, as far as a new sample has to be like it."""

    name: str
    centres: list[float]  # of each of the panel's `probes`
    scales: list[float]
    limits: list[float]  # of `level_and_spread`
    log_odds_shift: float  # from its share of cases to the stated prevalence
    normalization: dict[str, Any]  # as `normalize_alone` takes it

    def z_scores(self, values: Array) -> Array:
        return np.asarray((np.asarray(values, float) - self.centres) / self.scales)

    def misfit(self, z: Array) -> str:
        """Why one sample's z-scores cannot be of this platform; empty if they can."""
        known = z[np.isfinite(z)]
        if not len(known):
            return ""
        level, spread = level_and_spread(known[None])[:, 0]
        # A part of the probes gives a noisier median than all of them gave in the study.
        most_level, most_spread = np.add(self.limits, 4 * np.sqrt(1 / len(known) - 1 / len(z)))
        if len(known) < FEWEST_COMPARED:
            level, most_level, most_spread = np.median(np.abs(known)), GROSS_MISFIT, np.inf
        if level > most_level:
            how = f"as a whole they lie {level:.1f} standard deviations off, where {most_level:.1f} is the limit"
        elif spread > most_spread:
            how = f"they scatter {spread:.1f} times as widely about its means, where {most_spread:.1f} is the limit"
        else:
            return ""
        return f"Its values do not fit the study's: {how}. That points to another platform, scale, batch or tissue."


@dataclass(frozen=True)
class Covariate:
    """A number, categories if it has `levels`, or a sum of `probes` about their centres."""

    name: str
    centre: float = 0.0
    scale: float = 1.0
    levels: list[str] = field(default_factory=list)
    probes: dict[str, float] = field(default_factory=dict)

    def _row(self, cell: str) -> tuple[list[float], str]:
        if not self.levels:
            number = to_number(cell)
            if number is None or not abs(number - self.centre) <= ABSURD_COVARIATE * self.scale:
                usual = f"The study's numbers were {self.centre:.3g} +- {self.scale:.2g}."
                return [np.nan], f"The covariate '{self.name}' is '{cell}'. {usual}"
            return [(number - self.centre) / self.scale], ""
        same = [level == cell for level in self.levels]
        same = same if any(same) else [value_key(level) == value_key(cell) for level in self.levels]
        if sum(same) != 1:
            text = f"The covariate '{self.name}' is '{cell}', where the study had {examples(self.levels)}."
            return [np.nan] * len(same), text
        return list(map(float, same)), ""

    def terms(self, sheet: pd.DataFrame, centred: pd.DataFrame) -> tuple[Array, list[str]]:
        """Terms x samples, and for each sample what is wrong with it. `centred` has a column for each probe."""
        if self.probes:
            values = np.sum([weight * centred[probe].to_numpy() for probe, weight in self.probes.items()], axis=0)
            lacking = f"The covariate '{self.name}' lacks a value of {examples(self.probes)}."
            return (values[None] - self.centre) / self.scale, [lacking * bool(np.isnan(it)) for it in values]
        column = find_column(self.name, list(sheet))
        cells = pd.Series("", sheet.index)
        if column is not None:
            cells = as_text(known_text(sheet[column], kept=self.levels))
        lacking_row = ([np.nan] * (len(self.levels) or 1), f"The covariate '{self.name}' is missing.")
        read = {cell: self._row(cell) if cell else lacking_row for cell in cells.unique()}
        return np.array([read[cell][0] for cell in cells]).T, [read[cell][1] for cell in cells]


class PlatformScores(NamedTuple):
    """By one platform. Each array has a value for each sample."""

    table: pd.DataFrame  # the columns that `sdaflow score` writes, but for the id
    eta: Array  # the link's, with the covariates
    fits: Array  # whether its values can be of that platform
    distance: Array  # the negative log-likelihood of its values there


@dataclass(frozen=True)
class LockedPanel:
    """The whole model.

    Attributes
    ----------
    predicts : str
        What `risk` is, in words.
    weights : dict
        The members' weights, by probe id. They are the first of `probes`.
    stand_ins : dict
        For each member, the probes most like it.
    cut_off : float or None
        On the score. An outcome of numbers has none.
    link : dict
        The fields of a `Link`. Its terms are those of the `covariates`, and in a pool one for each of `platforms`.
    gives_risks : bool
        False for a matched study without a prevalence.
    probes : dict
        Columns that name the members, the covariates' probes, and some others by which a platform is known again.
    """

    predicts: str
    weights: dict[str, float]
    stand_ins: dict[str, list[str]]
    cut_off: float | None
    horizon: float | None
    prevalence: float | None
    link: dict[str, Any]
    gives_risks: bool
    covariates: list[Covariate]
    probes: dict[str, list[str]]
    platforms: list[Platform]

    @cached_property
    def var(self) -> pd.DataFrame:
        return pd.DataFrame(self.probes, dtype=object).set_index("probe_id")

    @cached_property
    def fitted_link(self) -> Link:
        arrays = [np.array(self.link[key]) for key in ("intercepts", "coefficients", "periods")]
        return Link(self.link["name"], arrays[0], arrays[1], arrays[2], self.link["residual_sd"])

    @cached_property
    def labels(self) -> list[str]:
        """The members, as a message names them."""
        members = self.var.iloc[: len(self.weights)]
        genes = members.get(GENE, members.index)
        return [f"{it} ({gene})" if gene not in ("", it) else it for it, gene in zip(members.index, genes, strict=True)]

    def score_of(self, z: Array) -> Array:
        """From samples x `probes` z-scores."""
        parts = (weight * np.clip(z[:, at], -CLIP, CLIP) for at, weight in enumerate(self.weights.values()))
        return np.asarray(sum(parts))

    def _of_members(self, z: Array) -> tuple[str, str]:
        """For one sample: what rules out a risk, and what is only remarked on."""
        sizes, labels = np.abs(z[: len(self.labels)]), np.array(self.labels, object)
        if np.isnan(sizes).any():
            return f"There is no value for {examples(labels[np.isnan(sizes)], len(labels))}.", ""
        text = f"'{labels[sizes.argmax()]}' lies {sizes.max():.3g} standard deviations from the study's mean"
        if sizes.max() > ABSURD_MEMBER:
            return f"{text}.", ""
        return "", f"{text}, and counts as {CLIP}." * bool(sizes.max() > ODD_MEMBER)

    def score(
        self, platform: Platform, values: Array, sheet: pd.DataFrame, faults: Sequence[str] = ()
    ) -> PlatformScores:
        """Score samples as those of one platform.

        Parameters
        ----------
        platform : Platform
        values : ndarray of shape (n_samples, n_probes)
            Normalized values of `probes`, with NaN where one is lacking.
        sheet : DataFrame
            The samples' covariates.
        faults : sequence of str, optional
            For each sample, what is already known to rule out a risk.
        """
        values = np.where(np.isfinite(values), values, np.nan)
        z, n = platform.z_scores(values), len(values)
        misfits = [known or platform.misfit(row) for known, row in zip(faults or [""] * n, z, strict=True)]
        of_members, remarks = zip(*map(self._of_members, z), strict=True)
        faults = [misfit or fault for misfit, fault in zip(misfits, of_members, strict=True)]
        sound, score = np.array(faults) == "", self.score_of(z)

        centred = pd.DataFrame(values - np.array(platform.centres), columns=self.var.index)
        read = [covariate.terms(sheet, centred) for covariate in self.covariates]
        pooled = [np.full((1, n), it is platform) for it in self.platforms if len(self.platforms) > 1]
        terms = np.vstack([np.empty((0, n)), *(rows for rows, _ in read), *pooled])
        link = self.fitted_link
        risk = np.where(sound & self.gives_risks, link.risk(score, terms), np.nan)
        unmatched = "A matched study gives no risk without a `prevalence`." * (not self.gives_risks)
        texts = [faults, np.where(sound, remarks, ""), *(problems for _, problems in read if self.gives_risks)]
        above = score >= (self.cut_off or 0)
        columns = {
            "panel": score,
            "risk": shifted(risk, platform.log_odds_shift) if self.prevalence else risk,
            "above_cut_off": pd.arrays.BooleanArray(above, ~sound | (self.cut_off is None)),
            "warning": [" ".join(filter(None, [*own, unmatched])) for own in zip(*texts, strict=True)],
        }
        columns |= {"risk_low": risk - link.reach, "risk_high": risk + link.reach} if link.name == "linear" else {}
        distance = np.nansum(np.minimum(z**2, CLIP**2) / 2 + np.log(platform.scales), axis=1)
        return PlatformScores(pd.DataFrame(columns), link.eta(score, terms)[0], np.array(misfits) == "", distance)

    def to_dict(self) -> dict[str, Any]:
        content = {"format": FORMAT, "format_version": FORMAT_VERSION, "notice": NOTICE} | asdict(self)
        return content | {"checksum": _checksum(content)}

    def write(self, path: PathLike) -> None:
        """A line for each key, as the lists can have thousands of entries."""
        lines = (f" {json.dumps(key)}: {json.dumps(it, ensure_ascii=False)}" for key, it in self.to_dict().items())
        write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")

    @classmethod
    def from_dict(cls, stored: Any, source: str = "The panel") -> Self:
        if not isinstance(stored, dict) or stored.get("format") != FORMAT:
            raise InputError(f"{source} is not a panel.json of sdaflow. An analysis with the key `panel` writes one.")
        version = stored.get("format_version")
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(f"{source} has format version {version}, from a newer sdaflow. Upgrade to read it.")
        content = {key: value for key, value in stored.items() if key != "checksum"}
        if stored.get("checksum") != _checksum(content):
            raise InputError(f"{source} is damaged or was edited: it does not match its checksum. Get a fresh copy.")
        own = {key: value for key, value in content.items() if key not in ("format", "format_version", "notice")}
        # Some tools sort a file's keys, which the checksum allows.
        members = own["probes"]["probe_id"][: len(own["weights"])]
        own["weights"] = {name: own["weights"][name] for name in members}
        own["covariates"] = [Covariate(**it) for it in own["covariates"]]
        own["platforms"] = [Platform(**it) for it in own["platforms"]]
        return cls(**own)

    @classmethod
    def read(cls, path: PathLike) -> Self:
        try:
            stored = json.loads(Path(path).read_bytes())
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from error
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is damaged, or is not a panel.json: it cannot be read as JSON.") from error
        return cls.from_dict(stored, str(path))


def _checksum(content: Mapping[str, Any]) -> str:
    """Of the values alone: layout, the keys' order and 1.0 written as 1 change nothing."""
    plain = json.loads(json.dumps(content), parse_int=float)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()
