"""Numbers and lists as the pages print them, and the templates, which escape all that they print."""

import math
from functools import cache, partial
from typing import Any, NamedTuple

import yaml
from jinja2 import Environment, PackageLoader, StrictUndefined

SMALLEST_SHOWN = 0.001


def percent(share: float) -> str:
    return f"{round(100 * share, 1 if share >= 0.01 else 3):g}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: list[str], most: int | None = None) -> str:
    """Such as "a, b and c", or beyond `most` of them "a, b and 4 more"."""
    if most and len(items) > most + 1:
        items = [*items[:most], f"{len(items) - most:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def capital(text: str) -> str:
    """Unlike `str.capitalize`, it leaves the genes' names further on as they are."""
    return text[:1].upper() + text[1:]


def probability(share: float) -> str:
    """Never quite certain: it comes from a finite number of draws."""
    return "over 99%" if share > 0.99 else f"{share:.0%}"


def p_value(value: float | None, name: str = "") -> str:
    """Such as "0.03" or "< 0.001", or with a name "q = 0.03". Empty if it is unknown."""
    if value is None or math.isnan(value):
        return ""
    if value < SMALLEST_SHOWN:
        return f"{name} < {SMALLEST_SHOWN}".strip()
    return f"{name} = {value:.2g}" if name else f"{value:.2g}"


def interval(value: float, low: float, high: float) -> str:
    """Of a measure of prediction, such as an AUC."""
    return "" if math.isnan(value) else f"{value:z.2f} ({low:z.2f} to {high:z.2f})"


class Estimate(NamedTuple):
    """An effect for one standard deviation, given the covariates, with its 95% interval."""

    value: float
    low: float
    high: float
    is_ratio: bool
    separated: bool = False

    @property
    def sign(self) -> int:
        """0 if the interval holds no effect."""
        return int(self.low > self.is_ratio) - int(self.high < self.is_ratio)

    @property
    def is_up(self) -> bool:
        return self.value > self.is_ratio

    @property
    def on_axis(self) -> tuple[float, float, float]:
        """A ratio is drawn by its logarithm."""
        value, low, high = (math.log(min(max(it, 1e-30), 1e30)) if self.is_ratio else it for it in self[:3])
        return value, low, high

    def _number(self, value: float) -> str:
        """A ratio to about three digits; a difference to the second digit of the interval's reach."""
        if not 1e-4 < abs(value) + (not self.is_ratio) * (self.high - self.low) < 1e7:
            return f"{value:.2g}"
        if self.is_ratio:
            decimals = 2 if self.value < 3 or value < 1 else 1 if value < 100 else 0
            return f"{value:.2g}" if value < 0.01 else f"{value:,.{decimals}f}"
        reach = (self.high - self.low) / 2 or abs(value)
        return f"{value:+z,.{min(max(1 - math.floor(math.log10(reach)), 0), 6)}f}"

    def text(self, interval_name: str = "") -> str:
        """Where the outcome is separated, the data set only the end towards no effect."""
        value, low, high = map(self._number, self[:3])
        if self.separated and self.sign:
            return f"over {low}" if self.sign > 0 else f"under {high}"
        return f"{value} ({interval_name}{low} to {high})"


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("sdaflow.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        it.__name__: it for it in (percent, counted, listed, capital, probability, p_value, interval)
    }
    environment.filters |= {"number": "{:,}".format, "brief": "{:.3g}".format}
    environment.filters["yaml"] = partial(yaml.safe_dump, sort_keys=False, allow_unicode=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(context)
