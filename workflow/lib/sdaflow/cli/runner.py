"""`sdaflow run`: start Snakemake on a study, and turn what happens into a few lines."""

import json
import os
import re
import signal
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from sdaflow.cli.job_server import start_snakemake
from sdaflow.cli.terminal import Display, say, show_summaries
from sdaflow.common.machine import available_cores, machine_mb
from sdaflow.config.schema import WORKFLOW
from sdaflow.config.study import Study
from sdaflow.errors import InputError
from sdaflow.io.files import read_json, write_json
from sdaflow.kernels import COMPILING
from sdaflow.runtime.layout import PROBLEM, RETRY, Layout, forget_other_machines, plain_path, take_lock
from sdaflow.runtime.records import CANNOT_COMPARE
from sdaflow.runtime.snakemake_internals import EVENT_MARK, OWN_FOLDER, clear_locks, was_interrupted

# With one of these, Snakemake's own output is what the user asked for, or the study is not the config's.
_SHOWN_AS_IS = re.compile(
    r"-[pqFkr]*n[pqFkr]*|-[SDlC]|--(dry-?run|(rule|file|d3)?(dag|graph)|(detailed-)?summary|list.*|lint|report|unlock"
    r"|delete-.*|cleanup-.*|touch|config|configfiles?|archive|containerize|conda-create-envs-only)"
)
_ELSEWHERE = ("--profile", "--executor", "-e", "--workflow-profile")
_SETS_CORES = ("-c", "-j", "--jobs", *_ELSEWHERE)
_DIRECTORY, _PROFILE, _EXECUTOR = ("--directory", "-d"), ("--profile",), ("--executor", "-e")


def _slots(cores: str) -> str:
    """With the whole machine, one more than it has: a one-thread step then never holds up one that takes them all."""
    machine = available_cores()
    return str(machine + 1) if cores in ("all", str(machine)) and machine > 1 else cores


@dataclass(frozen=True)
class Arguments:
    """What `sdaflow run` passes on to Snakemake: its own defaults, and then the user's words."""

    words: list[str]
    started_in: Path  # Snakemake reads relative paths among its arguments from here, even with --directory
    is_local: bool  # neither a profile nor an option of an executor is named

    @classmethod
    def of(cls, given: Sequence[str], cores: str | None) -> "Arguments":
        words = []
        for word in given:
            is_joined = word.partition("=")[0] in (*_DIRECTORY, *_PROFILE, *_EXECUTOR)
            words += word.split("=", 1) if is_joined else [word]
        for at, word in enumerate(words[1:], 1):
            shipped = WORKFLOW / "profiles" / word
            if words[at - 1] in _PROFILE and not Path(word).exists() and shipped.is_dir():
                words[at] = str(shipped)

        def sets(*flags: str) -> bool:
            return any(word.startswith(flags) for word in words)

        has_profile = Path("profiles/default").exists() or "SNAKEMAKE_PROFILE" in os.environ
        is_local = not has_profile and not sets(*_ELSEWHERE, "--slurm")
        # Steps that do not fit in memory side by side wait for one another.
        defaults = ["--resources", f"mem_mb={machine_mb()}"] if is_local and not sets("--resources") else []
        defaults += ["--rerun-incomplete", "--nocolor"]
        if cores or not sets(*_SETS_CORES):
            defaults += ["--cores", str(cores) if sets(*_SETS_CORES) else _slots(cores or "all")]
        if not sets("--workflow-profile") and not Path("profiles/default").exists():
            defaults += ["--workflow-profile", "none"]  # or any folder called default is taken for one
        if not sets("--scheduler"):
            defaults += ["--scheduler", "greedy"]  # the default starts a solver whenever a job ends
        return cls([*defaults, *words], Path.cwd(), is_local)

    def _value_of(self, flags: tuple[str, ...]) -> str | None:
        values = [value for flag, value in zip(self.words, self.words[1:], strict=False) if flag in flags]
        return values[-1] if values else None

    @property
    def directory(self) -> Path:
        """Where the config's paths start."""
        return self.started_in / (self._value_of(_DIRECTORY) or "")

    @property
    def shown_as_is(self) -> bool:
        return any(_SHOWN_AS_IS.fullmatch(word.partition("=")[0]) for word in self.words)

    def require_plugin(self) -> None:
        by_profile = self._value_of(_PROFILE) == str(WORKFLOW / "profiles/slurm")
        executor = self._value_of(_EXECUTOR) or ("slurm" if by_profile else None)
        if executor == "slurm" and find_spec("snakemake_executor_plugin_slurm") is None:
            raise InputError("Slurm needs Snakemake's plugin. Install it: pip install snakemake-executor-plugin-slurm")

    def for_snakemake(self, config: Path) -> list[str]:
        return ["--snakefile", str(WORKFLOW / "Snakefile"), "--configfile", str(config.absolute()), *self.words]


DAMAGED_SHARD_RETRIES = 3
QUOTED_LINES, QUOTED_CHARACTERS = 4, 600
_OUR_PREFIX = "sdaflow: "


