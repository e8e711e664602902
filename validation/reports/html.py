"""A document as one self-contained page, with no scripts, or as the output of a notebook's cell."""

from __future__ import annotations

import re
from functools import cache
from itertools import count, groupby
from typing import TYPE_CHECKING

from bmapq.validation.reports.document import VERDICTS, Document, Picture, printable
from bmapq.validation.reports.style import VERDICT_COLOURS, as_bytes, drawn

if TYPE_CHECKING:
    from jinja2 import Environment
    from markupsafe import Markup
    from matplotlib.figure import Figure

PHONE_WIDTH = 4.2
"""In inches: a figure that is no wider can be read when it is scaled to fit a phone."""

_figure_numbers = count()


def html_page(document: Document) -> str:
    return render(
        '{% extends "document.html" %}',
        title=document.title,
        document=document,
        groups=[(kind.__name__, list(run)) for kind, run in groupby(document.blocks, type)],
        drawings=_drawings,
        verdicts=VERDICTS,
    )


def notebook_html(document: Document) -> str:
    """The document's paragraphs and tables, in the notebook's own style."""
    blocks = [(type(block).__name__, block) for block in document.blocks]
    template = '{% include "notebook.html" %}'
    return render(template, document=document, blocks=blocks, colours=VERDICT_COLOURS)


def render(template: str, **values: object) -> str:
    """Fill a Jinja template, in which every value is escaped."""
    return printable(_environment().from_string(template).render(**values))


def inline_svg(figure: Figure, description: str) -> Markup:
    """The figure as an <svg> element; `description` is what a screen reader says of it."""
    import matplotlib
    from markupsafe import Markup

    # All figures of a page share one namespace of ids, so each gets a salt of its own.
    with matplotlib.rc_context({"svg.hashsalt": str(next(_figure_numbers))}):
        no_metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        drawing = as_bytes(figure, "svg", metadata=no_metadata).decode()
    attributes, body = drawing.split("<svg", 1)[1].split(">", 1)
    view_box = re.findall(r'viewBox="([^"]*)"', attributes)[0]
    body = re.sub(r'<g id="[^"]*"', "<g", body)
    opening = Markup('<svg viewBox="{}" role="img" aria-label="{}">').format(view_box, description)
    return opening + Markup(body)


def _drawings(picture: Picture) -> list[Markup]:
    """The picture at its own size, and again for a phone if that is too wide."""
    width, height = picture.size
    sizes = [picture.size, *([(PHONE_WIDTH, height)] if width > 1.2 * PHONE_WIDTH else [])]
    return [inline_svg(drawn(picture, size), picture.description) for size in sizes]


@cache
def _environment() -> Environment:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    return Environment(
        loader=PackageLoader("bmapq.validation.reports", "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
