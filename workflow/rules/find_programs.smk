rule find_programs:
    """Find the broad patterns of expression, and test each."""
    input:
        design=WORK / "{analysis}/design.h5ad",
        sets=lambda wildcards: users_files(analysis_of(wildcards).group_files),
    output:
        WORK / "{analysis}/programs.npz",
    log:
        LOGS / "{analysis}/find_programs.log",
    localrule: IS_SMALL
    conda:
        "../../envs/sdaflow.yaml"
    threads: 1
    resources:
        mem_mb=memory(4),
        runtime=runtime(0.3),
    params:
        sets=lambda wildcards: analysis_of(wildcards).group_files,
    script:
        "../scripts/find_programs.py"
