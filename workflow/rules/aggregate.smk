rule aggregate:
    """Weigh all shards' probes against their knockoffs, and write the results."""
    input:
        normalized=WORK / "normalized.h5ad",
        outcome=WORK / "{analysis}/outcome.h5ad",
        design=WORK / "{analysis}/design.h5ad",
        probe_neighbourhoods=neighbourhoods_of("probes"),
        probe_tests=tests_of("probes"),
        groups=units_of("groups"),
        group_neighbourhoods=neighbourhoods_of("groups"),
        group_tests=tests_of("groups"),
        outcome_model=outcome_model_file,
        signals=signals_file,
        self_checks=self_checks,
    output:
        probes=report(
            OUTPUT / "{analysis}/probes.tsv",
            caption="../report/probes.rst",
            category="{analysis}",
            labels={"content": "probes"},
        ),
        groups=report(
            OUTPUT / "{analysis}/groups.tsv",
            caption="../report/groups.rst",
            category="{analysis}",
            labels={"content": "groups"},
        ),
        signals=OUTPUT / "{analysis}/signals.tsv",
        results=OUTPUT / "{analysis}/results.h5ad",
    log:
        LOGS / "{analysis}/aggregate.log",
    conda:
        "../../envs/sdaflow.yaml"
    threads: 1
    resources:
        mem_mb=memory(8),
        runtime=runtime(0.3),
    params:
        config=own_config,
    script:
        "../scripts/aggregate.py"
