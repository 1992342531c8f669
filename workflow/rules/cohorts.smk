# From each cohort's files to the normalized matrix that every analysis starts from.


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
    threads: 1
    resources:
        mem_mb=memory("import_cohort", all_inputs),
        runtime=runtime("import_cohort", all_inputs),
    params:
        inputs=STUDY.cohort.input_keys,
        files=lambda wildcards: STUDY.cohort.files,
    script:
        "../scripts/import_cohort.py"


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
        mem_mb=memory("normalize", all_inputs),
        runtime=runtime("normalize", all_inputs),
    params:
        settings=asdict(STUDY.normalization),
        name=STUDY.config.get("name"),
    script:
        "../scripts/normalize.py"


use rule import_cohort as import_replication with:
    input:
        lambda wildcards: users_files(cohort_of(wildcards).files),
    output:
        FURTHER / "imported.h5ad",
    log:
        LOGS / "_replication/{cohort}/import_cohort.log",
    priority: EARLY
    localrule: IS_SMALL
    params:
        inputs=lambda wildcards: cohort_of(wildcards).input_keys,
        files=lambda wildcards: cohort_of(wildcards).files,


use rule normalize as normalize_replication with:
    input:
        FURTHER / "imported.h5ad",
    output:
        FURTHER / "normalized.h5ad",
    log:
        LOGS / "_replication/{cohort}/normalize.log",
    priority: EARLY
    localrule: IS_SMALL
    params:
        settings=lambda wildcards: asdict(cohort_of(wildcards).normalization),
        name=None,


rule pool_cohorts:
    """Join the pooled cohorts on the probes that all of them have."""
    input:
        first=WORK / "normalized.h5ad",
        cohorts=further_files(STUDY.pool),
    output:
        WORK / "pooled.h5ad",
    log:
        LOGS / "pool_cohorts.log",
    localrule: IS_SMALL
    conda:
        "../../envs/sdaflow.yaml"
    threads: 1
    resources:
        mem_mb=memory("pool_cohorts", all_inputs),
        runtime=runtime("pool_cohorts", all_inputs),
    params:
        names=lambda wildcards: list(STUDY.pool),
        cohorts=STUDY.config.get("pool", {}),
    script:
        "../scripts/pool_cohorts.py"
