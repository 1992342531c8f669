"""The page templates. Everything that they print is escaped."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined


def percent(share: float) -> str:
    return f"{round(100 * share, 1 if share >= 0.01 else 3):g}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def render(template: str, **context: Any) -> str:
    environment = Environment(
        loader=PackageLoader("sdaflow.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"percent": percent, "counted": counted, "number": "{:,}".format, "brief": "{:.3g}".format}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template(template).render(context)
