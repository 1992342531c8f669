rule predict:
    """Cross-validate how much the expression tells of the outcome, and fit a signature."""
    input:
        design=WORK / "{analysis}/design.h5ad",
        normalized=WORK / "normalized.h5ad",
        outcome=WORK / "{analysis}/outcome.h5ad",
    output:
        WORK / "{analysis}/prediction.npz",
    log:
        LOGS / "{analysis}/predict.log",
    localrule: IS_SMALL
    conda:
        "../../envs/sdaflow.yaml"
    threads: threads_by_size
    resources:
        mem_mb=memory(5, sample_squares=8),
        runtime=runtime(2),
    params:
        seed=lambda wildcards: analysis_of(wildcards).procedure.seed,
    script:
        "../scripts/predict.py"
