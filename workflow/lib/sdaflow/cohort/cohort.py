"""A cohort: its matrix, its samples and probes, and what is known of them. Also its form as an AnnData, for storing."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from anndata import AnnData

from sdaflow.common.arrays import Array
from sdaflow.common.notes import Note, notes_as_json, notes_from_json
from sdaflow.io.files import PathLike
from sdaflow.io.h5ad import map_adata, read_annotation

_QUANTILES = ("quantiles_before", "quantiles_after")
_BY_PROBE = ("centres", "scales")
# Every other field is stored in `uns` under its own name: a text as it is, and anything else as JSON.
_STORED_APART = (
    "X",
    "obs",
    "var",
    "notes",
    "gaps",
    "pool",
    "dropped_samples",
    "long_tables",
    "batch_shifts",
    *_QUANTILES,
    *_BY_PROBE,
)


class Gaps(NamedTuple):
    """Where cells were missing, before they were filled or their probes left out."""

    packed: Array  # a row for each of `probes`, with a bit for each of `samples`
    probes: list[str]
    samples: list[str]


class LongTable(NamedTuple):
    """A table with several rows for a sample, such as one for each drug. An analysis's `subset` picks among them."""

    path: str
    rows: pd.DataFrame  # the columns in which a sample's rows differ
    samples: pd.DataFrame  # its one column has each row's sample, as categories
    text: list[str]  # the columns of words, which are held as categories only to save room


class PoolMember(NamedTuple):
    """One of a pool's cohorts, without its matrix, and what the config says of how it differs from the first."""

    name: str
    data: "Cohort"
    columns: Mapping[str, str]
    values: Mapping[str, Mapping[Any, Any]]


