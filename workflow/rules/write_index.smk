rule write_index:
    """A page that compares the analyses."""
    input:
        [LAYOUT.summary(analysis) for analysis in ANALYSES],
    output:
        LAYOUT.index,
    log:
        LOGS / "write_index.log",
    localrule: True
    conda:
        "../../envs/sdaflow.yaml"
    threads: 1
    resources:
        mem_mb=planning.BASE_MEMORY_MB,
        runtime=10,
    params:
        analyses=list(ANALYSES),
    script:
        "../scripts/write_index.py"
