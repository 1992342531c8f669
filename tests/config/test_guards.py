"""Configs that could cost minutes or gigabytes, or end in a traceback."""

import tracemalloc
from pathlib import Path

import pytest

from sdaflow import InputError
from sdaflow.config.study import Study


def nested_aliases(first, template):
    levels = [f"k{at}: &k{at} " + template.format(", ".join(9 * [f"*k{at - 1}"])) for at in range(1, 12)]
    return "\n".join([f"k0: &k0 {first}", *levels, "expression: *k11"])


REFUSED = {
    "lists of aliases": (nested_aliases("[x]", "[{}]"), "aliases"),
    "merges of aliases": (nested_aliases("{x: y}", "{{<<: [{}]}}"), "aliases"),
    "a long text many times": (f"a: &a {'x' * 10_000}\nexpression: [{'*a, ' * 500}]", "aliases"),
    "an alias in itself": ("expression: &a [*a]", "aliases"),
    "a matrix": ("1\t2\n" * 600_000, "too large for a config"),
    "a long value": (f"analyses: {{a: {{outcome: y}}}}\nexpression: [{'word, ' * 2000}]", "must be text"),
    **{
        f"!!{tag}": (f"output: out\nshards: !!{tag} x", "line 2")
        for tag in ("int", "float", "bool", "timestamp", "map", "seq", "set", "python/name:os.getcwd")
    },
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_short_refusal_in_little_memory(here, case):
    text, cause = REFUSED[case]
    Path("study.yaml").write_text(text)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause) as refusal:
            Study.read(Path("study.yaml"))
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
    assert str(refusal.value).startswith("study.yaml") and len(str(refusal.value)) < 300


def test_ordinary_aliases_are_welcome(here):
    Path("study.yaml").write_text("expression: x\nanalyses:\n  a: &a {outcome: y, seed: 3}\n  b: {<<: *a, outcome: z}")
    assert Study.read(Path("study.yaml")).config["analyses"]["b"] == {"outcome": "z", "seed": 3}
