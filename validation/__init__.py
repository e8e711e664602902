"""Verdicts: exact values set against simulation, and reports to pass on.

Names are imported on first use, so that the report shell alone loads no solver or simulator.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bmapq.validation.crosscheck import validate, validate_all
    from bmapq.validation.report import Report, Suite
    from bmapq.validation.rule import Check

__all__ = ["Check", "Report", "Suite", "validate", "validate_all"]

_HOMES = dict(zip(__all__, ["rule", "report", "report", "crosscheck", "crosscheck"], strict=True))


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