@dataclass
class Cohort:
    """What passes from importing through normalization and pooling to every analysis.

    Attributes
    ----------
    X : ndarray of shape (n_samples, n_probes)
        Empty where a step needs only the tables.
    obs, var : DataFrame
        A row for each sample, and for each probe.
    notes : list of Note
        What was understood of the files, and what was left out.
    """

    X: Array = field(default_factory=lambda: np.empty((0, 0), np.float32))
    obs: pd.DataFrame = field(default_factory=pd.DataFrame)
    var: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: list[Note] = field(default_factory=list)

    name: str | None = None  # the study's `name` for its own cohort

    # From the files.
    source: str = "the matrix"  # as messages name it
    sample_files: str = "the samples"  # likewise
    checksums: dict[str, str] = field(default_factory=dict)
    format_scale: str | None = None  # what the file's format says of its values
    suspect_probes: list[str] = field(default_factory=list)  # they may be clinical values
    conflicts: dict[str, Any] = field(default_factory=dict)  # the columns in which a sample's several rows differ
    long_tables: list[LongTable] = field(default_factory=list)

    # People and their visits.
    person: str | None = None  # the column of `obs` that says who is who
    order: str | None = None  # the one that orders their visits
    visit_levels: list[str] = field(default_factory=list)
    visit_tables: list[dict[str, Any]] = field(default_factory=list)  # the fields of each `VisitTable`

    # From normalization.
    scale: str | None = None  # of the values as they came
    batch: str | None = None  # the column whose means were removed
    overall_levels: dict[str, float] = field(default_factory=dict)  # by sample
    quantiles_before: Array | None = None  # samples x quantiles
    quantiles_after: Array | None = None
    reference: dict[str, Any] = field(default_factory=dict)  # by which a new sample is normalized alone
    batch_shifts: Array | None = None  # what was added: `reference`'s batches x its shifted probes
    sex_markers: dict[str, Any] = field(default_factory=dict)  # the sex that each sample's expression shows
    gaps: Gaps | None = None
    dropped_samples: dict[str, pd.DataFrame] = field(default_factory=dict)  # their rows of the sheet, by the reason

    # From pooling, which scales each cohort on its own: a value as normalized is X * scales + centres.
    pool: list[PoolMember] = field(default_factory=list)
    pool_names: list[str] = field(default_factory=list)  # of the next two's rows, even if an analysis leaves one out
    centres: Array | None = None  # cohorts x probes
    scales: Array | None = None

    @property
    def obs_names(self) -> pd.Index:
        return self.obs.index

    @property
    def var_names(self) -> pd.Index:
        return self.var.index

    @property
    def n_obs(self) -> int:
        return len(self.obs)

    @property
    def n_vars(self) -> int:
        return len(self.var)

    def with_sheet(self, obs: pd.DataFrame) -> Self:
        """With another table of samples, and no matrix."""
        return replace(self, X=np.empty((0, 0), np.float32), obs=obs, quantiles_before=None, quantiles_after=None)

    def take(self, samples: Array | slice, probes: Array | slice = slice(None)) -> Self:
        """Some samples and probes, by their positions or by masks. Categories that are left empty go."""
        obs = self.obs.iloc[samples].copy(deep=isinstance(samples, slice))
        if used := {name: it.cat.remove_unused_categories() for name, it in obs.select_dtypes("category").items()}:
            obs = obs.assign(**used)
        arrays: dict[str, Any] = {name: rows[samples] for name, rows in self._arrays(_QUANTILES).items()}
        arrays |= {name: rows[:, probes] for name, rows in self._arrays(_BY_PROBE).items()}
        values = self.X[samples][:, probes] if self.X.size else self.X
        return replace(self, X=values, obs=obs, var=self.var.iloc[probes], **arrays)

    def _arrays(self, names: tuple[str, ...]) -> dict[str, Array]:
        return {name: rows for name in names if (rows := getattr(self, name)) is not None}

    def for_results(self) -> Self:
        """Without what only the steps before the tests ask for."""
        return replace(
            self,
            reference={},
            batch_shifts=None,
            sex_markers={},
            gaps=None,
            dropped_samples={},
            long_tables=[],
            pool=[],
        )

    def slots(self) -> tuple[dict[str, Array], dict[str, Any]]:
        """Its part of an AnnData's `obsm` and `uns`."""
        return self._arrays(_QUANTILES), self._uns() | self._arrays(_BY_PROBE)

    def to_adata(self) -> AnnData:
        """It shares the matrix."""
        obsm, uns = self.slots()
        return AnnData(self.X if self.X.size else None, self.obs, self.var, uns, obsm=obsm)

    @classmethod
    def from_adata(cls, adata: AnnData) -> Self:
        """From `to_adata` or from results, of this release or an earlier one."""
        arrays = {name: np.asarray(adata.obsm[name]) for name in _QUANTILES if name in adata.obsm}
        arrays |= {} if adata.X is None else {"X": np.asarray(adata.X)}
        return cls._from_uns(adata.uns, obs=adata.obs, var=adata.var, **arrays)

    @classmethod
    def read(cls, path: PathLike, matrix: bool = True) -> Self:
        """The matrix is mapped, and takes memory only as far as it is used."""
        return cls.from_adata(map_adata(path) if matrix else read_annotation(path))

    def _uns(self) -> dict[str, Any]:
        uns: dict[str, Any] = {"account": notes_as_json(self.notes)}
        for name, is_text in _in_uns().items():
            if value := getattr(self, name):
                uns[name] = value if is_text else json.dumps(value)
        uns |= self._arrays(("batch_shifts",))
        if self.gaps:
            uns["gaps"] = {"packed": self.gaps.packed, "ids": json.dumps(self.gaps[1:])}
        if self.dropped_samples:
            uns["dropped_samples"] = _numbered(_packed(*entry) for entry in self.dropped_samples.items())
        if self.long_tables:
            uns["long_tables"] = _numbered(it._asdict() | {"text": json.dumps(it.text)} for it in self.long_tables)
        if self.pool:
            uns["pool"] = {
                f"{at:04}": {"keys": json.dumps([name, columns, values]), "obs": data.obs, "uns": data._uns()}
                for at, (name, data, columns, values) in enumerate(self.pool)
            }
        return uns

    @classmethod
    def _from_uns(cls, uns: Mapping[str, Any], **known: Any) -> Self:
        for name, is_text in _in_uns().items():
            if name in uns:
                known[name] = str(uns[name]) if is_text else json.loads(uns[name])
        known |= {name: np.asarray(uns[name]) for name in (*_BY_PROBE, "batch_shifts") if name in uns}
        cohort = cls(notes=notes_from_json(uns.get("account", "[]")), **known)
        if "gaps" in uns:
            cohort.gaps = Gaps(uns["gaps"]["packed"], *json.loads(uns["gaps"]["ids"]))
        for stored in _in_order(uns, "dropped_samples"):
            numbers = pd.DataFrame(stored["numbers"], stored["rest"].index, json.loads(stored["names"]))
            cohort.dropped_samples[str(stored["reason"])] = pd.concat([stored["rest"], numbers], axis=1)
        for stored in _in_order(uns, "long_tables"):
            cohort.long_tables.append(LongTable(**stored | {"text": json.loads(stored["text"])}))
        for stored in _in_order(uns, "pool"):
            name, columns, values = json.loads(stored["keys"])
            cohort.pool.append(PoolMember(name, cls._from_uns(stored["uns"], obs=stored["obs"]), columns, values))
        return cohort


def _numbered(entries: Iterable[dict[str, Any]]) -> dict[str, Any]:
    """HDF5 has no lists."""
    return {f"{at:04}": entry for at, entry in enumerate(entries)}


def _packed(reason: str, rows: pd.DataFrame) -> dict[str, Any]:
    """With the numbers as one array, as every job would pay for each of a wide sheet's columns."""
    numbers = rows.select_dtypes(float)
    rest = rows.drop(columns=list(numbers))
    return {"reason": reason, "rest": rest, "numbers": numbers.to_numpy(), "names": json.dumps(list(numbers))}


def _in_order(uns: Mapping[str, Any], key: str) -> list[dict[str, Any]]:
    stored = uns.get(key)
    return [stored[number] for number in sorted(stored)] if isinstance(stored, Mapping) else []


def _in_uns() -> dict[str, bool]:
    """Whether each such field is a text. The others are lists or dicts."""
    return {it.name: it.default_factory is MISSING for it in fields(Cohort) if it.name not in _STORED_APART}
