import re
from dataclasses import asdict

from sdaflow import __version__, planning
from sdaflow.config.sources import study_given
from sdaflow.errors import InputError
from sdaflow.layout import TOY_FILES, TOY_FOLDER, Layout
from sdaflow.owners import register_owner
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


def plan_of(wildcards):
    path = checkpoints.prefilter.get(analysis=wildcards.analysis).output.plan
    return planning.Plan(**read_json(path))


def numbered(count):
    return [f"{number}-of-{count}" for number in range(1, count + 1)]


def test_parts(wildcards):
    return numbered(STUDY.shards or planning.shards_for(plan_of(wildcards).seconds(analysis_of(wildcards))))


def check_parts(wildcards):
    analysis = analysis_of(wildcards)
    if not analysis.self_check_runs:
        return []
    count = STUDY.shards or planning.shards_for(plan_of(wildcards).check_seconds(analysis))
    return numbered(min(count, 2 * analysis.self_check_runs))


def units_stem(wildcards, level):
    plan = plan_of(wildcards)
    key = plan.probes if level == "probes" else fingerprint(analysis_of(wildcards).groups)
    return LAYOUT.shared / plan.design / f"{level}-{key}"


def units_file(wildcards, level=None):
    return f"{units_stem(wildcards, level or wildcards.level)}.npz"


def neighbourhood_file(wildcards, level=None, part=None):
    estimator = fingerprint(analysis_of(wildcards).estimator)
    return units_stem(wildcards, level or wildcards.level) / estimator / f"{part or wildcards.part}.npz"


def if_asked(level, files):
    """The probes are always tested; the groups only where the analysis has some."""
    return lambda wildcards: files(wildcards) if level == "probes" or analysis_of(wildcards).groups else []


def units_of(level):
    return if_asked(level, lambda wildcards: units_file(wildcards, level))


def neighbourhoods_of(level):
    return if_asked(
        level, lambda wildcards: [neighbourhood_file(wildcards, level, part) for part in test_parts(wildcards)]
    )


def tests_of(level):
    return if_asked(
        level, lambda wildcards: [WORK / wildcards.analysis / level / f"{part}.npz" for part in test_parts(wildcards)]
    )


def self_checks(wildcards):
    return [WORK / wildcards.analysis / "self_check" / f"{part}.npz" for part in check_parts(wildcards)]


def megabytes(path):
    """0 for a file that is yet to be made; resources are worked out again when the job is ready."""
    path = Path(path)
    return (
        path.stat().st_size / 1e6 * (4 if path.suffix in (".gz", ".bz2", ".xz", ".xlsx") else 1) if path.exists() else 0
    )


def memory(copies):
    """For a job that holds so many copies of its first input."""
    return lambda wildcards, input, attempt: planning.memory_mb(megabytes(input[0]), copies, attempt)


def runtime(seconds_per_mb):
    return lambda wildcards, input, attempt: planning.minutes(seconds_per_mb * megabytes(input[0]), attempt)


def threads_by_size(wildcards, input):
    return planning.threads_for(megabytes(input[0]))


def shard_threads(wildcards):
    """Many shards fill the cores by themselves."""
    return planning.MAX_THREADS if wildcards.part.endswith("-of-1") else 1


def shard_runtime(wildcards, input, attempt):
    """Shards are cut to a fixed amount of work, unless there are too many or the config sets their number."""
    all_pairs = megabytes(input[0]) ** 2 / 50 / int(wildcards.part.split("-")[-1])
    return planning.minutes(planning.SECONDS_PER_SHARD + all_pairs, attempt)


def own_config(wildcards):
    """The config as far as it bears on this analysis's results."""
    shared = {key: value for key, value in STUDY.config.items() if key not in ("shards", "output")}
    return shared | {"analyses": {wildcards.analysis: STUDY.config["analyses"][wildcards.analysis]}}
