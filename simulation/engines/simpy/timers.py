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
        self.slack = slack
        self.pending: dict[Timer, None] = {}

    def attach(self, env: simpy.Environment) -> None:
        """Carry on in this environment."""
        self.env = env
        self.due: list[tuple[int, int, Timer]] = []
        self.rung, self.first_rung = 0, 0.0
        for timer in self.pending:
            self._arm(timer)

    def detach(self) -> None:
        """Leave the environment, so as to be pickled. Its present time becomes time 0."""
        for timer in self.pending:
            timer.when -= self.env.now
        del self.env

    def set(self, delay: float, rank: int, action: Callable[[Any], None], subject: Any) -> Timer:
        timer = Timer(self.env.now + delay, rank, action, subject)
        self.pending[timer] = None
        self._arm(timer)
        return timer

    def cancel(self, timer: Timer | None) -> None:
        if timer in self.pending:
            del self.pending[timer]

    def _arm(self, timer: Timer) -> None:
        self.env.timeout(max(timer.when - self.env.now, 0.0), timer).callbacks.append(self._ring)

    def _ring(self, timeout: Any) -> None:
        timer = timeout.value
        if timer in self.pending:
            self.rung += 1
            heappush(self.due, (timer.rank, self.rung, timer))
            if len(self.due) == 1:
                self.first_rung = self.env.now
                self._act(timeout)

    def _act(self, event: Any) -> None:
        """Run the first of the timers that are due, once all that are simultaneous have rung."""
        env = self.env
        following = env.peek()
        if following > self.first_rung + self.slack or self._has_waited(event, following):
            timer, following = heappop(self.due)[2], env.now
            if timer in self.pending:
                del self.pending[timer]
                timer.action(timer.subject)
        if self.due:
            env.timeout(following - env.now, (self.rung, following)).callbacks.append(self._act)

    def _has_waited(self, event: Any, following: float) -> bool:
        """Whether only others' events are left, such as a process that gives way in its turn."""
        return event.value == (self.rung, following)
