"""The toy study: two made-up blood cohorts with an MMSE-like score, in which the right answer is known.

There is something to find at each level: probes, a gene, a signal and a program. A gene that bears on the score is
named for how it does, and one called GENE and a number has no part. The first cohort is written in the layout of
ADNI's downloads, awkward visit codes included.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from sdaflow.cohort.genes import GENE
from sdaflow.common.arrays import Array
from sdaflow.config.study import TOY_FILES
from sdaflow.io.files import write_text
from sdaflow.io.h5ad import write_table
from sdaflow.stats.planting import unit_variance

Rng = np.random.Generator
PLATES, CONTROLS, MODULE_GENES = 8, 12, 25
CURVE_EFFECT, AGE_EFFECT, NOISE, AT_CEILING = 1.3, 0.6, 0.6, 0.4
# The first probes: four act linearly, two through a curve, and three measure one gene so well that each
# can stand in for the others.
ROLES = ["linear"] * 4 + ["non-linear"] * 2 + ["gene"] * 3


@dataclass(frozen=True)
class MadeUpCohort:
    values: Array  # probes x people, on a log2 scale
    probes: pd.DataFrame  # gene_symbol, and role where planted
    people: pd.DataFrame


def _gene_of_each_probe(count: int, rng: Rng) -> Array:
    sizes = np.concatenate([[1] * 6, [3], rng.choice([1, 2, 3, 4], count, p=[0.45, 0.3, 0.15, 0.1])])
    return np.repeat(np.arange(len(sizes)), sizes)[:count]


def _gene_levels(genes: int, people: pd.DataFrame, rng: Rng) -> Array:
    """Two genes in three follow a module; all feel the cell mix, and a few age or sex."""
    n = len(people)
    modules = rng.standard_normal((max(genes // MODULE_GENES * 2 // 3, 1), n), np.float32)
    loading = (rng.uniform(0.5, 1.6, genes) * rng.choice([-1, 0, 1], genes, p=[1 / 9, 1 / 3, 5 / 9])).astype(np.float32)
    loading[:7] = [0, 0, 0.6, 0.6, 0, 0, 0]
    levels = (
        rng.standard_normal((genes, n), np.float32) + loading[:, None] * modules[rng.integers(len(modules), size=genes)]
    )
    levels += 0.2 * rng.standard_normal((genes, 3), np.float32) @ rng.standard_normal((3, n), np.float32)
    levels[7:12] += 0.9 * unit_variance(people["age"].to_numpy())
    levels[12:15] += 4.0 * (people["sex"] == "Male").to_numpy()
    return np.asarray(levels / levels.std(axis=1, keepdims=True))


def _score(signal: Array, gene: Array, age: Array, other_causes: Array | float, rng: Rng) -> Array:
    """An integer up to 30, with 40% of the people at the ceiling and a tail of low scores."""
    linear = np.array([1, -1, 1, -1]) @ signal[:4] + gene
    curved = unit_variance(np.maximum(signal[4], -0.3)) - unit_variance(np.tanh(3 * signal[5]))
    causes = linear + CURVE_EFFECT * curved + AGE_EFFECT * unit_variance(age) + other_causes
    decline = unit_variance(causes + NOISE * rng.standard_normal(len(age)))
    lost = np.maximum(decline - np.quantile(decline, AT_CEILING), 0)
    return np.asarray(np.maximum(30 - np.ceil(3.5 * lost**1.3), 5), int)


def simulate_cohort(
    people: int = 320, probes: int = 3000, seed: int = 1, other_causes: Array | float = 0
) -> MadeUpCohort:
    """`other_causes` adds to each person's decline."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "age": rng.normal(74, 7, people).round(1),
            "sex": rng.choice(["Female", "Male"], people),
            "plate": rng.integers(1, PLATES + 1, people),
            "rin": rng.normal(7.2, 0.6, people).round(1),
        }
    )
    gene = _gene_of_each_probe(probes, rng)
    levels = _gene_levels(gene[-1] + 1, table, rng)
    error = np.concatenate([[0.3] * 6, [0.1] * 3, rng.uniform(0.4, 1.2, probes - len(ROLES))]).astype(np.float32)
    values = levels[gene] + error[:, None] * rng.standard_normal((probes, people), np.float32)
    signal = np.array([unit_variance(row) for row in values[:6]])
    table["mmse"] = _score(signal, levels[6], table["age"].to_numpy(), other_causes, rng)
    values += 0.25 * rng.standard_normal((probes, PLATES), np.float32)[:, table["plate"] - 1]
    values *= rng.uniform(0.15, 0.5, (probes, 1)).astype(np.float32)
    values += rng.uniform(3, 11, (probes, 1)).astype(np.float32)

    symbols = np.array([f"GENE{number + 1}" for number in rng.permutation(gene[-1] + 1)], object)[gene]
    symbols[20::50], symbols[45::200] = "", symbols[45::200] + " || GENE0"
    order = rng.permutation(probes)
    ids = np.array([f"{11_700_000 + at}_at" for at in np.argsort(order)], object)
    ids[-CONTROLS:] = [f"AFFX-{number + 1}_at" for number in range(CONTROLS)]
    symbols[-CONTROLS:] = ""
    described = pd.DataFrame({"gene_symbol": symbols, "role": ROLES + [""] * (probes - len(ROLES))}, index=ids)
    return MadeUpCohort(values[order], described.iloc[order].rename_axis("probe_id"), table)


