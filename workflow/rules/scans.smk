# A scan: many outcomes on one design, tested in batches.


checkpoint plan_scan:
    """List the outcomes. A checkpoint: the sheet decides what the patterns match, and so the batches."""
    input:
        MATRIX,
    output:
        WORK / "{scan}/batches.json",
    log:
        LOGS / "{scan}/plan_scan.log",
    priority: EARLY
    localrule: True
    conda:
        "../../envs/sdaflow.yaml"
    threads: 1
    resources:
        mem_mb=memory("plan_scan"),
        runtime=runtime("plan_scan"),
    params:
        scan=lambda wildcards: STUDY.config["scans"][wildcards.scan],
        shards=STUDY.shards,
    script:
        "../scripts/plan_scan.py"


rule scan_outcomes:
    """Test the outcomes: one batch of a scan's, but for those that an earlier run has finished."""
    input:
        design=WORK / "{scan}/design.h5ad",
        normalized=MATRIX,
        batch=WORK / "{scan}/batches/{batch}.json",
        programs=of_base(answer_file("programs")),
        probe_neighbourhoods=of_base(neighbourhoods_of("probes")),
        groups=of_base(units_of("groups")),
        group_neighbourhoods=of_base(neighbourhoods_of("groups")),
    output:
        WORK / "{scan}/batches/{batch}.npz",
    log:
        LOGS / "{scan}/scan_outcomes/{batch}.log",
    conda:
        "../../envs/sdaflow.yaml"
    threads: 1
    resources:
        mem_mb=memory("scan_outcomes"),
        runtime=runtime("scan_outcomes", more=batch_seconds),
        effort=20,
    params:
        settings=lambda wildcards: STUDY.scans[wildcards.scan].test_keys,
    script:
        "../scripts/scan_outcomes.py"


rule summarise_scan:
    """Select among the outcomes, list their findings, and test those in any further cohorts."""
    input:
        normalized=MATRIX,
        outcome=WORK / "{scan}/outcome.h5ad",
        design=WORK / "{scan}/design.h5ad",
        plan=WORK / "{scan}/batches.json",
        batches=tested_batches,
        programs=of_base(answer_file("programs")),
        groups=of_base(units_of("groups")),
        self_checks=of_base(self_checks),
        cohorts=further_files(STUDY.replication),
        sets=of_base(lambda wildcards: users_files(analysis_of(wildcards).naming_files)),
    output:
        **{name: reported_table("{scan}", name, holds) for name, holds in SCAN_TABLES.items()},
        results=OUTPUT / "{scan}/results.h5ad",
    log:
        LOGS / "{scan}/summarise_scan.log",
    localrule: IS_SMALL
    conda:
        "../../envs/sdaflow.yaml"
    threads: lambda wildcards, input: min(threads_by_size(wildcards, input), 2)  # each can hold a copy of the matrix
    resources:
        mem_mb=memory("summarise_scan", all_cohorts),
        runtime=runtime("summarise_scan", all_cohorts, more=summary_seconds),
        effort=20,
    params:
        config=scan_config,
        names=lambda wildcards: list(STUDY.replication),
    script:
        "../scripts/summarise_scan.py"
