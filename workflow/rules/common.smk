import re
from dataclasses import asdict

from sdaflow import __version__
from sdaflow.runs import planning
from sdaflow.config.given import study_given
from sdaflow.errors import InputError
from sdaflow.common.toy_files import TOY_FILES, TOY_FOLDER
from sdaflow.runs.layout import Layout
from sdaflow.runs.locks import register_owner
from sdaflow.storage.files import fingerprint, read_json

try:
    STUDY = study_given(config, workflow.configfiles)
except InputError as error:
    sys.exit("\n".join(f"sdaflow: {problem}" for problem in error.problems))

LAYOUT = Layout(STUDY.output)
OUTPUT, WORK, LOGS = LAYOUT.output, LAYOUT.work, LAYOUT.logs
SHARED = LAYOUT.shared / "{design}"
ANALYSES = STUDY.analyses

# Shared files are named for the settings behind them, so any analysis with those settings can stand for them.
BY_ESTIMATOR = {fingerprint(analysis.estimator): analysis for analysis in ANALYSES.values()}
BY_GROUPS = {fingerprint(analysis.groups): analysis for analysis in ANALYSES.values()}


wildcard_constraints:
    analysis="|".join(map(re.escape, ANALYSES)),
    level="probes|groups",
    part=r"\d+-of-\d+",
    design="[0-9a-f]+",
    estimator="[0-9a-f]+",
    grouping="[0-9a-f]+",
    units=r"(probes|groups)-[0-9a-f]+",


def begin_run():
    LAYOUT.forget_problems()
    register_owner(LAYOUT, os.getpid())


def show_problems():
    for problem in LAYOUT.problems():
        print(f"sdaflow: {problem}", file=sys.stderr)


def final_files(wildcards):
    names = ["probes.tsv", "groups.tsv", "results.h5ad", "report.html"]
    index = [OUTPUT / "index.html"] if len(ANALYSES) > 1 else []
    return [OUTPUT / analysis / name for analysis in ANALYSES for name in names] + index


def analysis_of(wildcards):
    return ANALYSES[wildcards.analysis]


def setting(name):
    """One stage's settings as a parameter, so that a change in them reruns that stage alone."""
    return lambda wildcards: asdict(getattr(analysis_of(wildcards), name))


def signatures(paths):
    """Snakemake notices a newer file, but not an older one put in its place."""
    users_own = [path for path in map(Path, paths) if path.parent != TOY_FOLDER]
    return [[path.stat().st_size, int(path.stat().st_mtime)] for path in users_own]


def network_file(wildcards):
    return [path for path in [analysis_of(wildcards).preparation.network] if path]


def own_config(wildcards):
    """The config as far as it bears on this analysis's results."""
    shared = {key: value for key, value in STUDY.config.items() if key not in ("shards", "output")}
    return shared | {"analyses": {wildcards.analysis: STUDY.config["analyses"][wildcards.analysis]}}
