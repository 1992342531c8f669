"""Read a config, check it against its schema, and say every fault in plain words.

YAML's scalars are left as text, so that 0012, no and 1e-5 mean what the schema says they do.
"""

import math
import os
import re
import reprlib
from collections.abc import Iterator, Mapping
from functools import cache
from itertools import chain
from pathlib import Path
from textwrap import shorten
from typing import Any, ClassVar, cast

import yaml
from jsonschema import Draft202012Validator, ValidationError

from sdaflow import SNAKEFILE
from sdaflow.errors import InputError, suggest

WORKFLOW = Path(SNAKEFILE).parent
ROOT = WORKFLOW.parent
CONFIGS = ROOT / "config"


_KEPT_TAGS = ("tag:yaml.org,2002:null", "tag:yaml.org,2002:merge")
# Far more than any study needs. Aliases count as often as they are used, so a tiny file can pass the second.
MAX_BYTES, MAX_VALUES = 2_000_000, 100_000


def _refuse_if_huge(root: yaml.Node) -> None:
    waiting, values, characters = [root], 0, 0
    while waiting:
        node = waiting.pop()
        if isinstance(node, yaml.ScalarNode):
            characters += len(node.value)
        else:
            inner = node.value if isinstance(node, yaml.SequenceNode) else list(chain.from_iterable(node.value))
            values += len(inner)
            waiting += inner
        if values > MAX_VALUES or characters > MAX_BYTES:
            raise _TooLargeError


class _TooLargeError(Exception):
    pass


class _TextLoader(yaml.SafeLoader):
    yaml_implicit_resolvers: ClassVar = {  # type: ignore[misc]
        first: [resolver for resolver in resolvers if resolver[0] in _KEPT_TAGS]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def construct_document(self, node: yaml.Node) -> Any:
        _refuse_if_huge(node)
        return super().construct_document(node)

    def construct_object(self, node: yaml.Node, deep: bool = False) -> Any:
        try:
            return super().construct_object(node, deep)
        except (ValueError, LookupError, AttributeError, TypeError) as error:
            problem = f"the value does not fit its tag !!{node.tag.rpartition(':')[2]}"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark) from error

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else []:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise yaml.MarkedYAMLError(problem=f"'{key.value}' is given twice", problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _decode(content: bytes, path: Path) -> str:
    if content[:4] in (b"\xff\xfe\0\0", b"\0\0\xfe\xff"):
        encodings = ["utf-32"]
    elif content[:2] in (b"\xff\xfe", b"\xfe\xff"):
        encodings = ["utf-16"]
    elif 0 in content[:2]:
        encodings = ["utf-16-le" if content[0] else "utf-16-be"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise InputError(f"{path} is not text in a known encoding. Save the config as UTF-8.")


def _text_of(path: Path) -> str:
    with path.open("rb") as file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is far too large for a config. Give the YAML file that names your data.")
    end_of_file, no_break_space = "\x1a", "\xa0"
    return _decode(content, path).rstrip(end_of_file).replace(no_break_space, " ")


def read_yaml(path: Path) -> dict[str, Any]:
    try:
        content = yaml.load(_text_of(path), _TextLoader)
    except _TooLargeError:
        raise InputError(
            f"{path} is far too large for a config once its aliases (*name) are written out. "
            "Look for aliases that repeat one another, or themselves."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot read the config {path}: {error.strerror}.") from error
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = " Indent with spaces, not tabs." if "\\t" in str(error.problem) else ""
        raise InputError(f"{path}{line}: {error.problem}. This is not valid YAML.{hint}") from error
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}.") from error
    if not isinstance(content, dict):
        raise InputError(f"{path} holds no `key: value` lines. `sdaflow init` writes a config to start from.")
    return content


Schema = dict[str, Any]
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_TYPE_NAMES = {
    "string": "text",
    "integer": "a whole number",
    "number": "a number",
    "boolean": "true or false",
    "array": "a list",
    "object": "a mapping of keys",
}
_BOUNDS = {"minimum": "at least", "maximum": "at most", "exclusiveMinimum": "above", "exclusiveMaximum": "below"}
SHOWN_CHARACTERS = 120
_DELAYED_ENTRY = "For delayed entry, write `outcome: {entry: entry column, time: exit column, event: event column}`."
_INTERACTIONS = "For effects that differ by a column, use `modified_by: column`, or `subgroups: [column]`."
# What users try for a design that has a key of another name.
_OTHER_NAMES = {
    r"(.*_)?(entry|enter|start|tstart|truncat\w*)(_.*)?|t0|time[02]|t?stop": _DELAYED_ENTRY,
    r"(.*_)?(interact\w*|modifiers?|moderators?)(_.*)?|treatment|arm": _INTERACTIONS,
}
_PRODUCT = re.compile(r"\w ?[*\N{MULTIPLICATION SIGN}] ?\w|\w:\w")


def _with_parts(rules: Any) -> Any:
    """With the keys of the files in `allOf` written out in place, so that a misspelt key can be told its match."""
    if not isinstance(rules, dict):
        return rules
    rules = {name: _with_parts(inner) for name, inner in rules.items()}
    if "allOf" in rules:
        parts = [schema(part["$ref"].removesuffix(".schema.yaml")) for part in rules.pop("allOf")]
        rules["properties"] = {key: inner for part in (*parts, rules) for key, inner in part["properties"].items()}
        rules["additionalProperties"] = rules.pop("unevaluatedProperties")
    return rules


@cache
def schema(name: str = "config") -> Schema:
    text = (WORKFLOW / "schemas" / f"{name}.schema.yaml").read_text(encoding="utf-8")
    return dict(_with_parts(yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))))