def _run_as_is(study: Study, arguments: Arguments) -> int:
    # Beside the study, because a cluster's nodes may have to read it.
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", dir=Path.cwd(), prefix=".sdaflow-", suffix=".json") as file:
        json.dump(study.config, file, ensure_ascii=False)
        file.flush()
        words = arguments.for_snakemake(Path(file.name))
        process, _ = start_snakemake(words, arguments.started_in, is_local=arguments.is_local, quietly=False)
        signal.signal(signal.SIGINT, lambda *_: None)
        process.join()
        return int(process.exitcode != 0)


def _run_quietly(words: list[str], arguments: Arguments, log_path: Path) -> int:
    process, output = start_snakemake(words, arguments.started_in, is_local=arguments.is_local, quietly=True)

    def interrupt(*_: object) -> None:
        if process.pid and process.is_alive():
            os.kill(process.pid, signal.SIGINT)

    # Ctrl-C reaches Snakemake by itself, which then needs time to cancel its jobs.
    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, interrupt)
    try:
        with log_path.open("a", encoding="utf-8", buffering=1) as log, Display() as display:
            for line in output:
                text, _, event = line.partition(EVENT_MARK + "{")
                log.write(text)
                if COMPILING in text:
                    display.say_once(COMPILING)
                if event:
                    display.read(json.loads("{" + event))
    except OSError:
        interrupt()
        raise
    finally:
        with output:
            output.read()
        process.join()
    return process.exitcode or 0


def _failure(status: int, layout: Layout, log_path: Path) -> InputError:
    lines = [line.strip() for line in log_path.read_text(encoding="utf-8").splitlines()]
    if status == -signal.SIGINT or was_interrupted(lines):
        return InputError("The run was stopped. The same command takes it up where it left off.")
    ours = dict.fromkeys(line.removeprefix(_OUR_PREFIX) for line in lines if line.startswith(_OUR_PREFIX))
    if problems := layout.problems() or list(ours):
        return InputError(*problems)
    if status == -signal.SIGKILL:
        return InputError("Snakemake was killed, most likely for want of memory. Finished steps are kept.")
    errors = (at for at, line in enumerate(lines) if re.search(r"error\b|Exception", line, re.IGNORECASE))
    start = next(errors, max(len(lines) - QUOTED_LINES, 0))
    cause = " ".join(filter(None, lines[start : start + QUOTED_LINES]))[:QUOTED_CHARACTERS]
    return InputError(f"Snakemake stopped: {cause} (The whole log is {log_path}.)")


def _run_locked(study: Study, layout: Layout, arguments: Arguments) -> None:
    clear_locks(layout.holds)  # we hold the output folder, so these are a dead run's
    layout.forget_problems()
    # A copy, so that editing the config cannot change a run under way.
    config, log_path = layout.work / "config.json", layout.logs / "snakemake.log"
    write_json(config, study.config)
    layout.logs.mkdir(parents=True, exist_ok=True)
    log_path.unlink(missing_ok=True)
    words = arguments.for_snakemake(config)
    for retries_left in range(DAMAGED_SHARD_RETRIES, -1, -1):
        status = _run_quietly(words, arguments, log_path)
        if status and "--forceall" not in words and CANNOT_COMPARE in log_path.read_text(encoding="utf-8"):
            say(f"{CANNOT_COMPARE} They are all computed again.", "yellow", error=True)
            log_path.unlink()
            words.insert(0, "--forceall")
            status = _run_quietly(words, arguments, log_path)
        if not status:
            return
        if not (retries_left and layout.messages(RETRY)) or layout.messages(PROBLEM):
            raise _failure(status, layout, log_path)
        say("A damaged shard was set aside, and is computed again.", "yellow", error=True)


def _show_results(study: Study, layout: Layout) -> None:
    """A run that was told to stop at some rule may have no summaries."""
    finished = [name for name in study.with_bases if layout.summary(name).exists()]
    show_summaries(
        {(layout.output / name / "report.html").resolve(): read_json(layout.summary(name)) for name in finished}
    )
    if len(study.with_bases) > 1 and layout.index.exists():
        say(f"All analyses: {layout.index.resolve()}")
    for orphan in layout.orphans(study.with_bases):
        say(f"Note: {orphan}", "yellow")


def _require_writable_directory() -> None:
    try:
        for folder in (Path(), OWN_FOLDER):
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"Snakemake keeps its own files in the working directory, and cannot write to {folder.resolve()}: "
            f"{error.strerror}. Run from a folder of your own, with the config's paths starting from there."
        ) from None


def run_study(study: Study, cores: str | None, others: Sequence[str]) -> int:
    arguments = Arguments.of(others, cores)
    arguments.require_plugin()
    arguments.directory.mkdir(parents=True, exist_ok=True)
    os.chdir(arguments.directory)
    if missing := study.missing_files():
        raise InputError(*missing)
    _require_writable_directory()
    layout = Layout(plain_path(study.output, folder=True))
    if "--unlock" in arguments.words:
        forget_other_machines(layout)
    if arguments.shown_as_is:
        return _run_as_is(study, arguments)
    lock = take_lock(layout)
    try:
        _run_locked(study, layout, arguments)
        _show_results(study, layout)
    finally:
        lock.unlink(missing_ok=True)
    return 0
