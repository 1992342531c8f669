rule write_index:
    """A page that compares the analyses."""
    input:
        [LAYOUT.summary(analysis) for analysis in ANALYSES],
    output:
        OUTPUT / "index.html",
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
        version=__version__,
    script:
        "../scripts/write_index.py"
