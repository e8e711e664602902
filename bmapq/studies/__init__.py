"""Questions that take many solves or simulations. A scenario comes in, and a result goes out
that prints, tabulates, plots and writes its own report.

    points/       one setting of a scenario's keys, and its metrics: read this first
    sweeping/     `sweep`: metrics over a grid of settings
    sizing/       `size`: the least or the cheapest setting that meets goals
    transients/   `transient`: metrics over time
    comparing/    `compare`: scenarios side by side
    reporting/    tables, figures and reports, for all of the above
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bmapq.studies.comparing import Comparison, compare
    from bmapq.studies.sizing import Sizing, size
    from bmapq.studies.sweeping import Sweep, sweep
    from bmapq.studies.transients import Transient, transient

__all__ = ["Comparison", "Sizing", "Sweep", "Transient", "compare", "size", "sweep", "transient"]

# No package shares a function's name: importing it would replace the function on this one.
_PACKAGES = {
    "Comparison": "comparing",
    "Sizing": "sizing",
    "Sweep": "sweeping",
    "Transient": "transients",
    "compare": "comparing",
    "size": "sizing",
    "sweep": "sweeping",
    "transient": "transients",
}


def __getattr__(name: str) -> Any:
    if name not in _PACKAGES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_PACKAGES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
