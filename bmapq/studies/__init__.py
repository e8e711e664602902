"""Questions that take many solves or simulations: sweeps, sizing and transient curves."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bmapq.studies.sizing import size
    from bmapq.studies.sizing_result import Sizing
    from bmapq.studies.sweep_result import Sweep
    from bmapq.studies.sweeping import sweep
    from bmapq.studies.transient_result import Transient
    from bmapq.studies.transients import transient

__all__ = ["Sizing", "Sweep", "Transient", "size", "sweep", "transient"]

# No module shares a function's name: importing it would replace the function on this package.
_MODULES = {
    "Sizing": "sizing_result",
    "Sweep": "sweep_result",
    "Transient": "transient_result",
    "size": "sizing",
    "sweep": "sweeping",
    "transient": "transients",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
