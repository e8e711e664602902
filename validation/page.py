"""The shell of every HTML report: one self-contained page with inline styles and figures."""

from __future__ import annotations

import io
import re
from functools import cache
from itertools import count
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jinja2 import Environment
    from markupsafe import Markup
    from matplotlib.figure import Figure

INK = "#1c2430"
BLUE = "#1f66b0"
GREY = "#8a94a3"
VERDICT_COLOURS = {"agree": "#1b7a48", "disagree": "#c0302b", "inconclusive": "#a36300"}

_CONTROL_CODES = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_figure_numbers = count()


def printable(text: str) -> str:
    """Replace the characters that HTML, XML and terminals do not take as text."""
    return _CONTROL_CODES.sub("\N{REPLACEMENT CHARACTER}", text)


def render(template: str, **values: object) -> str:
    """Fill a Jinja template that extends "page.html". Every value is escaped."""
    return printable(_environment().from_string(template).render(**values))


def new_figure(width: float, height: float) -> Figure:
    """A figure, sized in inches, that belongs to no window and no global state."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def inline_svg(figure: Figure, description: str) -> Markup:
    """The figure as an <svg> element; `description` is what a screen reader says of it."""
    import matplotlib
    from markupsafe import Markup

    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    drawing = io.StringIO()
    # All figures of a page share one namespace of ids, so each gets a salt of its own.
    settings = {"svg.fonttype": "none", "svg.hashsalt": str(next(_figure_numbers))}
    with matplotlib.rc_context(settings):  # type: ignore[arg-type]
        no_metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(drawing, format="svg", metadata=no_metadata)
    attributes, body = drawing.getvalue().split("<svg", 1)[1].split(">", 1)
    view_box = re.findall(r'viewBox="([^"]*)"', attributes)[0]
    body = re.sub(r'<g id="[^"]*"', "<g", body)
    opening = Markup('<svg viewBox="{}" role="img" aria-label="{}">').format(view_box, description)
    return opening + Markup(body)


@cache
def _environment() -> Environment:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    return Environment(
        loader=PackageLoader("bmapq.validation", "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
