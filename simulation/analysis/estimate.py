"""One simulated value, with its interval."""

import math
import numbers
from dataclasses import dataclass, field

from bmapq.model import InputError
from bmapq.simulation.analysis.intervals import Interval


def check_confidence(confidence: float) -> float:
    if not isinstance(confidence, numbers.Real) or not 0 < confidence < 1:
        problem = f"must lie strictly between 0 and 1, as in 0.95, not {confidence!r}"
        raise InputError(problem, "confidence")
    return float(confidence)


@dataclass(frozen=True)
class Estimate:
    """A simulated value: `low` and `high` bound the true one with probability `confidence`.

    Attributes
    ----------
    estimate, low, high, standard_error, confidence : float
    exact : bool
        The value follows from the model's structure, or from a replay in which nothing is random.
    reason : str or None
        Why the interval is not to be taken at its word, and what would help.
    trouble : str or None
        The same in a word: "short", "rare", "constant" or "heavy".

    Examples
    --------
    >>> import bmapq
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1.0))
    >>> wait = bmapq.simulate(queue, "wait.mean", seed=1, customers=100_000)["wait.mean"]
    >>> low, high = wait.interval(0.999)
    >>> low < wait.low < wait.estimate < wait.high < high, wait.trouble
    (True, None)
    """

    estimate: float
    low: float
    high: float
    standard_error: float
    confidence: float
    exact: bool
    trouble: str | None
    reason: str | None
    _interval: Interval = field(repr=False, compare=False)

    def interval(self, confidence: float) -> tuple[float, float]:
        """The interval at another confidence. It need not be symmetric about the estimate."""
        low, high = self._interval((1 - check_confidence(confidence)) / 2)
        return min(low, self.estimate), max(high, self.estimate)

    def __str__(self) -> str:
        if self.exact:
            return f"{self.estimate:.6g} (exact)"
        size, width = max(self.high, -self.low), self.high - self.low
        narrowness = size / width if 0 < width < math.inf else 1
        form = f".{max(6, 2 + math.ceil(math.log10(narrowness)))}g"
        text = f"{self.estimate:{form}} [{self.low:{form}}, {self.high:{form}}]"
        return f"{text} ({self.reason})" if self.reason else text
