rule self_check:
    """Repeat the analysis on some permuted and planted outcomes."""
    input:
        design=WORK / "{analysis}/design.h5ad",
        neighbourhoods=neighbourhoods_of("probes"),
    output:
        WORK / "{analysis}/self_check/{part}.npz",
    log:
        LOGS / "{analysis}/self_check/{part}.log",
    conda:
        "../../envs/sdaflow.yaml"
    threads: shard_threads
    resources:
        mem_mb=memory(10),
        runtime=shard_runtime,
    params:
        preparation=setting("preparation"),
        estimator=setting("estimator"),
        procedure=setting("procedure"),
        runs=lambda wildcards: analysis_of(wildcards).self_check_runs,
    script:
        "../scripts/self_check.py"
