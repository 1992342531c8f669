rule find_signals:
    """Chains of the outcome model, until they agree on its credible sets."""
    input:
        design=WORK / "{analysis}/design.h5ad",
    output:
        WORK / "{analysis}/signals.npz",
    log:
        LOGS / "{analysis}/find_signals.log",
    conda:
        "../../envs/sdaflow.yaml"
    threads: threads_by_size
    resources:
        mem_mb=memory(4, sample_squares=4),
        runtime=runtime(5),
    params:
        seed=lambda wildcards: analysis_of(wildcards).procedure.seed,
    script:
        "../scripts/find_signals.py"
