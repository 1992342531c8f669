import pytest

from sdaflow import InputError
from sdaflow.cli import runner as arguments
from sdaflow.cli.runner import Arguments


@pytest.mark.parametrize("words", [["--profile", "slurm"], ["--profile=slurm"], ["-e", "slurm", "-j", "4"]])
def test_slurm_without_its_plugin_gives_the_install_command(here, monkeypatch, words):
    monkeypatch.setattr(arguments, "find_spec", lambda name: None)
    Arguments.of([], None).require_plugin()
    with pytest.raises(InputError, match="pip install snakemake-executor-plugin-slurm"):
        Arguments.of(words, None).require_plugin()


@pytest.mark.parametrize("words", [["-d", "there"], ["--directory=there"], ["-k", "--directory", "there"]])
def test_the_directory(here, words):
    assert Arguments.of(words, None).directory == here / "there"
