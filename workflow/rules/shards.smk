# Which shards an analysis has, and where they lie. Known once its prefilter has run.


from sdaflow.config.analysis import has_modules
from sdaflow.runtime.resources import Plan


def plan_of(wildcards):
    path = checkpoints.prefilter.get(analysis=wildcards.analysis).output.plan
    return Plan(**read_json(path))


def content_of(wildcards):
    return plan_of(wildcards).content


def by_content(path):
    """An input that the param `content` stands for, so that making it again reruns nothing by itself."""

    def once_planned(wildcards):
        plan_of(wildcards)
        return ancient(str(path).replace("{analysis}", wildcards.analysis))

    return once_planned


def numbered(count):
    return [f"{number}-of-{count}" for number in range(1, count + 1)]


def test_parts(wildcards):
    return numbered(STUDY.shards or plan_of(wildcards).shards(analysis_of(wildcards)))


def check_parts(wildcards):
    analysis = analysis_of(wildcards)
    if not analysis.self_check_runs:
        return []
    count = STUDY.shards or plan_of(wildcards).check_shards(analysis)
    return numbered(min(count, 2 * analysis.self_check_runs))


def edge_source(wildcards):
    """Names the shards of neighbourhoods whose pass over all pairs of probes also serves the modules."""
    analysis, plan = analysis_of(wildcards), plan_of(wildcards)
    is_plain = analysis.estimator.neighbour_screen == "correlation" and not analysis.preparation.network
    if has_modules(analysis.groups) and is_plain and plan.fitted == plan.p:
        return f"{plan.probes}-{fingerprint(analysis.estimator)}-{len(test_parts(wildcards))}"
    return "none"


def edge_shards(wildcards):
    if wildcards.source == "none":
        return []
    probes, estimator, count = wildcards.source.split("-")
    return [
        LAYOUT.shared / wildcards.design / f"probes-{probes}/{estimator}/{part}.npz" for part in numbered(int(count))
    ]


def edge_estimator(wildcards):
    return {} if wildcards.source == "none" else asdict(BY_ESTIMATOR[wildcards.source.split("-")[1]].estimator)


def serves_modules(wildcards):
    """A resource, not a param: it changes no result, so it should rerun nothing."""
    estimator = BY_ESTIMATOR[wildcards.estimator].estimator
    return int(any(has_modules(each.groups) for each in ANALYSES.values() if each.estimator == estimator))


def units_stem(wildcards, level):
    plan = plan_of(wildcards)
    key = plan.probes if level == "probes" else f"{fingerprint(analysis_of(wildcards).groups)}-{edge_source(wildcards)}"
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


def outcome_model_file(wildcards):
    return WORK / wildcards.analysis / "outcome_model.npz" if analysis_of(wildcards).procedure.uses_model else []
