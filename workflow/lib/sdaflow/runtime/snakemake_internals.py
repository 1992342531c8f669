"""All that reaches past Snakemake's public interface. Light to import.

Any release may change these, so each use either does without or raises `InternalsChangedError`.
"""

import inspect
import json
import logging
import os
import pkgutil
import runpy
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import Any

# `sdaflow run` sets this variable to be told of the jobs. Each event is a line of JSON after the mark.
EVENTS_WANTED, EVENT_MARK = "SDAFLOW_EVENTS", "\x1e"
# Of a rule without the resource `effort`, which is about its seconds in a genome-wide study.
USUAL_EFFORT = 2
EXECUTOR_PLUGINS = "snakemake_executor_plugin_"
OWN_FOLDER = Path(".snakemake")
_SIGNS_OF_CHANGE = (AttributeError, ImportError, LookupError, TypeError, ValueError)


class InternalsChangedError(Exception):
    pass


@contextmanager
def _relying() -> Iterator[None]:
    try:
        yield
    except _SIGNS_OF_CHANGE as error:
        raise InternalsChangedError(repr(error)) from error


class Workflow:
    """Snakemake's `workflow`. Make it where the rules that are to be watched begin."""

    def __init__(self, workflow: Any) -> None:
        self._workflow, self._earlier = workflow, []
        with suppress(*_SIGNS_OF_CHANGE):  # `watch` will say so
            self._earlier = list(workflow.rules)

    def _rules(self) -> list[Any]:
        return [rule for rule in self._workflow.rules if rule.script and all(rule is not it for it in self._earlier)]

    def runs_jobs(self) -> bool:
        with _relying():
            return self._workflow.executor_plugin is not None and not self._workflow.dryrun

    def uses_conda(self) -> bool:
        with _relying():
            return any(method.name == "CONDA" for method in self._workflow.deployment_settings.deployment_method)

    def local_memory_mb(self, otherwise: int) -> int:
        """The limit in `--resources`, if any. 0 where jobs run on other machines, or that cannot be told."""
        with suppress(*_SIGNS_OF_CHANGE):
            if self._workflow.local_exec:
                given = dict(self._workflow.global_resources.items()).get("mem_mb", otherwise)
                return int(getattr(given, "value", given))
        return 0

    def drop_default_rate_limit(self) -> None:
        """Of 100 local jobs a second. Each pass of the scheduler sets a timer for one more, and they pile up."""
        with suppress(*_SIGNS_OF_CHANGE):
            settings = self._workflow.scheduling_settings
            if self._workflow.local_exec and vars(settings.max_jobs_per_timespan) == {"max_jobs": 100, "timespan": 1}:
                settings.max_jobs_per_timespan = None

    def makes(self, path: Path) -> bool:
        with _relying():
            return any(rule.is_producer(str(path)) for rule in self._workflow.rules)

    def moves(self, paths: Iterable[Path | str]) -> bool:
        """Whether a module's `prefix` or `replace_prefix` changes one of the paths."""
        with suppress(*_SIGNS_OF_CHANGE):
            return any(self._workflow.modifier.path_modifier.replace_prefix(str(it)) != str(it) for it in paths)
        return False

    def watch(
        self,
        is_outdated: Callable[[Sequence[str], dict[str, Any]], bool],
        settings: Mapping[str, Any],
        other_params: Mapping[str, Any],
        on_change: Callable[[InternalsChangedError], None],
    ) -> None:
        """Give each rule more params, and rerun a job if `is_outdated` says so of its outputs and settings.

        Like --forcerun, this leaves the files alone in a dry run. Whenever it cannot be done, `on_change` is called.
        """

        def checker(rule: Any, params: dict[str, Any]) -> Callable[[Any], list[str]]:
            def check(wildcards: Any) -> list[str]:
                try:
                    with _relying():
                        if not self._workflow.is_main_process:  # a cluster job does as it is told
                            return []
                        outputs, _ = rule.expand_output(dict(wildcards.items()))
                    if is_outdated(
                        outputs, {name: it(wildcards) if callable(it) else it for name, it in params.items()}
                    ):
                        with _relying():
                            self._workflow.dag.forcefiles.update(outputs)
                except InternalsChangedError as change:
                    on_change(change)
                return []

            return check

        try:
            with _relying():
                for rule in self._rules():
                    rule.set_params(**settings)
                    rule.set_input(checker(rule, dict(rule.params.items())))  # an input function that adds no input
                    rule.set_params(**other_params)
        except InternalsChangedError as change:
            on_change(change)

    def _jobs_to_do(self) -> list[dict[str, Any]]:
        """As the fields of `cli.terminal.ShownJob`."""
        dag = self._workflow.dag

        def effort(rule: Any) -> int:
            given = dict(rule.resources.items()).get("effort", USUAL_EFFORT)
            return int(getattr(given, "value", given))

        @cache
        def rows(job: Any) -> frozenset[str]:
            """The wildcards of the last jobs with any that wait for this one: the names of analyses, for instance."""
            later = frozenset[str]().union(*map(rows, dag.depending[job]))
            return later or frozenset(filter(None, [" ".join(job.wildcards_dict.values())]))

        known = {job.rule.name for job in dag.jobs}
        unplanned = sum(effort(rule) for rule in self._rules() if rule.name not in known)
        return [
            {
                "number": dag.jobid(job),
                "rule": job.rule.name,
                "docstring": job.rule.docstring or "",
                "wildcards": dict(job.wildcards_dict),
                "log": str(next(iter(job.log), "")),
                "effort": effort(job.rule),
                "unplanned": max(unplanned, USUAL_EFFORT) if job.is_checkpoint else 0,
                "rows": sorted(rows(job)),
            }
            for job in dag.needrun_jobs()
        ]

    def print_events(self, logger: logging.Logger) -> None:
        """If `sdaflow run` asked: the start and end of each job, and the jobs to do whenever they may have changed."""
        planned: dict[int, dict[str, Any]] = {}

        def emit(**event: object) -> None:
            os.write(sys.stdout.fileno(), f"{EVENT_MARK}{json.dumps(event)}\n".encode())

        def read(record: logging.LogRecord) -> bool:
            fields = vars(record)
            with suppress(*_SIGNS_OF_CHANGE):
                if fields.get("event") == "job_info":
                    if fields["jobid"] not in planned:
                        planned.clear()
                        with suppress(*_SIGNS_OF_CHANGE):
                            planned.update({job["number"]: job for job in self._jobs_to_do()})
                            for job in planned.values():  # a line each, as a pipe keeps only short writes whole
                                emit(planned=job)
                    emit(started=fields["jobid"])
                elif fields.get("event") == "job_finished":
                    emit(finished=fields["job_id"])
                    if planned[fields["job_id"]]["unplanned"]:
                        planned.clear()
            return True

        if os.environ.pop(EVENTS_WANTED, None):
            with suppress(*_SIGNS_OF_CHANGE):
                logger.addFilter(read)  # Snakemake removes the handlers that it did not add itself


