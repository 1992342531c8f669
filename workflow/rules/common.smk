# The study, and the functions that name each rule's files and settings.

import re
from dataclasses import asdict

from sdaflow import __version__
from sdaflow.config.study import SCAN_TABLES
from sdaflow.config.study import TOY_FILES, TOY_FOLDER, study_given
from sdaflow.config.tables import TABLES
from sdaflow.errors import InputError
from sdaflow.io.files import fingerprint, read_json
from sdaflow.runtime.layout import Layout, plain_path


def stop(error):
    sys.exit("\n".join(f"sdaflow: {problem}" for problem in error.problems))


try:
    STUDY = study_given(config, workflow.configfiles)
except InputError as error:
    stop(error)

LAYOUT = Layout(plain_path(STUDY.output, folder=True))
OUTPUT, WORK, LOGS = LAYOUT.output, LAYOUT.work, LAYOUT.logs
SHARED = LAYOUT.shared / "{design}"
FURTHER = WORK / "_replication/{cohort}"
MATRIX = WORK / ("pooled.h5ad" if STUDY.pool else "normalized.h5ad")  # what every analysis starts from
DESIGN, OUTCOME = WORK / "{analysis}/design.h5ad", WORK / "{analysis}/outcome.h5ad"
ANALYSES = STUDY.with_bases
# An index that is there is kept up to date, even once a single analysis is left.
HAS_INDEX = len(ANALYSES) > 1 or LAYOUT.index.exists()

# Shared files are named for the settings behind them, so any analysis with those settings can stand for them.
BY_ESTIMATOR = {fingerprint(analysis.estimator): analysis for analysis in ANALYSES.values()}
BY_GROUPS = {fingerprint(analysis.groups): analysis for analysis in ANALYSES.values()}


def one_of(names):
    """A folder's name has no slash, so that stands for none."""
    return "|".join(map(re.escape, names)) or "/"


wildcard_constraints:
    analysis=one_of(ANALYSES),
    scan=one_of(STUDY.scans),
    batch="[0-9a-f]+",
    cohort="[^/]+",
    level="probes|groups",
    part=r"\d+-of-\d+",
    design="[0-9a-f]+",
    estimator="[0-9a-f]+",
    grouping="[0-9a-f]+",
    units=r"(probes|groups)-[-\w]+",


def show_problems():
    for problem in LAYOUT.problems():
        print(f"sdaflow: {problem}", file=sys.stderr)


def final_files(wildcards):
    results = [
        OUTPUT / folder / name
        for folders, tables in ((STUDY.analyses, TABLES), (STUDY.scans, SCAN_TABLES))
        for folder in folders
        for name in (*(f"{table}.tsv" for table in tables), "results.h5ad", "report.html")
    ]
    results += [OUTPUT / name / "panel.json" for name, it in STUDY.analyses.items() if it.panel.wanted]
    index = [LAYOUT.index] if HAS_INDEX else []
    return [*results, *map(LAYOUT.summary, ANALYSES), *index]


def analysis_of(wildcards):
    return ANALYSES[wildcards.analysis]


def cohort_of(wildcards):
    return STUDY.further[wildcards.cohort]


def reported_table(folder, name, holds):
    labels = {"content": name, "holds": holds}
    return report(OUTPUT / folder / f"{name}.tsv", caption="../report/table.rst", category=folder, labels=labels)


def result_tables(grows):
    """By name: those that further cohorts add to, or the others."""
    return {name: reported_table("{analysis}", name, it.holds) for name, it in TABLES.items() if it.grows == grows}


def answer_file(name):
    """For an analysis that asks for this answer."""
    return lambda wildcards: WORK / wildcards.analysis / f"{name}.npz" if name in analysis_of(wildcards).answers else []


def seed_of(wildcards):
    return analysis_of(wildcards).procedure.seed


def further_files(names):
    return [str(FURTHER / "normalized.h5ad").format(cohort=name) for name in names]


def setting(name):
    """One stage's settings as a parameter, so that a change in them reruns that stage alone."""
    return lambda wildcards: asdict(getattr(analysis_of(wildcards), name))


def users_files(paths):
    return [plain_path(path) for path in paths if path]


# Snakemake lists a folder only once, so any links to the user's files must be there before it looks.
users_files(STUDY.named_files())


def network_file(wildcards):
    return users_files([analysis_of(wildcards).preparation.network])


def signature_files(wildcards):
    """Of the signatures that are covariates."""
    return users_files(genes for genes in analysis_of(wildcards).question.signatures.values() if isinstance(genes, str))


def own_config(wildcards):
    """The config as far as it bears on this analysis's results."""
    idle = ("shards", "output", "replication", "scans")
    shared = {key: value for key, value in STUDY.config.items() if key not in idle}
    return shared | {"analyses": {wildcards.analysis: STUDY.config["analyses"][wildcards.analysis]}}
