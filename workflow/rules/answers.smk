# What an analysis answers besides its tests. The config's `answers` chooses among these.


rule find_signals:
    """Find signals: small sets of probes, of which at least one has an effect of its own."""
    input:
        design=by_content(DESIGN),
    output:
        WORK / "{analysis}/signals.npz",
    log:
        LOGS / "{analysis}/find_signals.log",
    conda:
        "../../envs/sdaflow.yaml"
    threads: signal_threads
    resources:
        mem_mb=memory("find_signals"),
        runtime=runtime("find_signals"),
    params:
        seed=seed_of,
        content=content_of,
    script:
        "../scripts/find_signals.py"


rule find_programs:
    """Find programs: the broad patterns of expression."""
    input:
        design=by_content(DESIGN),
    output:
        WORK / "{analysis}/programs.npz",
    log:
        LOGS / "{analysis}/find_programs.log",
    localrule: IS_SMALL
    conda:
        "../../envs/sdaflow.yaml"
    threads: 1
    resources:
        mem_mb=memory("find_programs"),
        runtime=runtime("find_programs"),
    params:
        content=content_of,
    script:
        "../scripts/find_programs.py"


rule predict:
    """Cross-validate the prediction, with any panel and compared signatures."""
    input:
        design=DESIGN,
        normalized=MATRIX,
        outcome=OUTCOME,
        genes=lambda wildcards: users_files(analysis_of(wildcards).panel.files),
    output:
        WORK / "{analysis}/prediction.npz",
    log:
        LOGS / "{analysis}/predict.log",
    localrule: IS_SMALL
    conda:
        "../../envs/sdaflow.yaml"
    threads: threads_by_size
    resources:
        mem_mb=memory("predict"),
        runtime=runtime("predict"),
    params:
        seed=seed_of,
        panel=setting("panel"),
    script:
        "../scripts/predict.py"
