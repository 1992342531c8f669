"""The two forms of figure: a chart with two axes, and a forest plot. Also what each colour means in all of them."""

import math
import textwrap
from collections.abc import Sequence
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from sdaflow.common.arrays import Array
from sdaflow.report.canvas import INK, Anchor, Lines, Mark, Picture, Text, text_width

# A colour has one meaning throughout. Those of Okabe and Ito suit colour-blind readers.
LOW, HIGH = "#0072B2", "#D55E00"  # less and more: of the outcome, of expression, or of an effect
REPLICATION = "#009E73"  # cohorts that had no part in the discovery; those that had are in INK
GREY, PALE, GRID = "#7D8791", "#C9CED3", "#E8ECEF"
FINDING_COLOURS = ("#5B3FB5", "#D9A400", "#C2399B", "#2BB8CE", "#8C5A2B", "#8FA021", "#F29CB7")
CLASS_COLOURS = (LOW, HIGH, INK, "#8CC4EA", "#F3B183", GREY)
Shape = Literal["round", "square", "diamond"]
SHAPES: tuple[Shape, ...] = ("round", "square", "diamond")

WIDTH, HEIGHT, TICK, LINE_HEIGHT = 195, 145, 3, 10
MAX_NAMED = 10
# Dots are drawn in this many layers, so that they darken where they crowd.
LAYERS = 4
# The ticks above 1 of an axis of ratios, from a narrow axis to a wide one.
RATIO_TICKS: list[list[float]] = [
    [1.05, 1.1, 1.15],
    [1.1, 1.2, 1.3, 1.4],
    [1.25, 1.5, 2],
    [1.5, 2, 3, 5],
    [2, 5, 10, 20],
]
RATIO_TICKS += [[5, 20, 100], *([10.0 ** (size * at) for at in range(1, 7)] for size in (1, 2, 5))]


def short(text: str, width: int = 44) -> str:
    return text if len(text) <= width else text[: width - 1].rstrip(" ,") + "…"


def shades(count: int, middle: str = PALE) -> list[str]:
    """From LOW to HIGH."""
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in (LOW, middle, HIGH)])
    mixed = np.column_stack([np.interp(np.linspace(0, 2, count), range(3), channel) for channel in stops.T])
    return ["#" + bytes(row).hex() for row in mixed.round().astype(int).tolist()]


def jitter(count: int, width: float) -> Array:
    """Not from a plain seed, which made-up data may share: the offsets would then follow the outcome."""
    return np.random.default_rng(tuple(b"jitter")).uniform(-width, width, count)


