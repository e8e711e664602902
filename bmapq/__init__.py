"""Exact and simulated answers for queues under bursty traffic, and whether they agree.

Names are imported on first use, so that importing the package costs next to nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bmapq.analytic import solve as solve
    from bmapq.files import Scenario as Scenario
    from bmapq.files import load as load
    from bmapq.files import save as save
    from bmapq.model import *  # noqa: F403
    from bmapq.simulation import replay as replay
    from bmapq.simulation import simulate as simulate
    from bmapq.studies import compare as compare
    from bmapq.studies import size as size
    from bmapq.studies import sweep as sweep
    from bmapq.studies import transient as transient
    from bmapq.traces import fit as fit
    from bmapq.traces import read_trace as read_trace
    from bmapq.validation import validate as validate

__version__ = "0.2.0"

_EXPORTS = {
    "analytic": "solve",
    "simulation": "simulate replay",
    "validation": "validate",
    "files": "Scenario load save",
    "studies": "compare size sweep transient",
    "traces": "fit read_trace",
    "model": """
        Queue Buffer Change Cost Idle Schedule Servers Setup Start Vacation
        BMAP IPP MMPP Batched Bursty Poisson Renewal Scaled Superposition
        Deterministic Empirical Erlang Exponential Gamma Hyperexponential Lognormal Mixture
        Pareto PhaseType RandomSum Sum Uniform Weibull
        BmapqError BmapqWarning InputError NoAnswerError UnstableError
    """,
}
_HOME = {name: package for package, names in _EXPORTS.items() for name in names.split()}

__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name in _HOME:
        globals()[name] = getattr(import_module(f"bmapq.{_HOME[name]}"), name)
        return globals()[name]
    if name in (*_EXPORTS, "testing"):
        return import_module(f"bmapq.{name}")
    raise AttributeError(f"module 'bmapq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_EXPORTS, "testing"]