FIRST_PEOPLE, SECOND_PEOPLE = 320, 150
PROGRAM_PROBES, PROGRAM_EFFECT, PROGRAM_LOADINGS = 150, 1.2, (0.4, 1.0)
TWIN_EFFECT, TWIN_ERROR = 1.1, 0.04
LEVEL, SPREAD = 7.0, 0.3  # of the probes that are planted here, on the log2 scale
# The second platform measures most genes once each, with errors of its own.
MEASURED_SHARE, PLATFORM_ERROR = 0.85, 0.1
GENE_NAMES = {"linear": "LINEAR", "non-linear": "CURVED", "twin": "TWIN", "program": "INFLAM"}


def _named_by_role(probes: pd.DataFrame) -> pd.DataFrame:
    """`cause` is what a finding can point to: a single gene, or all the genes that witness one thing."""
    numbers = (probes.groupby("role").cumcount() + 1).astype(str)
    planted = (probes["role"].map(GENE_NAMES) + numbers).mask(probes["role"] == "gene", "TRIPLE")
    cause = planted.mask(probes["role"].isin(["twin", "program"]), probes["role"].map(GENE_NAMES))
    return probes.assign(**{GENE: planted.fillna(probes[GENE])}, cause=cause.fillna(""))


def _plant(cohort: MadeUpCohort, program: Array, twin: Array, rng: Rng) -> MadeUpCohort:
    """In place of probes that had no part. Only TWIN1 acts on the score, but no test can tell which."""
    values, probes = cohort.values.copy(), cohort.probes.copy()
    free = np.flatnonzero((probes["role"] == "") & (probes[GENE] != ""))
    twins, members = map(np.sort, np.split(rng.choice(free, 2 + PROGRAM_PROBES, replace=False), [2]))
    values[twins] = LEVEL + SPREAD * np.array([twin, twin + TWIN_ERROR * rng.standard_normal(len(twin))])
    loadings = rng.uniform(*PROGRAM_LOADINGS, (PROGRAM_PROBES, 1))
    values[members] = LEVEL + SPREAD * (loadings * program + rng.standard_normal((PROGRAM_PROBES, len(program))))
    probes.loc[probes.index[twins], "role"] = "twin"
    probes.loc[probes.index[members], "role"] = "program"
    return MadeUpCohort(values, _named_by_role(probes), cohort.people)


