"""The limits of size, and the meter of work that enforces them."""

from bmapq.model import NoAnswerError

NEGLIGIBLE = 1e-18
"""The probability that may be dropped from the tail of one stage."""

MOST_JUMPS = 2_000_000
"""Jumps of the uniformized arrival process within one service, set-up or vacation."""

MOST_LEVELS = 200_000
"""Levels that the queue may reach."""

MOST_ENTRIES = 100_000_000
"""Numbers in one array or table."""

MOST_WORK = 4e11
"""Operations for one request: a few minutes."""

NOTICEABLE_WORK = 4e8
"""Operations from which digits beyond the promised ones are not worth waiting for."""

CALL = 20_000
"""What one NumPy call costs besides its arithmetic, in operations."""

STEP = 10 * CALL
"""The least that a step from one departure to the next costs."""


def require(size: float, limit: float, what: str) -> None:
    """Refuse a problem that needs more of something than its limit."""
    if size > limit:
        raise NoAnswerError(
            f"the exact transient needs about {size:.2g} {what}, and the limit is {limit:.2g}. "
            "Ask for an earlier time or index, or simulate."
        )


class Meter:
    """Counts operations, so that effort is capped in the same way on every machine."""

    def __init__(self) -> None:
        self.spent = 0.0

    def spend(self, operations: float) -> None:
        self.foresee(operations)
        self.spent += operations

    def foresee(self, operations: float) -> None:
        require(self.spent + operations, MOST_WORK, "operations")
