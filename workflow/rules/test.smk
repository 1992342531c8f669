rule fit_neighbourhoods:
    """One shard's nodewise lassos. They do not depend on the outcome, so analyses share them."""
    input:
        design=SHARED / "design.h5ad",
        units=SHARED / "{units}.npz",
    output:
        SHARED / "{units}/{estimator}/{part}.npz",
    log:
        LOGS / "_shared/{design}/{units}/{estimator}/{part}.log",
    conda:
        "../../envs/sdaflow.yaml"
    threads: shard_threads
    resources:
        mem_mb=memory(6),
        runtime=shard_runtime,
    params:
        estimator=lambda wildcards: asdict(BY_ESTIMATOR[wildcards.estimator].estimator),
        version=__version__,
    script:
        "../scripts/fit_neighbourhoods.py"


rule test_shard:
    """One shard's SDA tests and knockoffs."""
    input:
        design=WORK / "{analysis}/design.h5ad",
        units=units_file,
        neighbourhoods=neighbourhood_file,
    output:
        WORK / "{analysis}/{level}/{part}.npz",
    log:
        LOGS / "{analysis}/{level}/{part}.log",
    conda:
        "../../envs/sdaflow.yaml"
    threads: threads_by_size
    resources:
        mem_mb=memory(5),
        runtime=runtime(0.5),
    params:
        estimator=setting("estimator"),
        procedure=setting("procedure"),
        version=__version__,
    script:
        "../scripts/test_shard.py"