def start_scripts_by(run: Callable[[str, str | None], int | None]) -> None:
    """`run` takes a script and a temporary folder. It returns the exit status, or None to leave it to Snakemake."""
    try:
        from snakemake.script import PythonScript

        start_afresh = PythonScript.execute_script
    except _SIGNS_OF_CHANGE:
        return

    def execute_script(script: Any, fname: str, edit: bool = False) -> None:
        try:
            is_plain = not any([edit, script.conda_env, script.container_img, script.env_modules, script.shadow_dir])
            temporary = script.resources.get("tmpdir")
        except _SIGNS_OF_CHANGE:
            is_plain = False
        status = run(fname, temporary) if is_plain else None
        if status is None:
            start_afresh(script, fname, edit)
        elif status:
            raise subprocess.CalledProcessError(status, fname)

    if list(inspect.signature(start_afresh).parameters) == ["self", "fname", "edit"]:
        PythonScript.execute_script = execute_script  # type: ignore[method-assign, assignment]


def is_cluster_job(arguments: Sequence[str]) -> bool:
    """Whether these are the arguments with which Snakemake starts itself on a node."""
    return "--target-jobs" in arguments


def was_interrupted(log: Iterable[str]) -> bool:
    return any(line.startswith("Terminating processes on user request") for line in log)


def clear_locks(is_stale: Callable[[Path], bool]) -> None:
    """Remove each of Snakemake's locks, a pair of lists of files, that names such an output."""
    for lock in list((OWN_FOLDER / "locks").glob("*.output.lock")):
        if any(is_stale(Path(line)) for line in lock.read_text(encoding="utf-8").splitlines() if line):
            lock.with_name(lock.name.replace("output", "input")).unlink(missing_ok=True)
            lock.unlink(missing_ok=True)


def snakemake_main(*, is_local: bool) -> Callable[[], object]:
    """What `python -m snakemake` runs, with its imports done.

    It loads every executor plugin that it finds, and Slurm's takes a quarter of its start. A local run skips them.
    """
    if is_local:
        find = pkgutil.iter_modules
        installed = cache(lambda: list(find()))  # it looks through them once for each kind of plugin

        def all_but_executors(*where: Any, **options: Any) -> Iterator[pkgutil.ModuleInfo]:
            found = find(*where, **options) if where or options else installed()
            return (module for module in found if not module.name.startswith(EXECUTOR_PLUGINS))

        pkgutil.iter_modules = all_but_executors
    with suppress(ImportError):
        import_module("snakemake.cli")
    return partial(runpy.run_module, "snakemake", run_name="__main__")