def _types(rules: Schema) -> list[str]:
    named = rules.get("type", [])
    return [named] if isinstance(named, str) else list(named)


def _typed_scalar(value: object, rules: Schema) -> object:
    types = _types(rules)
    text = str(os.fspath(value) if isinstance(value, os.PathLike) else value).strip()
    if "boolean" in types:
        return _BOOLEANS.get(text.casefold(), text)
    if "integer" in types and re.fullmatch(r"[+-]?\d{1,18}(\.0*)?", text):
        return int(text.split(".")[0])
    if "number" in types:
        try:
            return float(text) if math.isfinite(float(text)) else text
        except ValueError:
            return text
    return text.casefold() if "enum" in rules or "integer" in types else text


def _typed(value: Any, rules: Schema) -> Any:
    """Give each scalar the type that the schema wants. A key left empty counts as not given."""
    if not rules or value is None:
        return value
    if isinstance(value, Mapping):
        known, other = rules.get("properties", {}), rules.get("additionalProperties") or {}
        return {
            str(key): _typed({} if item is None else item, known.get(key, other))
            for key, item in value.items()
            if item is not None or key not in known
        }
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_typed(item, rules.get("items", {})) for item in value]
    return _typed_scalar(value, rules)


def _shown(value: object) -> str:
    """Enough of a value to find it in the config."""
    brief = reprlib.Repr()
    brief.maxlevel, brief.maxstring = 2, SHOWN_CHARACTERS
    return brief.repr(value)


def _advice(key: str, known: list[str], in_analysis: bool) -> str:
    asked = (advice for pattern, advice in _OTHER_NAMES.items() if re.fullmatch(pattern, key, re.IGNORECASE))
    return (in_analysis and next(asked, "")) or suggest(key, known)


def formula_advice(name: str) -> str:
    """For a column that does not exist, and is written as a model formula's interaction."""
    return _INTERACTIONS if _PRODUCT.search(name) else ""


def _explain(error: ValidationError) -> Iterator[str]:
    where = ".".join(map(str, error.absolute_path))
    key, under = f"`{where}`", f" under `{where}`" if where else ""
    rule, expected, value = error.validator, error.validator_value, cast(Any, error.instance)
    rules: Any = error.schema
    if rule == "additionalProperties":
        known = list(rules["properties"])
        in_analysis = "outcome" in known or "outcome" in error.absolute_path
        unknown = (name for name in value if name not in known)
        yield from (f"unknown key `{name}`{under}. {_advice(name, known, in_analysis)}" for name in unknown)
    elif rule == "required":
        yield from (f"`{name}` is missing{under}." for name in rules["required"] if name not in value)
    elif rule == "enum":
        yield f"{key} cannot be {_shown(value)}. {suggest(str(value), rules['enum'])}"
    elif rule == "type":
        yield f"{key} must be {' or '.join(_TYPE_NAMES[name] for name in _types(rules))}, not {_shown(value)}."
    elif rule == "pattern":
        yield f"{key} takes {rules['patternText']}, not {_shown(value)}."
    elif rule in _BOUNDS:
        yield f"{key} must be {_BOUNDS[str(rule)]} {expected}, not {value:g}."
    elif rule in ("minLength", "minItems", "minProperties"):
        yield f"{key} is empty."
    else:
        yield f"{key}: {shorten(error.message, 2 * SHOWN_CHARACTERS)}."


def validated(config: Mapping[str, Any], rules: Schema, source: str) -> dict[str, Any]:
    typed = _typed(config, rules)
    errors = sorted(Draft202012Validator(rules).iter_errors(typed), key=lambda error: list(map(str, error.path)))
    problems = [text for error in errors for text in _explain(error)]
    if problems:
        raise InputError(*(f"{source}: {text}" for text in dict.fromkeys(problems)))
    return dict(typed)