def _on_another_platform(cohort: MadeUpCohort, rng: Rng) -> tuple[pd.DataFrame, pd.DataFrame]:
    ids = pd.Index([f"R{number + 1:03}" for number in range(len(cohort.people))], name="sample_id")
    genes = pd.DataFrame(cohort.values, columns=ids).groupby(cohort.probes[GENE].to_numpy()).mean()
    genes = genes[genes.index.str.fullmatch(r"\w+") & (rng.random(len(genes)) < MEASURED_SHARE)]
    genes += PLATFORM_ERROR * rng.standard_normal(genes.shape)
    people = cohort.people.set_axis(ids)
    samples = pd.DataFrame({"mmse_total": people["mmse"], "age": people["age"], "sex": people["sex"].str[0]})
    return genes.round(3).rename_axis("gene").reset_index(), samples.reset_index()


def toy_cohorts(seed: int = 1) -> tuple[MadeUpCohort, pd.DataFrame, pd.DataFrame]:
    """The first cohort, and the second one's expression and samples."""
    rng, people = np.random.default_rng([seed, 1]), FIRST_PEOPLE + SECOND_PEOPLE
    program, twin = rng.standard_normal((2, people))
    everyone = simulate_cohort(people, seed=seed, other_causes=PROGRAM_EFFECT * program + TWIN_EFFECT * twin)
    everyone = _plant(everyone, program, twin, rng)
    first, second = (
        MadeUpCohort(everyone.values[:, part], everyone.probes, everyone.people.iloc[part].reset_index(drop=True))
        for part in (slice(FIRST_PEOPLE), slice(FIRST_PEOPLE, None))
    )
    return first, *_on_another_platform(second, rng)


# Phase, the phase's own code for the visit of the blood draw, the shared code, and years since baseline.
# The same own code means different visits for different people.
_LATER_VISITS = [
    ("ADNIGO", "m48", "m48", 4.0),
    ("ADNI2", "v06", "m60", 5.0),
    ("ADNI2", "v06", "m72", 6.0),
    ("ADNI2", "v11", "m12", 1.0),
    ("ADNIGO", "m60", "m60", 5.0),
]
_BASELINES = [("ADNI2", "v03", "bl", 0.0), ("ADNIGO", "bl", "bl", 0.0)]
BASELINE_EVERY, MISSING_SCORES = 13, 3
MAX_FOLLOW_UP, FOLLOW_UP_SEED = 6, 2  # in years
TYPICAL_LOSS, LOSS_SPREAD, SCORE_NOISE = 0.7, 0.7, 0.7


def _visits(cohort: MadeUpCohort) -> pd.DataFrame:
    rows = [
        _BASELINES[at % 2] if at % BASELINE_EVERY == 0 else _LATER_VISITS[at % len(_LATER_VISITS)]
        for at in range(len(cohort.people))
    ]
    visits = pd.DataFrame(rows, columns=["phase", "code", "shared", "years"]).join(cohort.people)
    return visits.assign(RID=visits.index + 1, PTID=[f"999_S_{at + 1:04}" for at in visits.index])


def _profile(cohort: MadeUpCohort, visits: pd.DataFrame) -> str:
    header = {
        "Phase": visits["phase"],
        "Visit": visits["code"],
        "SubjectID": visits["PTID"],
        "260/280": (2 + visits["rin"] / 100).round(2),
        "260/230": (visits["rin"] / 6).round(2),
        "RIN": visits["rin"],
        "Affy Plate": visits["plate"],
        "YearofCollection": 2011 + visits["plate"] // 5,
    }
    lines = [f"{label},,,{','.join(map(str, cells))}," for label, cells in header.items()]
    lines.append("ProbeSet,LocusLink,Symbol," + "," * len(visits))
    numbers = ",".join(["%.3f"] * len(visits))
    for (probe, symbol), row in zip(cohort.probes["gene_symbol"].items(), cohort.values, strict=True):
        locus = symbol.replace("GENE", "LOC")
        description = f'"[{symbol}] made up, for the demo"' if symbol else ""
        lines.append(f"{probe},{locus},{symbol},{numbers % tuple(row.tolist())},{description}")
    return "\n".join(lines) + "\n"


