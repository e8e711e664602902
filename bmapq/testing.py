"""Regression tests in one line."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from os import PathLike

    from bmapq.files import Scenario
    from bmapq.model import Queue
    from bmapq.validation import Report

__all__ = ["assert_agrees"]


def assert_agrees(
    queue: Queue | Scenario | str | PathLike[str],
    metrics: Iterable[str] | None = None,
    *,
    expected: Mapping[str, float] | None = None,
    seed: int = 0,
    allow_inconclusive: bool = False,
    **options: Any,
) -> Report:
    """Validate `queue`, and raise `AssertionError` with the table unless the verdict is "agree".

    The seed is fixed, so that the test repeats. With `allow_inconclusive`, only "disagree"
    fails. The other arguments are those of `bmapq.validate`, whose report is returned.
    """
    __tracebackhide__ = True
    from bmapq.validation import validate

    report = validate(queue, metrics, expected=expected, seed=seed, **options)
    if report.verdict == "disagree" or not (report.verdict == "agree" or allow_inconclusive):
        raise AssertionError(str(report))
    return report
