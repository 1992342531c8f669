"""What the bundled studies need: the toy study's comparison with its truth, and the worked example's files."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from sdaflow.cli.terminal import say
from sdaflow.config.study import TOY_FILES, TOY_FOLDER, Study
from sdaflow.errors import InputError
from sdaflow.io.files import write_text

ROLES = {
    "linear": "acts on the score in a straight line",
    "non-linear": "acts on it along a curve",
    "gene": "acts on it, and has three probes that stand in for one another",
    "twin": "is two genes too alike to tell apart, of which TWIN1 acts",
    "program": "is many genes that each weakly follow one hidden cause",
}


def causes_found(findings: pd.DataFrame, cause_of: Mapping[str, str]) -> dict[str, set[str]]:
    """For each finding, the causes whose probes it holds. A program holds every probe a little, so its lead decides."""
    held = findings["members"].str.split(";").mask(findings["level"] == "program", findings["lead_probe"].str.split())
    return {
        name: {cause_of[probe] for probe in probes if probe in cause_of}
        for name, probes in zip(findings["finding_id"], held, strict=True)
    }


def comparison(truth: pd.DataFrame, findings: Mapping[str, pd.DataFrame]) -> list[str]:
    """A line for each planted cause, with the first analysis's findings of it, and then a tally of each analysis."""
    cause_of = dict(zip(truth["probe_id"], truth["cause"], strict=True))
    found = {analysis: causes_found(table, cause_of) for analysis, table in findings.items()}
    first, lines = next(iter(found.values())), []
    for role, meaning in ROLES.items():
        for cause in truth["cause"][truth["role"] == role].unique():
            names = ", ".join(name for name, causes in first.items() if cause in causes)
            lines.append(f"{cause} {meaning}: {f'found as {names}' if names else 'missed'}")
    for analysis, own in found.items():
        false = [name for name, causes in own.items() if not causes]
        which = f" ({', '.join(false)})" if false else ""
        lines.append(
            f"{analysis} found {len(set().union(*own.values()))} of the {truth['cause'].nunique()}. "
            f"False findings: {len(false)} of {len(own)}{which}."
        )
    return lines


def show_truth(study: Study) -> None:
    """A run that was told to stop at some rule has nothing to compare."""
    paths = {name: study.output / name / "findings.tsv" for name in study.analyses}
    truth = TOY_FOLDER / TOY_FILES["truth"]
    if all(path.exists() for path in (truth, *paths.values())):
        say("This cohort is made up, so the truth is known. A gene called GENE has no part in the score.", "bold")
        findings = {name: pd.read_csv(path, sep="\t", dtype=str) for name, path in paths.items()}
        for line in comparison(pd.read_csv(truth, sep="\t", dtype=str), findings):
            say(f"  {line}")
        say(f"  An FDR of 0.1 allows one false finding in ten, on average. The planted probes: {truth.resolve()}")


# SurvSet has them as one table: the patients treated with CHOP, and then those treated with R-CHOP.
PATIENTS = {"chop": 181, "rchop": 233}
PROBE_PREFIX = "num_"
NEW_PATIENT = "new_patient.tsv"  # one patient of the second cohort, for `sdaflow score`


def write_example_cohorts(folder: Path) -> None:
    """Files that are there already stay, so that a second run finds nothing to do."""
    try:
        from SurvSet.data import SurvLoader
    except ImportError:
        raise InputError(
            "The example's data come with the package SurvSet. Install it with `pip install SurvSet`, or install "
            "sdaflow with its extra `example`."
        ) from None
    table = SurvLoader().load_dataset(ds_name="chop")["df"]
    if len(table) != sum(PATIENTS.values()):
        raise InputError(
            f"SurvSet's lymphoma table has {len(table)} rows, which this release of sdaflow does not know."
        )
    files = {}
    for cohort, size in PATIENTS.items():
        own, table = table[:size].set_axis([f"{cohort}_{at + 1:03}" for at in range(size)]), table[size:]
        matrix = own.filter(regex=f"^{PROBE_PREFIX}").rename(columns=lambda name: name.removeprefix(PROBE_PREFIX)).T
        sheet = own[["time", "event"]].set_axis(["years", "died"], axis=1)
        files[f"{cohort}/expression.tsv"] = matrix.rename_axis("probe_id")
        files[f"{cohort}/samples.tsv"] = sheet.rename_axis("sample_id")
    files[NEW_PATIENT] = files["rchop/expression.tsv"].iloc[:, -1:]
    for name, frame in files.items():
        if not (folder / name).exists():
            write_text(folder / name, frame.to_csv(sep="\t"))
