"""The papers' own formulas: a second, independent route to the general solver's numbers.

A `Queue` comes in. Each paper's package gives that paper's quantities under their own names, and
its metrics.py says which metrics follow from them. `by_formula` collects those for validation.

    comparison.py       `by_formula`: read this first
    ferrandiz/          set-ups, and vacations between services
    shin_pearce/        vacations that depend on the level
    hofmann/            arrivals that depend on the level, and buffers
    map_d_1/            the waits of the plain queue
    lucantoni/          transients of the plain queue, event by event
    arrival_process.py  descriptors of a BMAP
    common/             matrix functions, G and numerical inversion
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bmapq.analytic.papers.comparison import PaperValue, by_formula

__all__ = ["PaperValue", "by_formula"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.comparison"), name)
