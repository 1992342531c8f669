# An analysis's tables: what it found, and how that holds in further cohorts.


rule aggregate:
    """Weigh the probes against their knockoffs, and gather all that was discovered."""
    input:
        normalized=MATRIX,
        outcome=OUTCOME,
        design=DESIGN,
        probe_neighbourhoods=neighbourhoods_of("probes"),
        probe_tests=tests_of("probes"),
        groups=units_of("groups"),
        group_neighbourhoods=neighbourhoods_of("groups"),
        group_tests=tests_of("groups"),
        outcome_model=outcome_model_file,
        self_checks=self_checks,
        signals=answer_file("signals"),
        programs=answer_file("programs"),
        prediction=answer_file("prediction"),
        sets=lambda wildcards: users_files(analysis_of(wildcards).naming_files),
    output:
        discovered=WORK / "{analysis}/discovered.h5ad",
    log:
        LOGS / "{analysis}/aggregate.log",
    wildcard_constraints:
        analysis=one_of(STUDY.analyses),
    localrule: IS_SMALL
    conda:
        "../../envs/sdaflow.yaml"
    threads: threads_by_size
    resources:
        mem_mb=memory("aggregate"),
        runtime=runtime("aggregate"),
    params:
        config=own_config,
    script:
        "../scripts/aggregate.py"


rule write_tables:
    """Write the tables that no further cohort adds to."""
    input:
        WORK / "{analysis}/discovered.h5ad",
    output:
        **result_tables(grows=False),
    log:
        LOGS / "{analysis}/write_tables.log",
    wildcard_constraints:
        analysis=one_of(STUDY.analyses),
    localrule: IS_SMALL
    conda:
        "../../envs/sdaflow.yaml"
    threads: 1
    resources:
        mem_mb=memory("write_tables"),
        runtime=runtime("write_tables"),
    script:
        "../scripts/write_tables.py"


rule replicate:
    """Write the results, with the discoveries tested again in any further cohorts. No discovery depends on these."""
    input:
        discovered=WORK / "{analysis}/discovered.h5ad",
        cohorts=further_files(STUDY.replication),
    output:
        **result_tables(grows=True),
        results=OUTPUT / "{analysis}/results.h5ad",
    log:
        LOGS / "{analysis}/replicate.log",
    wildcard_constraints:
        analysis=one_of(STUDY.analyses),
    localrule: IS_SMALL
    conda:
        "../../envs/sdaflow.yaml"
    threads: 1
    resources:
        mem_mb=memory("replicate", all_cohorts),
        runtime=runtime("replicate", all_cohorts),
    params:
        names=lambda wildcards: list(STUDY.replication),
        cohorts=STUDY.config.get("replication", {}),
    script:
        "../scripts/replicate.py"


rule write_panel:
    """Write the locked panel, which is all that `sdaflow score` needs."""
    input:
        WORK / "{analysis}/discovered.h5ad",
    output:
        OUTPUT / "{analysis}/panel.json",
    log:
        LOGS / "{analysis}/write_panel.log",
    wildcard_constraints:
        analysis=one_of(STUDY.analyses),
    localrule: True
    conda:
        "../../envs/sdaflow.yaml"
    threads: 1
    resources:
        mem_mb=memory("slice_outcome"),
        runtime=runtime("slice_outcome"),
    script:
        "../scripts/write_panel.py"
