"""The look of every figure, and figures as PNG, SVG and PDF."""

from __future__ import annotations

import io
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from bmapq.files.output import figure_format, write_atomically
from bmapq.model import BmapqWarning
from bmapq.model.units import format_time, time_unit
from bmapq.validation.reports.document import Picture, printable

if TYPE_CHECKING:
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

INK = "#1c2430"
BLUE = "#1f66b0"
ORANGE = "#c4580a"
GREY = "#8a94a3"
VERDICT_COLOURS = {"agree": "#1b7a48", "disagree": "#c0302b", "inconclusive": "#a36300"}

_COLOURS = (BLUE, ORANGE, "#1b7a48", "#8046a8", "#0f7f8c", "#a3285f", INK)
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
_MARKERS = "os^DvPX*"
_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "text.parse_math": False,
}
_FONTS: Any = {"svg.fonttype": "none", "pdf.fonttype": 42}
_MISSING_GLYPH = re.compile(r"Glyph (\d+) |Matplotlib currently does not support")


def curve_style(index: int) -> dict[str, Any]:
    """Arguments of `plot` for curve number `index`: its colour, dashes and marker all differ."""
    return {
        "color": _COLOURS[index % len(_COLOURS)],
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 4,
    }


def label_times(axis: Axis) -> None:
    """Tick an axis that is in seconds at round times, all in one unit. Call it after plotting."""
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    name, length = time_unit(max(map(abs, axis.get_view_interval())))

    class RoundTimes(MaxNLocator):
        def tick_values(self, vmin: float, vmax: float) -> Any:
            return [tick * length for tick in super().tick_values(vmin / length, vmax / length)]

    if axis.get_scale() == "linear":
        axis.set_major_locator(RoundTimes("auto", steps=[1, 2, 3, 5, 10]))
        axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x / length:g} {name}" if x else "0"))
    else:
        axis.set_major_formatter(FuncFormatter(lambda x, _: format_time(x)))


def new_figure(width: float, height: float) -> Figure:
    """A figure, sized in inches, that belongs to no window and no global state."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def drawn(picture: Picture, size: tuple[float, float] | None = None) -> Figure:
    """The picture as a figure in the reports' style, whatever the user's own settings."""
    from matplotlib import style

    with style.context(["default", _SETTINGS]):
        figure = new_figure(*(size or picture.size))
        picture.draw(figure)
    return figure


def as_bytes(figure: Figure, kind: str, **options: Any) -> bytes:
    """The figure as "png", "svg" or "pdf". The options are those of `savefig`."""
    file = io.BytesIO()
    with _plain_text([figure], kind):
        figure.savefig(file, format=kind, dpi=150, **options)
    return file.getvalue()


def as_pages(figures: Sequence[Figure]) -> bytes:
    """One PDF file, with each figure on a page of its own size."""
    from matplotlib.backends.backend_pdf import PdfPages

    file = io.BytesIO()
    with _plain_text(figures, "pdf"), PdfPages(file) as pages:
        for figure in figures:
            pages.savefig(figure)
    return file.getvalue()


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write a matplotlib figure as PNG, SVG or PDF, according to the end of `path`."""
    write_atomically(path, as_bytes(figure, figure_format(path), bbox_inches="tight"))


@contextmanager
def _plain_text(figures: Sequence[Figure], kind: str) -> Iterator[None]:
    """Keep control codes out of the file, and speak once of characters that the font lacks.

    An SVG file holds its text as text, which the viewer draws in a font of its own.
    """
    import matplotlib
    from matplotlib.text import Text

    for figure in figures:
        for text in figure.findobj(Text):
            text.set_text(printable(text.get_text()).replace("\t", " ").replace("\r", ""))
    with warnings.catch_warnings(record=True) as caught, matplotlib.rc_context(_FONTS):
        warnings.simplefilter("always", UserWarning)
        yield
    missing = ""
    for each in caught:
        if not (glyph := _MISSING_GLYPH.match(str(each.message))):
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
        elif glyph[1] and chr(int(glyph[1])) not in missing:
            missing += chr(int(glyph[1]))
    if missing and kind != "svg":
        problem = f"the plot's font has no {missing[:20]}, so boxes stand in their place"
        warnings.warn(f"{problem}; a .svg file shows them", BmapqWarning, stacklevel=4)
