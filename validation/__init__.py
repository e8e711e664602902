"""A scenario in; a verdict out, on whether the independent answers to it agree.

Read `validating.py` first. Its `cross_check` takes five steps, each once and each in its own file:

    request   the arguments, checked
    plan      what to test, with every value that needs no simulation: the solver's, the papers'
              and the user's; where the solver has none, a Markov twin of the model (`twin.py`)
    run       the simulations, each for as long as its verdicts need
    verdict   the plan's values judged by the runs, under the rules in `verdicts/`
    report    the result, which `reports/` writes as text and files

Names are imported on first use, so that `reports` alone loads no solver or simulator.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bmapq.validation.report import Report, Suite
    from bmapq.validation.validating import validate, validate_all
    from bmapq.validation.verdicts.check import Check

__all__ = ["Check", "Report", "Suite", "validate", "validate_all"]

_HOMES = {
    "Check": "verdicts.check",
    "Report": "report",
    "Suite": "report",
    "validate": "validating",
    "validate_all": "validating",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
