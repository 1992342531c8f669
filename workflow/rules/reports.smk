# The HTML pages.


rule write_report:
    """Write the report: one HTML page, and its figures as files."""
    input:
        OUTPUT / "{analysis}/results.h5ad",
    output:
        page=report(
            OUTPUT / "{analysis}/report.html",
            caption="../report/page.rst",
            category="{analysis}",
            labels={"content": "report"},
        ),
        figures=report(
            directory(OUTPUT / "{analysis}/figures"),
            patterns=["{figure}.svg"],
            caption="../report/figure.rst",
            category="{analysis}",
            subcategory="Figures",
            labels={"figure": "{figure}"},
        ),
        summary=LAYOUT.summary("{analysis}"),
    log:
        LOGS / "{analysis}/write_report.log",
    wildcard_constraints:
        analysis=one_of(STUDY.analyses),
    localrule: IS_SMALL
    conda:
        "../../envs/sdaflow.yaml"
    threads: 1
    resources:
        mem_mb=memory("write_report", all_inputs),
        runtime=runtime("write_report", all_inputs),
    params:
        has_index=HAS_INDEX,
    script:
        "../scripts/write_report.py"


rule write_scan_report:
    """Write the report: one HTML page for the whole scan."""
    input:
        OUTPUT / "{scan}/results.h5ad",
    output:
        page=report(
            OUTPUT / "{scan}/report.html",
            caption="../report/page.rst",
            category="{scan}",
            labels={"content": "report"},
        ),
        summary=LAYOUT.summary("{scan}"),
    log:
        LOGS / "{scan}/write_scan_report.log",
    localrule: IS_SMALL
    conda:
        "../../envs/sdaflow.yaml"
    threads: 1
    resources:
        mem_mb=memory("write_scan_report", all_inputs),
        runtime=runtime("write_scan_report", all_inputs),
    params:
        has_index=HAS_INDEX,
    script:
        "../scripts/write_scan_report.py"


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
        mem_mb=requested_mb(0, 1),
        runtime=10,
    params:
        analyses=list(ANALYSES),
    script:
        "../scripts/write_index.py"