class Axis(NamedTuple):
    title: str
    low: float
    high: float
    ticks: dict[float, str]

    @classmethod
    def over(cls, title: str, *values: ArrayLike, percent: bool = False, pad: float = 0.04, most: int = 6) -> Self:
        """One that holds all the finite values, with at most about `most` round ticks."""
        numbers = np.concatenate([np.ravel(np.asarray(part, float)) for part in values])
        numbers = numbers[np.isfinite(numbers)]
        low, high = (float(numbers.min()), float(numbers.max())) if numbers.size else (0.0, 1.0)
        if high - low <= 1e-9 * abs(high):
            low, high = low - (abs(low) or 1) / 2, high + (abs(high) or 1) / 2
        low, high = low - pad * (high - low), high + pad * (high - low)
        power = 10.0 ** math.floor(math.log10((high - low) / most))
        step = next(size * power for size in (1, 2, 5, 10) if (high - low) / (size * power) <= most)
        places = step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
        ticks = {at: f"{100 * at:z.6g}%" if percent else f"{at:z,.7g}" for at in places.tolist()}
        if most > 3 and max(map(len, ticks.values())) > 6:
            return cls.over(title, *values, percent=percent, pad=pad, most=3)
        return cls(title, low, high, ticks)

    @classmethod
    def named(cls, title: str, names: Sequence[str], places: ArrayLike | None = None) -> Self:
        """With the names at 0, 1, 2 ... or at `places`. Of very many, only some are written."""
        at, step = np.arange(len(names)) if places is None else np.asarray(places), -(-len(names) // MAX_NAMED)
        return cls(title, -0.5, len(names) - 0.5, dict(zip(at[::step].tolist(), names[::step], strict=True)))

    @classmethod
    def of_ratios(cls, title: str, *logs: ArrayLike) -> Self:
        """Over the logarithms of ratios, with the ratios as its ticks."""
        _, low, high, _ = cls.over(title, 0, *logs)
        for above in RATIO_TICKS:
            ratios = [*(float(f"{1 / ratio:.2g}") for ratio in above), 1, *above]
            ticks = {math.log(ratio): f"{ratio:g}" for ratio in ratios if low <= math.log(ratio) <= high}
            if math.log(above[-1]) >= 0.7 * max(-low, high) and len(ticks) <= 6:
                break
        return cls(title, low, high, ticks)

    def share(self, values: ArrayLike) -> Array:
        """How far along it the values lie, from 0 to 1."""
        return np.asarray(np.clip((np.asarray(values, float) - self.low) / (self.high - self.low), 0, 1))


def wrapped(name: str, width: int) -> list[str]:
    """At most three lines. A range is kept on one if it fits, and none ends inside a word or a number."""
    joined = name.replace(" to ", "\N{EN DASH}")
    words = joined if max(map(len, joined.split()), default=0) <= width else name.replace(" to ", "\N{EN DASH} ")
    lines = textwrap.wrap(short(words, 3 * width + 6), width, break_long_words=False, break_on_hyphens=False)
    return [line if line.rstrip("\N{EN DASH}")[-1:].isdigit() else short(line, width + 2) for line in lines[:3]]


def _segments(*ends: ArrayLike) -> Array:
    """From x0, y0, x1 and y1."""
    return np.column_stack(np.broadcast_arrays(*map(np.atleast_1d, ends))).astype(float).reshape(-1, 2, 2)


def _dots(centres: Array, colour: str, size: float, shape: Shape = "round", opacity: float = 1) -> Lines:
    if shape == "diamond":
        return Lines(centres[:, None] + 0.7 * size * np.array([[-1, 0], [0, 1], [1, 0], [0, -1]]), colour, 0, opacity)
    return Lines(centres[:, None], colour, size * (0.9 if shape == "square" else 1), opacity, cap=shape)


def _lower_axis(axis: Axis, width: float, y: float) -> tuple[list[Mark], float]:
    """Its marks, and the height of its title."""
    places = width * axis.share(list(axis.ticks))
    marks: list[Mark] = [
        Lines(np.vstack([_segments(0, y, width, y), _segments(places, y, places, y + TICK)]), INK, 0.7)
    ]
    labels = [wrapped(label, max(int(width / 4.3 / len(places)), 5)) for label in axis.ticks.values()]
    for x, lines in zip(places, labels, strict=True):
        marks += [Text(line, x, y + 9 + 8.5 * at, "middle", 7.5) for at, line in enumerate(lines)]
    below = y + 13 + 8.5 * max(map(len, labels), default=0)
    return [*marks, Text(short(axis.title, 60), width / 2, below, "middle", 8.5)], below


class Chart:
    """Draw in the units of the axes, and then take the `picture`. Whatever has a `label` enters the legend."""

    def __init__(self, x: Axis, y: Axis, width: float = WIDTH, height: float = HEIGHT) -> None:
        self.x, self.y, self.width, self.height = x, y, width, height
        self.marks, self.bottom = _lower_axis(x, width, height)
        self.legend_title = ""
        self._legend: dict[str, Lines] = {}
        heights = height * (1 - y.share(list(y.ticks)))
        labels = [Text(short(it, 20), -5, at, "end", 7.5) for it, at in zip(y.ticks.values(), heights, strict=True)]
        self.left = -5 - max((label.width for label in labels), default=0)
        spine = np.vstack([_segments(0, 0, 0, height), _segments(-TICK, heights, 0, heights)])
        title = Text(short(y.title, 40), self.left - 9, height / 2, "middle", 8.5, upright=True)
        self.marks += [Lines(spine, INK, 0.7), *labels, title]

    def place(self, x: ArrayLike, y: ArrayLike) -> Array:
        """In points, without those that are unknown."""
        both = np.column_stack(np.broadcast_arrays(self.width * self.x.share(x), self.height * (1 - self.y.share(y))))
        return np.asarray(both[np.isfinite(both).all(axis=1)])

    def points(
        self,
        x: ArrayLike,
        y: ArrayLike,
        colour: str = GREY,
        label: str = "",
        shape: Shape = "round",
        size: float = 3.2,
        opacity: float = 0.65,
    ) -> None:
        """Of many dots that would hide each other, one is drawn."""
        centres = self.place(x, y)
        if len(centres) > 1000:
            cells = np.round(centres / (size / 2)) @ np.array([1, 10_000])
            centres = centres[np.sort(np.unique(cells, return_index=True)[1])]
        layers = LAYERS if opacity < 1 else 1
        self.marks += [_dots(centres[at::layers], colour, size, shape, opacity) for at in range(layers)]
        if label:
            self._legend[label] = _dots(np.array([[5.0, 0]]), colour, 4.5, shape)

    def line(
        self, x: ArrayLike, y: ArrayLike, colour: str = INK, label: str = "", dashed: bool = False, width: float = 1.2
    ) -> None:
        points = self.place(x, y)
        if len(points) > 500:  # only the points at which it has visibly moved on
            moves = np.asarray(np.diff(np.round(2 * points), axis=0).any(axis=1))
            points = points[np.r_[True, moves[:-1], True]]
        self.marks.append(Lines(points[None], colour, width, dashed=dashed))
        if label:
            self._legend[label] = Lines(_segments(0, 0, 10, 0), colour, width, dashed=dashed)

    def steps(self, x: ArrayLike, y: ArrayLike, colour: str = INK, label: str = "", dashed: bool = False) -> None:
        """Each height holds until the next x."""
        self.line(np.repeat(x, 2)[1:], np.repeat(y, 2)[:-1], colour, label, dashed)

    def guide(self, x: float | None = None, y: float | None = None) -> None:
        """A dashed line at one x or one y; without either, where they are equal."""
        across, up = [self.x.low, self.x.high], [self.y.low, self.y.high]
        if x is None and y is None:
            across = up = [max(across[0], up[0]), min(across[1], up[1])]
        self.line(across if x is None else x, up if y is None else y, GREY, dashed=True, width=0.7)

    def segments(
        self, x0: ArrayLike, y0: ArrayLike, x1: ArrayLike, y1: ArrayLike, colour: str = INK, width: float = 1.2
    ) -> None:
        ends = _segments(x0, y0, x1, y1)
        ends = ends[np.isfinite(ends).all(axis=(1, 2))]
        self.marks.append(Lines(self.place(*ends.reshape(-1, 2).T).reshape(-1, 2, 2), colour, width))

    def band(
        self, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str = GREY, label: str = "", opacity: float = 0.2
    ) -> None:
        outline = np.vstack([self.place(x, low), self.place(x, high)[::-1]])
        self.marks.append(Lines(outline[None], colour, 0, opacity))
        if label:
            self._legend[label] = Lines(_segments(1, 0, 9, 0), colour, 7, opacity)

    def name_points(self, x: Array, y: Array, names: Sequence[str], most: int) -> None:
        """In the order given, each beside its point if there is room."""
        taken: list[tuple[float, float, float]] = []
        for (across, up), name in zip(self.place(x, y).tolist(), names, strict=True):
            width = text_width(name := short(name, 14), 7)
            for left in (across + 3, across - 3 - width):
                clear = all(
                    abs(up - at) > 7 or left > stop + 2 or left + width < start - 2 for start, stop, at in taken
                )
                if clear and left > 1 and left + width < self.width + 25 and len(taken) < most:
                    taken.append((left, left + width, up))
                    self.marks.append(Text(name, left, up, size=7))
                    break

    def row_below(self, title: str, cells: Sequence[str] = (), colour: str = INK) -> None:
        """A row of a table under the chart, with a cell for each tick. One without cells is a heading."""
        self.bottom += LINE_HEIGHT
        self.marks.append(Text(title, self.left - 22, self.bottom, size=7.5, colour=colour, bold=not cells))
        for x, cell in zip(self.width * self.x.share(list(self.x.ticks)), cells, strict=False):
            self.marks.append(Text(cell, x, self.bottom, "middle", 7.5))

    def _legend_marks(self) -> list[Mark]:
        """Above the chart, where it hides no data."""
        places, x, row = [], 0.0, 0
        for label in self._legend:
            width = 13 + text_width(short(label), 7.5)
            x, row = (0, row + 1) if x and x + width > self.width + 10 else (x, row)
            places.append((x, row))
            x += width + 8
        marks: list[Mark] = [Text(short(self.legend_title, 56), 0, -8 - LINE_HEIGHT * (row + 1), size=7.5)]
        for (label, sample), (x, own) in zip(self._legend.items(), places, strict=True):
            y = -8 - LINE_HEIGHT * (row - own)
            marks += [sample._replace(points=sample.points + np.array([x, y])), Text(short(label), x + 13, y, size=7.5)]
        return marks

    def picture(self, name: str, title: str, caption: str = "") -> Picture:
        return Picture(name, title, caption, [*self.marks, *self._legend_marks()])


class Row(NamedTuple):
    """Of a forest plot. One without `numbers` and `cells` is a heading."""

    label: str
    numbers: tuple[float, float, float] | None = None  # the estimate and its interval, along the axis
    cells: Sequence[str] = ()
    colour: str = INK
    weight: float = math.nan  # its share, which the square's area shows
    is_summary: bool = False  # drawn as a diamond


FOREST_WIDTH, ROW_HEIGHT, GAP = 120, 11.5, 9


def _interval_marks(row: Row, axis: Axis, y: float) -> list[Mark]:
    """An arrow shows that the interval goes on beyond the axis."""
    if row.numbers is None or math.isnan(row.numbers[0]):
        return []
    centre, low, high = FOREST_WIDTH * axis.share(row.numbers)
    marks: list[Mark] = [Lines(_segments(low, y, high, y), row.colour, 1)]
    if row.is_summary:
        marks = [Lines(np.array([[[low, y], [centre, y - 4], [high, y], [centre, y + 4]]]), row.colour, 0)]
    elif axis.low <= row.numbers[0] <= axis.high:
        size = 4.5 if math.isnan(row.weight) else 2 + 7 * math.sqrt(row.weight)
        marks.append(_dots(np.array([[centre, y]]), row.colour, size, "square"))
    for tip, back, beyond in ((low, 4, row.numbers[1] < axis.low), (high, -4, row.numbers[2] > axis.high)):
        marks += [Lines(np.array([[[tip + back, y - 2.5], [tip, y], [tip + back, y + 2.5]]]), row.colour)] * int(beyond)
    return marks


def forest(rows: Sequence[Row], axis: Axis, headings: Sequence[str], null: float = 0) -> list[Mark]:
    """A table with an interval in each row. `headings` are those of the cells, and `null` is where no effect lies."""
    heights = ROW_HEIGHT * np.cumsum([1 + 0.4 * (at > 0 and not row.cells) for at, row in enumerate(rows)])
    bottom, guide = heights[-1] + ROW_HEIGHT * 0.7, FOREST_WIDTH * axis.share(null)
    grid = FOREST_WIDTH * axis.share(list(axis.ticks))
    marks: list[Mark] = [
        Lines(_segments(grid, 5, grid, bottom), GRID, 0.7),
        Lines(_segments(guide, 5, guide, bottom), GREY, 0.8, dashed=True),
        *_lower_axis(axis, FOREST_WIDTH, bottom)[0],
    ]
    labels = [
        Text(short(row.label, 44 if row.cells else 70), 0, y, bold=row.is_summary or not row.cells)
        for row, y in zip(rows, heights, strict=True)
    ]
    left = -GAP - max(label.width for label, row in zip(labels, rows, strict=True) if row.cells or row.numbers)
    for label, row in zip(labels, rows, strict=True):
        # A heading may run across the plot, and clears the grid behind it.
        behind = [] if row.cells else [Lines(_segments(left, label.y, left + label.width + 2, label.y), "#FFFFFF", 9)]
        marks += [*behind, label._replace(x=left)]
    for row, y in zip(rows, heights, strict=True):
        marks += _interval_marks(row, axis, y)
    x: float = FOREST_WIDTH
    for at, heading in enumerate(headings):
        filled = [(row, y) for row, y in zip(rows, heights, strict=True) if row.cells[at:] and row.cells[at]]
        cells = [Text(row.cells[at], 0, y, bold=row.is_summary) for row, y in filled]
        if cells:
            cells.append(Text(heading, 0, 0, size=7.5, colour=GREY))
            anchor: Anchor = "start" if not any(cell.text[:1] in "+-0123456789" for cell in cells[:-1]) else "end"
            width = max(cell.width for cell in cells)
            marks += [cell._replace(x=x + GAP + width * (anchor == "end"), anchor=anchor) for cell in cells]
            x += GAP + width
    return marks
