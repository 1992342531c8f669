rule normalize:
    """Transform and filter the probes, once for all analyses."""
    input:
        WORK / "imported.h5ad",
    output:
        WORK / "normalized.h5ad",
    log:
        LOGS / "normalize.log",
    localrule: IS_SMALL
    conda:
        "../../envs/sdaflow.yaml"
    threads: 1
    resources:
        mem_mb=memory(6),
        runtime=runtime(0.2),
    params:
        settings=asdict(STUDY.normalization),
    script:
        "../scripts/normalize.py"
