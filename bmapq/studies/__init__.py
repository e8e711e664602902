"""Questions that take many solves or simulations: sweeps, sizing and transient curves."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bmapq.studies.sizing import Sizing, size
    from bmapq.studies.sweeping import Sweep, sweep
    from bmapq.studies.transients import transient

__all__ = ["Sizing", "Sweep", "size", "sweep", "transient"]

# No module shares a function's name: importing it would replace the function on this package.
_MODULES = {
    "Sizing": "sizing",
    "Sweep": "sweeping",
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
