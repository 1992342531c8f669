rule simulate_toy:
    """Make up the toy cohort. Runs only for a config that names its files."""
    output:
        [TOY_FOLDER / name for name in TOY_FILES.values()],
    log:
        LOGS / "simulate_toy.log",
    localrule: True
    conda:
        "../../envs/sdaflow.yaml"
    threads: 1
    resources:
        mem_mb=requested_mb(0, 1),
        runtime=10,
    params:
        version=__version__,
    script:
        "../scripts/simulate_toy.py"
