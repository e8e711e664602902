"""SimPy timeouts that can be cancelled, keep an order at ties, and outlive their environment."""

from collections.abc import Callable
from dataclasses import dataclass
from heapq import heappop, heappush
from typing import Any

import simpy


@dataclass(eq=False, slots=True)
class Timer:
    """`action(subject)` is due at `when`. Of simultaneous timers the lowest `rank` goes first."""

    when: float
    rank: int
    action: Callable[[Any], None]
    subject: Any


class Timers:
    """The pending timers of one model. Times closer than `slack` are simultaneous."""

    def __init__(self, slack: float) -> None:
        self.slack, self.armed = slack, 0
        self.pending: dict[Timer, None] = {}

    def attach(self, env: simpy.Environment) -> None:
        """Carry on in this environment."""
        self.env = env
        self.by_time: list[tuple[float, int, Timer]] = []
        self.due: list[tuple[int, int, Timer]] = []
        for timer in self.pending:
            self._arm(timer)

    def detach(self) -> None:
        """Leave the environment, so as to be pickled. Its present time becomes time 0."""
        for timer in self.pending:
            timer.when -= self.env.now
        del self.env, self.by_time, self.due

    def set(self, delay: float, rank: int, action: Callable[[Any], None], subject: Any) -> Timer:
        timer = Timer(self.env.now + delay, rank, action, subject)
        self.pending[timer] = None
        self._arm(timer)
        return timer

    def cancel(self, timer: Timer | None) -> None:
        if timer in self.pending:
            del self.pending[timer]

    def _arm(self, timer: Timer) -> None:
        self.armed += 1
        heappush(self.by_time, (timer.when, self.armed, timer))
        self.env.timeout(max(timer.when - self.env.now, 0.0), timer).callbacks.append(self._ring)

    def _ring(self, timeout: Any) -> None:
        """Run one timer: the first in rank of those that are due now."""
        rung, now = timeout.value, self.env.now
        if rung not in self.pending:
            return
        while self.by_time and self.by_time[0][0] <= now + self.slack:
            _, order, timer = heappop(self.by_time)
            if timer in self.pending:
                heappush(self.due, (timer.rank, order, timer))
        while (first := heappop(self.due)[2]) not in self.pending:
            pass
        if first is not rung:
            self.env.timeout(0, rung).callbacks.append(self._ring)
        del self.pending[first]
        first.action(first.subject)
