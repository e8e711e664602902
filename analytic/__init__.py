"""The exact side: a `Queue` and the names of metrics come in, and numbers with errors go out.

Read `solution.py` first; it sends each metric to its method. For one server with any laws,
`embedded` holds the chain at departures, and `stationary`, `waiting`, `busy_period` and `transient`
build on it. `markov` solves pools, patience and schedules as one Markov chain. `linalg` and
`inversion` are the numerics, and `papers` holds the published formulas as a second route.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bmapq.analytic.papers import (
        arrival_process,
        ferrandiz,
        hofmann,
        lucantoni,
        map_d_1,
        shin_pearce,
    )
    from bmapq.analytic.solution import Solution, solve
    from bmapq.analytic.value import Value

__all__ = [
    "Solution",
    "Value",
    "arrival_process",
    "ferrandiz",
    "hofmann",
    "lucantoni",
    "map_d_1",
    "shin_pearce",
    "solve",
]

_HOME = {"Solution": "solution", "solve": "solution", "Value": "value"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in _HOME:
        globals()[name] = getattr(import_module(f"{__name__}.{_HOME[name]}"), name)
    else:
        globals()[name] = import_module(f"{__name__}.papers.{name}")
    return globals()[name]


def __dir__() -> list[str]:
    return __all__
