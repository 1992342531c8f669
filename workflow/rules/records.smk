# Ties every rule above to the output folder's lock, and to its record of what each file was made from.
# A new rule needs nothing for this. Its params must hold all that it depends on besides its inputs' content, as plain
# values or as functions of the wildcards alone, and its script must run under `job`.

import atexit
from functools import cache

from sdaflow.config.analysis import blood_problems
from sdaflow.runtime.layout import forget_other_machines, take_lock
from sdaflow.runtime.records import Records

if INTERNALS.moves([LAYOUT.index, *STUDY.named_files()]):
    stop(
        InputError(
            "The module's `prefix` or `replace_prefix` would move sdaflow's files from where its config says they "
            "are. Leave it out, and put the folder in the config's paths instead, such as `output: FOLDER/results`."
        )
    )


@cache
def begin_run():
    """As soon as a job of this study is considered. `onstart` comes too late, and never in a module."""
    try:
        from_conda = blood_problems() if INTERNALS.uses_conda() else []
        if missing := [problem for problem in STUDY.missing_files(INTERNALS.makes) if problem not in from_conda]:
            raise InputError(*missing)
        if INTERNALS.runs_jobs():
            atexit.register(take_lock(LAYOUT).unlink, missing_ok=True)
            LAYOUT.forget_problems()
            INTERNALS.drop_default_rate_limit()
    except InputError as error:
        stop(error)
    if "--unlock" in sys.argv:
        forget_other_machines(LAYOUT)
    for orphan in LAYOUT.orphans(ANALYSES):
        logger.warning(orphan)


def is_outdated(outputs, settings):
    begin_run()
    return Records(LAYOUT).outdated(outputs, settings)


@cache
def do_without_records():
    try:
        Records(LAYOUT).do_without(sys.argv)
    except InputError as error:
        stop(error)


def on_change(change):
    logger.debug(f"Snakemake's internals have changed: {change}")
    do_without_records()


INTERNALS.watch(is_outdated, {"version": __version__}, {"output_folder": lambda wildcards: str(OUTPUT)}, on_change)
INTERNALS.print_events(logger)
