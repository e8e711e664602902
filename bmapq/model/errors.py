"""What goes wrong: bad input, a refusal to answer, or something worth a warning."""

import difflib
from collections.abc import Iterable


class BmapqError(Exception):
    """The base of every error that bmapq raises on purpose."""


class BmapqWarning(UserWarning):
    """Input was repaired, or a result needs care."""


class InputError(BmapqError, ValueError):
    """Input that cannot be used: `problem` says what to mend, and `key` where."""

    def __init__(self, problem: str, key: str = "") -> None:
        super().__init__(problem, key)
        self.problem = problem
        self.key = key

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}" if self.key else self.problem


class NoAnswerError(BmapqError):
    """The input is sound, but the number asked for does not exist or cannot be had."""


class UnstableError(NoAnswerError):
    """The queue grows without bound, so it has no steady state."""

    def __init__(self, load: float) -> None:
        super().__init__(load)
        self.load = load

    def __str__(self) -> str:
        return (
            f"the queue is unstable: its load is {self.load:.6g}, and a steady state needs a load "
            "below 1. Lower the load, add servers or a buffer, or ask for a transient metric."
        )


class TinyTailError(NoAnswerError):
    """A tail that is known only to lie below `bound`."""

    def __init__(self, metric: str, bound: float) -> None:
        super().__init__(metric, bound)
        self.metric, self.bound = metric, bound

    def __str__(self) -> str:
        return (
            f"{self.metric} is below {self.bound:.1e}, too small for inversion to give its digits"
        )


def did_you_mean(word: str, options: Iterable[str]) -> str:
    """A sentence that offers the closest of `options`, or all of them if none is close."""
    choices = list(options)
    close = difflib.get_close_matches(str(word)[:100].lower(), choices, n=1)
    return f"Did you mean {close[0]!r}?" if close else f"Choose from: {', '.join(choices)}."
