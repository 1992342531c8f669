# A rule for each answer that has a job in config/answers.py.


def settings_of(job):
    return lambda wildcards: job.settings(analysis_of(wildcards))


for answer in filter(lambda answer: answer.job, ANSWERS.values()):

    rule:
        name:
            answer.job.rule
        input:
            design=WORK / "{analysis}/design.h5ad",
            normalized=MATRIX,
            outcome=WORK / "{analysis}/outcome.h5ad",
        output:
            WORK / "{analysis}" / f"{answer.name}.npz",
        log:
            LOGS / "{analysis}" / f"{answer.job.rule}.log",
        localrule: IS_SMALL and answer.job.short
        conda:
            "../../envs/sdaflow.yaml"
        threads: threads_by_size if answer.job.threaded else 1
        resources:
            mem_mb=memory(answer.job.copies, answer.job.sample_squares),
            runtime=runtime(answer.job.seconds_per_mb),
        params:
            answer=answer.name,
            settings=settings_of(answer.job),
        script:
            "../scripts/answer.py"
