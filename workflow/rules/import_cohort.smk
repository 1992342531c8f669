rule import_cohort:
    """Read the matrix and the tables, and match them by id."""
    input:
        users_files(STUDY.cohort.files),
    output:
        WORK / "imported.h5ad",
    log:
        LOGS / "import_cohort.log",
    localrule: IS_SMALL
    conda:
        "../../envs/sdaflow.yaml"
    threads: lambda wildcards, input: min(threads_by_size(wildcards, input), 2)
    resources:
        mem_mb=memory_for_all_inputs(5),
        runtime=runtime(0.2),
    params:
        inputs=STUDY.cohort.input_keys,
        files=lambda wildcards: STUDY.cohort.files,
    script:
        "../scripts/import_cohort.py"
