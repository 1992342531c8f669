"""Run Snakemake on a study, and turn what happens into a few lines."""

import json
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from sdaflow.cli.progress import Display
from sdaflow.cli.terminal import say, show_summary
from sdaflow.common.bundle import WORKFLOW
from sdaflow.config.study import Study
from sdaflow.errors import InputError
from sdaflow.runs.layout import PROBLEM, RETRY, Layout
from sdaflow.runs.locks import clear_dead_locks, register_owner
from sdaflow.storage.files import read_json, write_json

LOCKS = Path(".snakemake/locks")
# With one of these, Snakemake's own output is what the user asked for, or the study is not the config's.
_SHOWN_AS_IS = re.compile(
    r"-[pqFkr]*n[pqFkr]*|-[SDldC]|--(dry-?run|(rule|file|d3)?(dag|graph)|(detailed-)?summary|list.*|lint|report|unlock"
    r"|delete-.*|cleanup-.*|touch|config|configfiles?|directory|archive|containerize|conda-create-envs-only)"
)
_SETS_CORES = ("-c", "-j", "--jobs", "--profile", "--executor", "-e", "--workflow-profile")


def _command(config: Path, cores: str | None, arguments: Sequence[str]) -> list[str]:
    arguments = [
        part
        for argument in arguments
        for part in (argument.split("=", 1) if argument.startswith("--profile=") else [argument])
    ]
    for at, argument in enumerate(arguments[1:], 1):
        shipped = WORKFLOW / "profiles" / argument
        if arguments[at - 1] == "--profile" and not Path(argument).exists() and shipped.is_dir():
            arguments[at] = str(shipped)
    if cores or not any(argument.startswith(_SETS_CORES) for argument in arguments):
        arguments = ["--cores", cores or "all", *arguments]
    if not Path("profiles/default").exists() and not any(a.startswith("--workflow-profile") for a in arguments):
        arguments = ["--workflow-profile", "none", *arguments]  # or any folder called default is taken for one
    snakemake = [sys.executable, "-m", "snakemake", "--snakefile", str(WORKFLOW / "Snakefile")]
    return [*snakemake, "--configfile", str(config), "--rerun-incomplete", "--nocolor", *arguments]


def _run_quietly(command: list[str], layout: Layout, log_path: Path) -> int:
    clear_dead_locks(layout, LOCKS)
    layout.forget_problems()
    layout.forget_broken_plans()
    with (
        log_path.open("a", encoding="utf-8", buffering=1) as log,
        subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, errors="replace"
        ) as process,
        Display() as display,
    ):
        assert process.stdout is not None
        # Ctrl-C reaches Snakemake by itself, which then needs time to cancel its jobs.
        signal.signal(signal.SIGINT, lambda *_: None)
        signal.signal(signal.SIGTERM, lambda *_: process.send_signal(signal.SIGINT))
        try:
            register_owner(layout, process.pid)
            for line in process.stdout:
                log.write(line)
                display.read(line.rstrip("\n"))
        except (OSError, InputError):
            process.send_signal(signal.SIGINT)
            process.communicate()
            raise
    return process.returncode


def _failure(layout: Layout, log_path: Path) -> InputError:
    lines = [line.strip() for line in log_path.read_text(encoding="utf-8").splitlines()]
    told = layout.problems() or list(
        dict.fromkeys(line[len("sdaflow: ") :] for line in lines if line.startswith("sdaflow: "))
    )
    if told:
        return InputError(*told)
    if any(line.startswith("Terminating processes on user request") for line in lines):
        return InputError("The run was stopped. The same command takes it up where it left off.")
    start = next(
        (at for at, line in enumerate(lines) if re.search(r"error\b|Exception", line, re.IGNORECASE)),
        max(len(lines) - 4, 0),
    )
    cause = " ".join(filter(None, lines[start : start + 4]))[:600]
    return InputError(f"Snakemake stopped: {cause} (The whole log is {log_path}.)")


def run_study(study: Study, cores: str | None, arguments: Sequence[str]) -> int:
    if missing := study.missing_files():
        raise InputError(*missing)
    if any(_SHOWN_AS_IS.fullmatch(argument.split("=")[0]) for argument in arguments):
        # Beside the study, because a cluster's nodes may have to read it.
        with tempfile.NamedTemporaryFile(
            "w", encoding="utf-8", dir=Path.cwd(), prefix=".sdaflow-", suffix=".json"
        ) as file:
            json.dump(study.config, file, ensure_ascii=False)
            file.flush()
            return subprocess.call(_command(Path(file.name), cores, arguments))

    layout = Layout(study.output)
    clear_dead_locks(layout, LOCKS)
    # A copy, so that editing the config cannot change a run under way.
    config, log_path = layout.work / "config.json", layout.logs / "snakemake.log"
    write_json(config, study.config)
    layout.logs.mkdir(parents=True, exist_ok=True)
    log_path.unlink(missing_ok=True)
    command = _command(config, cores, arguments)
    status = _run_quietly(command, layout, log_path)
    for _ in range(3):
        if status and layout.messages(RETRY) and not layout.messages(PROBLEM):
            say("A damaged shard was set aside, and is computed again.", "yellow", error=True)
            status = _run_quietly(command, layout, log_path)
    if status:
        raise _failure(layout, log_path)

    for name in study.analyses:
        if layout.summary(name).exists():
            show_summary(read_json(layout.summary(name)), (study.output / name / "report.html").resolve())
    if len(study.analyses) > 1 and (study.output / "index.html").exists():
        say(f"All analyses: {(study.output / 'index.html').resolve()}")
    return 0
