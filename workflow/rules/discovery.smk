# An analysis's tests: each probe and group given all the others, and the self-check of those tests.


rule slice_outcome:
    """Choose an analysis's samples, and slice and score its outcome."""
    input:
        MATRIX,
        signatures=signature_files,
    output:
        OUTCOME,
    log:
        LOGS / "{analysis}/slice_outcome.log",
    localrule: IS_SMALL or not any(analysis.question.modified_by for analysis in ANALYSES.values())
    conda:
        "../../envs/sdaflow.yaml"
    threads: 1
    resources:
        mem_mb=slicing(memory),
        runtime=slicing(runtime),
        # To refuse what cannot fit. Not params: they change no result, so they should rerun nothing.
        memory_here=memory_here,
        long_steps=long_steps,
    params:
        question=setting("question"),
    script:
        "../scripts/slice_outcome.py"


checkpoint prefilter:
    """Standardise the matrix and rank the probes. A checkpoint: the data decide shards and sharing."""
    input:
        normalized=MATRIX,
        outcome=OUTCOME,
        network=network_file,
    output:
        design=DESIGN,
        plan=LAYOUT.plan("{analysis}"),
    log:
        LOGS / "{analysis}/prefilter.log",
    localrule: IS_SMALL
    conda:
        "../../envs/sdaflow.yaml"
    threads: threads_by_size
    resources:
        mem_mb=memory("prefilter"),
        runtime=runtime("prefilter"),
    params:
        settings=setting("preparation"),
    script:
        "../scripts/prefilter.py"


rule define_groups:
    """Find the modules, and gather the genes and sets."""
    input:
        design=SHARED / "design.h5ad",
        sets=lambda wildcards: users_files(BY_GROUPS[wildcards.grouping].group_files),
        neighbourhoods=edge_shards,
    output:
        SHARED / "groups-{grouping}-{source}.npz",
    log:
        LOGS / "_shared/{design}/groups-{grouping}-{source}.log",
    wildcard_constraints:
        source=r"[-\w]+",
    priority: AWAITED
    localrule: IS_SMALL
    conda:
        "../../envs/sdaflow.yaml"
    threads: threads_by_size
    resources:
        mem_mb=memory("define_groups"),
        runtime=runtime("define_groups"),
    params:
        groups=lambda wildcards: BY_GROUPS[wildcards.grouping].groups,
        estimator=edge_estimator,
    script:
        "../scripts/define_groups.py"


rule fit_neighbourhoods:
    """Fit the neighbourhoods: one shard's nodewise lassos. Analyses share them, whatever their outcomes."""
    input:
        design=SHARED / "design.h5ad",
        units=SHARED / "{units}.npz",
    output:
        SHARED / "{units}/{estimator}/{part}.npz",
    log:
        LOGS / "_shared/{design}/{units}/{estimator}/{part}.log",
    priority: AWAITED
    conda:
        "../../envs/sdaflow.yaml"
    threads: shard_threads
    resources:
        mem_mb=memory("fit_neighbourhoods"),
        runtime=runtime("fit_neighbourhoods", more=shard_seconds),
        effort=4,
        for_modules=serves_modules,
    params:
        estimator=lambda wildcards: asdict(BY_ESTIMATOR[wildcards.estimator].estimator),
    script:
        "../scripts/fit_neighbourhoods.py"


rule fit_outcome_model:
    """Fit the outcome model: a short chain, once for all shards of tests."""
    input:
        design=by_content(DESIGN),
    output:
        WORK / "{analysis}/outcome_model.npz",
    log:
        LOGS / "{analysis}/fit_outcome_model.log",
    localrule: IS_SMALL
    conda:
        "../../envs/sdaflow.yaml"
    threads: short_threads
    resources:
        mem_mb=memory("fit_outcome_model"),
        runtime=runtime("fit_outcome_model"),
    params:
        procedure=setting("procedure"),
        content=content_of,
    script:
        "../scripts/fit_outcome_model.py"


rule test_shard:
    """Run the tests: one shard's SDA tests and knockoffs."""
    input:
        design=by_content(DESIGN),
        units=units_file,
        neighbourhoods=neighbourhood_file,
        outcome_model=outcome_model_file,
    output:
        WORK / "{analysis}/{level}/{part}.npz",
    log:
        LOGS / "{analysis}/{level}/{part}.log",
    localrule: IS_SMALL
    conda:
        "../../envs/sdaflow.yaml"
    threads: short_threads
    resources:
        mem_mb=memory("test_shard"),
        runtime=runtime("test_shard"),
    params:
        estimator=setting("estimator"),
        procedure=setting("procedure"),
        content=content_of,
    script:
        "../scripts/test_shard.py"


rule self_check:
    """Run the self-check: repeat the analysis on some permuted and planted outcomes."""
    input:
        design=by_content(DESIGN),
        normalized=by_content(MATRIX),
        outcome=by_content(OUTCOME),
        programs=answer_file("programs"),
        probe_neighbourhoods=neighbourhoods_of("probes"),
        groups=units_of("groups"),
        group_neighbourhoods=neighbourhoods_of("groups"),
    output:
        WORK / "{analysis}/self_check/{part}.npz",
    log:
        LOGS / "{analysis}/self_check/{part}.log",
    conda:
        "../../envs/sdaflow.yaml"
    threads: shard_threads
    resources:
        mem_mb=memory("self_check"),
        runtime=runtime("self_check", more=shard_seconds),
        effort=15,
    params:
        settings=setting("self_check"),
        content=content_of,
    script:
        "../scripts/self_check.py"
