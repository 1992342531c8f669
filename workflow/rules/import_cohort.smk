rule import_cohort:
    """Read the matrix and the tables, and match them by id."""
    input:
        [source.path for source in STUDY.inputs.sources],
    output:
        WORK / "imported.h5ad",
    log:
        LOGS / "import_cohort.log",
    conda:
        "../../envs/sdaflow.yaml"
    threads: 2
    resources:
        mem_mb=memory(5),
        runtime=runtime(0.2),
    params:
        inputs=STUDY.input_keys,
        files=signatures(source.path for source in STUDY.inputs.sources),
        version=__version__,
    script:
        "../scripts/import_cohort.py"
