"""The former home of the page's shell; see `reports`."""

from bmapq.validation.reports.document import printable
from bmapq.validation.reports.html import inline_svg, render
from bmapq.validation.reports.style import BLUE, GREY, INK, VERDICT_COLOURS, new_figure

__all__ = [
    "BLUE", "GREY", "INK", "VERDICT_COLOURS", "inline_svg", "new_figure", "printable", "render",
]  # fmt: skip
