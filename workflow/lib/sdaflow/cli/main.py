"""The commands."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from sdaflow import __version__
from sdaflow.cli.runner import Arguments, run_study
from sdaflow.cli.terminal import say, show_problems
from sdaflow.common.machine import is_out_of_memory
from sdaflow.config.schema import CONFIGS
from sdaflow.config.study import Study
from sdaflow.errors import InputError
from sdaflow.io.files import write_text

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
PASS_THE_REST = {"allow_extra_args": True, "ignore_unknown_options": True}
Config = Annotated[Path, typer.Argument(help="The study's YAML file.", show_default=False)]
Folder = Annotated[str, typer.Argument(metavar="[DIR]", help="Where to work.")]
Cores = Annotated[str | None, typer.Option("--cores", help="How many cores to use; by default, all.")]


def _show_version(asked: bool) -> None:
    if asked:
        say(f"sdaflow {__version__}")
        raise typer.Exit


@app.callback()
def top_level(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Find the probes that inform an outcome given all the others."""


def _copy_config(name: str, folder: Path) -> Path:
    target, text = folder / "config.yaml", (CONFIGS / name).read_text(encoding="utf-8")
    if target.exists() and target.read_bytes() != text.encode():
        raise InputError(f"{target} already exists, and was left as it is. Choose another folder, or `sdaflow run` it.")
    write_text(target, text)
    return target


def _working_folder(context: typer.Context, folder: str, default: str) -> Path:
    """An option for Snakemake may stand in the folder's place."""
    if folder.startswith("-"):
        folder, context.args = default, [folder, *context.args]
    return Path(folder)


def _run_bundled(name: str, folder: Path, cores: str | None, arguments: list[str]) -> int:
    config = _copy_config(name, folder).resolve()
    os.chdir(config.parent)
    return run_study(Study.read(config), cores, arguments)


@app.command(context_settings=PASS_THE_REST)
def demo(context: typer.Context, folder: Folder = "sdaflow-demo", cores: Cores = None) -> None:
    """Make the toy cohort, analyse it, and compare the findings with what was planted."""
    from sdaflow.cli.demo import show_truth

    where = _working_folder(context, folder, "sdaflow-demo")
    config = (where / "config.yaml").resolve()
    status = _run_bundled("config.yaml", where, cores, context.args)
    if not status and not Arguments.of(context.args, cores).shown_as_is:
        show_truth(Study.read(config))
    raise typer.Exit(status)


@app.command(context_settings=PASS_THE_REST)
def example(context: typer.Context, folder: Folder = "sdaflow-example", cores: Cores = None) -> None:
    """Analyse survival in two real lymphoma cohorts, which come with the package SurvSet."""
    from sdaflow.cli.demo import write_example_cohorts

    where = _working_folder(context, folder, "sdaflow-example")
    write_example_cohorts(where)
    raise typer.Exit(_run_bundled("example.yaml", where, cores, context.args))


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write config.yaml.")] = Path(),
    adni: Annotated[bool, typer.Option("--adni", help="Start from the paper's analysis of ADNI.")] = False,
) -> None:
    """Write a commented config to start from."""
    config = _copy_config("adni.yaml" if adni else "template.yaml", folder)
    say(f"Wrote {config}. Put in your files and your outcome, then try: sdaflow check {config}")


@app.command()
def check(config: Config) -> None:
    """Read and match the inputs, and say what was understood. Computes nothing."""
    from sdaflow.cli.check import run_check

    run_check(config)


@app.command()
def score(
    panel: Annotated[Path, typer.Argument(help="An analysis's panel.json.", show_default=False)],
    expression: Annotated[str, typer.Argument(help="One new sample or many, in any format that a study reads.")],
    samples: Annotated[list[str] | None, typer.Option("--samples", help="Their sheet, for any covariates.")] = None,
    annotation: Annotated[str | None, typer.Option("--annotation", help="Their probes' genes.")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The table to write.")] = None,
    normalized: Annotated[bool, typer.Option("--normalized", help="The values are normalized already.")] = False,
    like: Annotated[str | None, typer.Option("--like", help="The pooled cohort whose platform they are of.")] = None,
    rescale: Annotated[bool, typer.Option("--rescale", help="Rank a whole cohort of another platform.")] = False,
) -> None:
    """Give new samples a locked panel's score and risk, each on its own."""
    from sdaflow.cli.score import run_score

    run_score(panel, expression, samples or [], annotation, output, normalized=normalized, like=like, rescale=rescale)


@app.command(context_settings=PASS_THE_REST)
def run(context: typer.Context, config: Config, cores: Cores = None) -> None:
    """Run the study. Other arguments go to Snakemake, such as -n, --profile slurm or --executor."""
    raise typer.Exit(run_study(Study.read(config), cores, context.args))


def main() -> None:
    try:
        app()
    except InputError as error:
        show_problems(error.problems)
        sys.exit(1)
    except Exception as error:
        if is_out_of_memory(error):
            show_problems(["sdaflow ran out of memory. Close other programs, or use a machine or a job with more."])
        elif isinstance(error, OSError):
            show_problems([f"{error.strerror or error}: {error.filename or 'the output folder'}."])
        else:
            raise
        sys.exit(1)
