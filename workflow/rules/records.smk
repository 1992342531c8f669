# Ties every rule above to the output folder's lock, and to its record of what each file was made from.
# A new rule needs nothing for this. Its params must hold all that it depends on besides its inputs' content, as plain
# values or as functions of the wildcards alone, and its script must run under `job`.

import atexit
from functools import cache

from sdaflow.runs.locks import forget_other_machines, take_lock
from sdaflow.runs.records import Records


def is_made_by_a_rule(path):
    return any(each.is_producer(str(path)) for each in workflow.rules)


@cache
def begin_run():
    """As soon as a job of this study is considered. `onstart` comes too late, and never in a module."""
    is_running = workflow.executor_plugin is not None and not workflow.dryrun
    try:
        if missing := STUDY.missing_files(is_made_by_a_rule):
            raise InputError(*missing)
        if is_running:
            atexit.register(take_lock(LAYOUT).unlink, missing_ok=True)
            LAYOUT.forget_problems()
    except InputError as error:
        stop(error)
    if "--unlock" in sys.argv:
        forget_other_machines(LAYOUT)
    for orphan in LAYOUT.orphans(ANALYSES):
        logger.warning(orphan)


def rerun_if_outdated(watched):
    """An input function that adds no input. Like --forcerun, it leaves the files alone in a dry run."""
    params = dict(watched.params.items())

    def check(wildcards):
        if workflow.is_main_process:  # a cluster job does as it is told
            begin_run()
            outputs, _ = watched.expand_output(dict(wildcards.items()))
            settings = {name: value(wildcards) if callable(value) else value for name, value in params.items()}
            if Records(LAYOUT).outdated(outputs, settings):
                workflow.dag.forcefiles.update(outputs)
        return []

    return check


def keep_records():
    for each in workflow.rules:
        if each.script and not any(each is earlier for earlier in UNRECORDED_RULES):
            each.set_params(version=__version__)
            each.set_input(rerun_if_outdated(each))
            each.set_params(output_folder=lambda wildcards: str(OUTPUT))


keep_records()
