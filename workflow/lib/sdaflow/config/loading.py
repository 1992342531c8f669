"""Read YAML with every scalar left as text, so that 0012, no and 1e-5 mean what the schema says they do."""

from itertools import chain
from pathlib import Path
from typing import Any, ClassVar

import yaml

from sdaflow.errors import InputError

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