def _mmse(visits: pd.DataFrame) -> pd.DataFrame:
    """Everyone has a screening row; a baseline visit has no row of its own."""
    later = visits[visits["shared"] != "bl"].copy()
    later.loc[later.index[:MISSING_SCORES], "mmse"] = np.resize([-1, -4], MISSING_SCORES)
    screening = visits.assign(
        code=np.where(visits["code"] == "v03", "v01", "sc"),
        shared="sc",
        mmse=np.minimum(visits["mmse"] + visits["years"] // 2, 30).astype(int),
    )
    names = {"phase": "PHASE", "PTID": "PTID", "RID": "RID", "code": "VISCODE", "shared": "VISCODE2", "mmse": "MMSCORE"}
    return pd.concat([screening, later]).sort_values("RID", kind="stable")[list(names)].rename(columns=names)


def _yearly_loss(cohort: MadeUpCohort, rng: np.random.Generator) -> Array:
    """In MMSE points. The probes that lower the score linearly also hasten its fall."""
    linear = np.array([unit_variance(row) for row in cohort.values[(cohort.probes["role"] == "linear").to_numpy()]])
    harmful = -np.sign(linear @ unit_variance(cohort.people["mmse"].to_numpy()))
    risk = unit_variance(harmful @ linear + rng.standard_normal(linear.shape[1]))
    return np.asarray(TYPICAL_LOSS * np.exp(LOSS_SPREAD * risk))


def _follow_up(cohort: MadeUpCohort, visits: pd.DataFrame) -> pd.DataFrame:
    """Yearly visits after the blood draw, until the person leaves the study."""
    rng = np.random.default_rng(FOLLOW_UP_SEED)
    loss, stay = _yearly_loss(cohort, rng), rng.integers(MAX_FOLLOW_UP + 1, size=len(visits))
    later = []
    for year in range(1, MAX_FOLLOW_UP + 1):
        score = np.rint(visits["mmse"] - year * loss + SCORE_NOISE * rng.standard_normal(len(visits)))
        years = visits["years"] + year
        codes = [f"m{12 * since:02.0f}" for since in years]
        later.append(visits.assign(years=years, shared=codes, mmse=score.clip(0, 30).astype(int))[stay >= year])
    return pd.concat(later)


def _merge(visits: pd.DataFrame, follow_up: pd.DataFrame) -> pd.DataFrame:
    both = pd.concat([visits.assign(shared="bl", years=0.0), visits, follow_up]).drop_duplicates(["RID", "shared"])
    baseline_age = (visits["age"] - visits["years"]).round(1)
    return pd.DataFrame(
        {
            "RID": both["RID"],
            "PTID": both["PTID"],
            "VISCODE": both["shared"],
            "COLPROT": both["phase"],
            "AGE": baseline_age[both.index],
            "Years_bl": both["years"],
            "PTGENDER": both["sex"],
            "PTEDUCAT": 12 + both["RID"] * 5 % 9,
            "APOE4": both["RID"] * 7 % 10 // 4,
            "MMSE": both["mmse"],
            "DX": np.select([both["mmse"] <= 24, both["mmse"] <= 28], ["Dementia", "MCI"], "CN"),
        }
    ).sort_values("RID", kind="stable")


def write_adni_files(cohort: MadeUpCohort, folder: Path) -> None:
    visits = _visits(cohort)
    write_text(folder / TOY_FILES["expression"], _profile(cohort, visits))
    for name, table in (("mmse", _mmse(visits)), ("merge", _merge(visits, _follow_up(cohort, visits)))):
        write_text(folder / TOY_FILES[name], table.to_csv(index=False, lineterminator="\n"))
    write_table(folder / TOY_FILES["truth"], cohort.probes[cohort.probes["role"] != ""].reset_index())


def simulate_toy(folder: Path) -> None:
    first, expression, samples = toy_cohorts()
    write_adni_files(first, folder)
    write_table(folder / TOY_FILES["second_expression"], expression)
    write_table(folder / TOY_FILES["second_samples"], samples)
