"""Figures of one panel each, as SVG, in Okabe and Ito's colours for colour-blind readers."""

import base64
import io
import re
import textwrap
import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sdaflow.common.arrays import Array

BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
GREY, INK = "#8A939B", "#222222"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, INK, GREY)
MARKERS = "os^Dv"
# More points than this are drawn as pixels, which keeps the file small.
VECTOR_POINTS = 400
LEFT, WIDTH = 0.18, 0.78
STYLE = {
    "font.size": 9,
    "font.family": ["sans-serif"],
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.handletextpad": 0.4,
    "svg.fonttype": "none",
    "svg.hashsalt": "sdaflow",
}


@dataclass(frozen=True)
class Picture:
    name: str
    title: str
    caption: str
    svg: bytes

    @property
    def uri(self) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(self.svg).decode()


def styled() -> AbstractContextManager[None]:
    return mpl.rc_context(STYLE)  # type: ignore[arg-type]


def short(text: str, width: int = 42) -> str:
    text = re.sub(r"[\x00-\x1f]", " ", text)
    return text if len(text) <= width else text[: width - 1] + "…"


def panel(x_label: str, y_label: str) -> Axes:
    """Fixed margins, as fitting them would double the drawing time."""
    axes = Figure(figsize=(4.1, 3.2)).add_axes((LEFT, 0.16, WIDTH, 0.76))
    axes.locator_params(nbins=6, steps=[1, 2, 5, 10])
    axes.set_xlabel(short(x_label, 52))
    axes.set_ylabel(short(y_label))
    return axes


def points(axes: Axes, x: Array, y: Array, colour: Any = BLUE, label: str | None = None, **style: object) -> None:
    chosen = {"marker": "o", "markersize": 3.5, "alpha": 0.6, "markeredgewidth": 0, "linestyle": ""} | style
    axes.plot(x, y, color=colour, label=label, rasterized=len(x) > VECTOR_POINTS, **chosen)  # type: ignore[arg-type]


def legend(axes: Axes, columns: int = 4) -> None:
    """Above the panel, where it hides no data."""
    rows = -(-len(axes.get_legend_handles_labels()[1]) // columns)
    axes.set_position((LEFT, 0.16, WIDTH, 0.8 - 0.045 * rows))
    axes.legend(
        loc="lower left",
        bbox_to_anchor=(-0.03, 0.99),
        ncols=columns,
        columnspacing=1,
        handlelength=1.2,
        borderpad=0.1,
        labelspacing=0.2,
    )


def name_ticks(axes: Axes, names: Sequence[str]) -> None:
    width, step = max(52 // len(names), 5), -(-len(names) // 10)
    labels = [
        "\n".join(textwrap.wrap(short(name.replace(" to ", "\N{EN DASH}"), 3 * width), width)[:3]) for name in names
    ]
    axes.set_xticks(range(0, len(names), step), labels[::step], fontsize=7.5)
    if any(label.count("\n") > 1 for label in labels):
        axes.set_position((LEFT, 0.22, WIDTH, 0.7))


def finish(axes: Axes, name: str, title: str, caption: str = "") -> Picture:
    file, figure = io.BytesIO(), axes.get_figure(root=True)
    assert figure is not None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the reader's own fonts draw the text
        figure.savefig(
            file, format="svg", dpi=200, metadata={"Date": None, "Creator": None, "Format": None, "Type": None}
        )
    return Picture(name, title, caption, file.getvalue())


def shades(count: int) -> list[tuple[float, float, float, float]]:
    """Ordered colours."""
    return [mpl.colormaps["viridis"](0.9 * at / max(count - 1, 1)) for at in range(count)]
