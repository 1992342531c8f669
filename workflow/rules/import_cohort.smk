rule import_cohort:
    """Read the matrix and the tables, and match them by id."""
    input:
        users_files(STUDY.cohort.files),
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
        inputs=STUDY.cohort.input_keys,
        files=lambda wildcards: STUDY.cohort.files,
    script:
        "../scripts/import_cohort.py"
