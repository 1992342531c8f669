"""A picture is a list of lines and texts, which is written as SVG for the page and as PDF for a manuscript.

A report has a plot for every finding, each in two formats. A general plotting library would spend longer on them
than a small study spends on its statistics. Coordinates are in points, with y running down the page.
"""

import base64
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from html import escape
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from reportlab.pdfbase import cidfonts, pdfmetrics
from reportlab.pdfgen.canvas import Canvas

from sdaflow.common.arrays import Array
from sdaflow.io.files import whole_file

INK = "#222222"
MARGIN, PIXELS_PER_POINT = 4, 1.45
DASH = (3.5, 2.5)
# From a text's middle down to its baseline, and up or down to its edge, as shares of its size.
BASELINE, HALF_HEIGHT = 0.35, 0.6
_BEFORE_ANCHOR = {"start": 0.0, "middle": 0.5, "end": 1.0}
_UNPRINTABLE = re.compile(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
Anchor = Literal["start", "middle", "end"]


class Lines(NamedTuple):
    """Polylines of one style. A line of no length with a round or a square `cap` is a dot."""

    points: Array  # lines x points x 2
    colour: str = INK
    width: float = 1  # 0 fills them instead
    opacity: float = 1
    dashed: bool = False
    cap: Literal["butt", "round", "square"] = "butt"


class Text(NamedTuple):
    text: str
    x: float
    y: float  # of its middle
    anchor: Anchor = "start"
    size: float = 8
    colour: str = INK
    bold: bool = False
    upright: bool = False  # it reads from the bottom up

    @property
    def width(self) -> float:
        return text_width(self.text, self.size, self.bold)


Mark = Lines | Text


@cache
def _font(text: str, bold: bool) -> str:
    """Helvetica and its Greek companion, or else a PDF reader's own font for Cyrillic and East Asian letters."""
    font = pdfmetrics.getFont("Helvetica-Bold" if bold else "Helvetica")
    if all(part.fontName != "ZapfDingbats" for part, _ in pdfmetrics.unicode2T1(text, [font, *font.substitutionFonts])):
        return str(font.fontName)
    pdfmetrics.registerFont(cidfonts.UnicodeCIDFont("STSong-Light"))
    return "STSong-Light"


def text_width(text: str, size: float = 8, bold: bool = False) -> float:
    text = _UNPRINTABLE.sub(" ", text)
    return float(pdfmetrics.stringWidth(text, _font(text, bold), size))


def _corners(mark: Mark) -> Array:
    if isinstance(mark, Lines):
        points, reach = mark.points.reshape(-1, 2), mark.width / 2 * (mark.cap != "butt")
        return np.array([points.min(axis=0) - reach, points.max(axis=0) + reach])
    along = (np.array([0, 1]) - _BEFORE_ANCHOR[mark.anchor]) * mark.width
    across = np.array([-HALF_HEIGHT, HALF_HEIGHT]) * mark.size
    return np.column_stack([across, -along] if mark.upright else [along, across]) + np.array([mark.x, mark.y])


def _path(lines: Lines, move: str, draw: str) -> str:
    """`move` and `draw` are the format's own commands. A dot gets a little length, which some readers need."""
    points = lines.points if lines.points.shape[1] > 1 else np.hstack([lines.points, lines.points + np.array([0.1, 0])])
    template = (move + draw * (points.shape[1] - 1)) * len(points)
    return template % tuple(points.ravel().tolist())


def _svg_element(mark: Mark) -> str:
    if isinstance(mark, Text):
        style = f' text-anchor="{mark.anchor}"' * (mark.anchor != "start") + ' font-weight="bold"' * mark.bold
        style += f' transform="rotate(-90 {mark.x:.1f} {mark.y:.1f})"' * mark.upright
        # With its length given, a text takes the same room in whatever font the reader has.
        return (
            f'<text x="{mark.x:.1f}" y="{mark.y + BASELINE * mark.size:.1f}" font-size="{mark.size:g}" '
            f'fill="{mark.colour}" textLength="{mark.width:.1f}" lengthAdjust="spacingAndGlyphs"{style}>'
            f"{escape(mark.text, quote=False)}</text>"
        )
    style = f'fill="{mark.colour}"'
    if mark.width:
        style = f'fill="none" stroke="{mark.colour}" stroke-width="{mark.width:.3g}" stroke-linecap="{mark.cap}"'
    style += f' opacity="{mark.opacity:g}"' * (mark.opacity < 1)
    style += f' stroke-dasharray="{DASH[0]} {DASH[1]}"' * mark.dashed
    return f'<path {style} d="{_path(mark, "M%.1f %.1f", " %.1f %.1f")}"/>'


def _draw_in_pdf(canvas: Canvas, mark: Mark) -> None:
    """In the format's own operators where they are plain, which is several times as fast as a call for each."""
    colour = "{:.3f} {:.3f} {:.3f}".format(*(channel / 255 for channel in bytes.fromhex(mark.colour[1:])))
    canvas.saveState()
    if isinstance(mark, Text):
        turn, back = "0 -1 -1 0" if mark.upright else "1 0 0 -1", -_BEFORE_ANCHOR[mark.anchor] * mark.width
        canvas.addLiteral(
            f"{colour} rg {turn} {mark.x:.1f} {mark.y:.1f} cm 1 0 0 1 {back:.1f} {-BASELINE * mark.size:.1f} cm"
        )
        canvas.setFont(_font(mark.text, mark.bold), mark.size)
        canvas.drawString(0, 0, mark.text)
    else:
        if mark.opacity < 1:
            (canvas.setStrokeAlpha if mark.width else canvas.setFillAlpha)(mark.opacity)
        cap, dash = ("butt", "round", "square").index(mark.cap), f"{DASH[0]} {DASH[1]}" * mark.dashed
        style = f"{colour} RG {colour} rg {mark.width:.3f} w {cap} J 1 j [{dash}] 0 d "
        canvas.addLiteral(style + _path(mark, "%.1f %.1f m ", "%.1f %.1f l ") + ("S" if mark.width else "f"))
    canvas.restoreState()


@dataclass(frozen=True)
class Picture:
    """It is as large as its marks need. The page prints the title and the caption; the files hold neither."""

    name: str  # of its files
    title: str
    caption: str
    marks: Sequence[Mark]

    @cached_property
    def _drawn(self) -> list[Mark]:
        kept = [mark for mark in self.marks if (mark.text if isinstance(mark, Text) else mark.points.size)]
        return [it._replace(text=_UNPRINTABLE.sub(" ", it.text)) if isinstance(it, Text) else it for it in kept]

    @cached_property
    def box(self) -> tuple[int, int, int, int]:
        """Its left and top edge, its width and its height."""
        corners = np.vstack([_corners(mark) for mark in self._drawn])
        start, stop = np.floor(corners.min(axis=0) - MARGIN), np.ceil(corners.max(axis=0) + MARGIN)
        left, top, width, height = map(int, (*start, *(stop - start)))
        return left, top, width, height

    @property
    def pixels(self) -> tuple[int, int]:
        """Its size on the page."""
        return round(self.box[2] * PIXELS_PER_POINT), round(self.box[3] * PIXELS_PER_POINT)

    @cached_property
    def svg(self) -> bytes:
        left, top, width, height = self.box
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}pt" height="{height}pt" '
            f'viewBox="{left} {top} {width} {height}" font-family="Helvetica, Arial, sans-serif" '
            f'stroke-linejoin="round">\n' + "\n".join(map(_svg_element, self._drawn)) + "\n</svg>\n"
        ).encode()

    @property
    def uri(self) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(self.svg).decode()

    @property
    def pdf(self) -> bytes:
        (left, top, width, height), file = self.box, io.BytesIO()
        canvas = Canvas(file, (width, height), invariant=True, pageCompression=False)
        canvas.setTitle(_UNPRINTABLE.sub(" ", self.title))
        canvas.transform(1, 0, 0, -1, -left, top + height)
        for mark in self._drawn:
            _draw_in_pdf(canvas, mark)
        canvas.save()
        return file.getvalue()


def save_pictures(pictures: Iterable[Picture], folder: Path) -> None:
    """Write each as `<name>.svg` and `<name>.pdf`."""
    for picture in pictures:
        for ending, content in {"svg": picture.svg, "pdf": picture.pdf}.items():
            with whole_file(folder / f"{picture.name}.{ending}") as file:
                file.write(content)
