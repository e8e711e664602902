"""Regression tests in one line."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from os import PathLike

    from bmapq.files import Scenario
    from bmapq.model import Queue
    from bmapq.validation import Report
    from bmapq.validation.verdicts.claims import Expected

__all__ = ["assert_agrees"]


def assert_agrees(
    queue: Queue | Scenario | str | PathLike[str],
    metrics: Iterable[str] | None = None,
    *,
    expected: Expected | None = None,
    seed: int = 0,
    allow_inconclusive: bool = False,
    simulate: bool = True,
    **options: Any,
) -> Report:
    """Validate `queue`, and raise `AssertionError` with the table unless the verdict is "agree".

    Parameters
    ----------
    queue, metrics, expected, **options
        As for `bmapq.validate`.
    seed : int
        Fixed by default, so that the test repeats.
    allow_inconclusive : bool
        If true, only "disagree" fails.
    simulate : bool
        If false, the solver alone judges your values, which takes milliseconds.

    Returns
    -------
    Report

    Examples
    --------
    >>> import bmapq
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1.0))
    >>> formula = {"customers.mean": lambda queue: queue.load / (1 - queue.load)}
    >>> assert_agrees(queue, expected=formula, simulate=False).verdict
    'agree'
    """
    __tracebackhide__ = True
    from bmapq.validation import validate

    report = validate(queue, metrics, expected=expected, seed=seed, simulate=simulate, **options)
    if report.verdict == "disagree" or not (report.verdict == "agree" or allow_inconclusive):
        raise AssertionError(str(report))
    return report
