# Studies with a known answer: snakemake -s workflow/validation.smk --configfile config/validation/reduced.yaml


include: "rules/package.smk"


from dataclasses import asdict

from sdaflow import __version__
from sdaflow.errors import InputError
from sdaflow.validation.plans import plan_validation

try:
    PLAN = plan_validation(config)
except InputError as error:
    sys.exit(f"sdaflow: {error}")
OUTPUT = PLAN.output


rule validation:
    default_target: True
    input:
        simulations=expand(OUTPUT / "simulations/{job}.tsv", job=PLAN.simulations),
        plantings=expand(OUTPUT / "planted/{job}.tsv", job=PLAN.plantings),
        grid=expand(OUTPUT / "grid/{job}.tsv", job=PLAN.grid),
    output:
        tables=OUTPUT / "tables.md",
    log:
        OUTPUT / "logs/validation.log",
    localrule: True
    conda:
        "../envs/sdaflow.yaml"
    script:
        "scripts/summarise_validation.py"


rule simulate_paper:
    output:
        OUTPUT / "simulations/{job}.tsv",
    log:
        OUTPUT / "logs/simulations/{job}.log",
    conda:
        "../envs/sdaflow.yaml"
    threads: 1
    resources:
        mem_mb=lambda wildcards, attempt: 1500 * attempt,
        runtime=lambda wildcards, attempt: 60 * attempt,
    params:
        job=lambda wildcards: asdict(PLAN.simulations[wildcards.job]),
        version=__version__,
    script:
        "scripts/simulate_paper.py"


rule plant_outcomes:
    input:
        lambda wildcards: PLAN.plantings[wildcards.job].path,
    output:
        OUTPUT / "planted/{job}.tsv",
    log:
        OUTPUT / "logs/planted/{job}.log",
    conda:
        "../envs/sdaflow.yaml"
    threads: 1
    resources:
        mem_mb=lambda wildcards, attempt: 2000 * attempt,
        runtime=lambda wildcards, attempt: 120 * attempt,
    params:
        job=lambda wildcards: asdict(PLAN.plantings[wildcards.job]),
        version=__version__,
    script:
        "scripts/plant_outcomes.py"


rule grid_null:
    output:
        OUTPUT / "grid/{job}.tsv",
    log:
        OUTPUT / "logs/grid/{job}.log",
    conda:
        "../envs/sdaflow.yaml"
    threads: 1
    resources:
        mem_mb=lambda wildcards, attempt: 1000 * attempt,
        runtime=lambda wildcards, attempt: 120 * attempt,
    params:
        job=lambda wildcards: PLAN.grid[wildcards.job],
        version=__version__,
    script:
        "scripts/grid_null.py"
