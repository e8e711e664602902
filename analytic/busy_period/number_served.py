"""The number served in a busy period."""

import math
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial

from bmapq.analytic.busy_period.transform import NO_SERIES, busy_moment, served_pgf
from bmapq.analytic.distribution import CountDistribution, Estimates
from bmapq.analytic.embedded.counting import Tail, counting_generator
from bmapq.analytic.embedded.idle_period import IdlePeriod
from bmapq.analytic.embedded.stages import Stages
from bmapq.analytic.stationary.equilibrium import after_vacation
from bmapq.analytic.stationary.steady_state import SteadyState, to_relative_accuracy
from bmapq.analytic.value import Value
from bmapq.model import NoAnswerError
from bmapq.model.flow import DEFAULT_FLOOR

MOST_SERVED = 8192


class BusyPeriodCount(CountDistribution):
    """How many are served in a busy period. Probabilities come from stepping the departures."""

    def __init__(self, steady: SteadyState) -> None:
        super().__init__("busy_period_customers")
        self._steady = steady
        self._known: dict[float, tuple[np.ndarray, float]] = {}

    def _is_finite(self, order: int) -> bool:
        return order < self._steady.tail_index or not self._steady.unbounded

    def _moment(self, order: int) -> float:
        return busy_moment(self._steady, order, of_length=False)

    def _pgf(self, z: np.ndarray) -> np.ndarray:
        return np.array([point and served_pgf(self._steady, point) for point in z.tolist()])

    def _up_to(self, count: float, floor: float, least: float = 0.0) -> tuple[np.ndarray, float]:
        """The pmf up to `count`, or until less than `least` remains; and what remains."""
        pmf, rest = self._known.get(floor, (np.zeros(1), 1.0))
        while len(pmf) <= count and rest > (enough := max(least, floor * 1e-6, 1e-308)):
            # A count past the limit can be answered only if the distribution ends early.
            hopeless = count > MOST_SERVED and len(pmf) > 64 and self._past_the_limit > enough
            if hopeless or len(pmf) > (1024 if MOST_SERVED < count < math.inf else MOST_SERVED):
                raise NoAnswerError(
                    f"this needs busy periods past the limit of {MOST_SERVED:,} customers; their "
                    "moments are not affected"
                )
            steps = max(32, 1 << int(min(count, 2 * len(pmf), MOST_SERVED - 1)).bit_length())
            pmf, rest = self._known[floor] = self._step(steps, floor)
        return pmf, rest

    @cached_property
    def _past_the_limit(self) -> float:
        """A lower bound on P(N > n) for the limit n, from a few values of the generating function.

        With U = exp(-N / n) and u = 1 / e, (1 - U)^7 (u - U) / u is positive only if N > n, and is
        never above 1.
        """
        powers = polynomial.polyfromroots([*[1] * 7, 1 / math.e]) * math.e
        means = self.pgf(np.exp(-np.arange(len(powers)) / MOST_SERVED))
        return float(powers @ means) - 1e-9  # Less what rounding may have added.

    def _step(self, count: int, floor: float) -> tuple[np.ndarray, float]:
        """Nobody returns from above `count` in that many services, so the levels may end there."""
        queue, m = self._steady.queue, self._steady.queue.phases
        top = max(queue.homogeneous_from, count + 1)
        tail = None if (queue.capacity or math.inf) <= top else Tail(top, np.eye(m), NO_SERIES)
        if tail and queue.buffer and queue.buffer.rejection == "complete":
            tail = None
        stages = Stages(queue, counting_generator(queue, tail), floor=floor)
        starts = self._steady.solve().emptied[None] @ IdlePeriod(stages).starts["service"]
        pmf, left = np.zeros(count + 1), np.zeros_like(starts)
        for served in range(1, count + 1):
            ends = stages.service[0].apply(starts)
            pmf[served], left[0, m:-m] = ends[0, m : 2 * m].sum(), ends[0, 2 * m :]
            left[left < floor * 1e-15] = 0
            starts = after_vacation(stages, left)
        return pmf, float(left.sum())

    def _inside(self, statistic: str, x: np.ndarray) -> Estimates:
        possible = (
            (x >= 1) & (x % 1 == 0) if statistic == "pmf" else (x >= 1) | (statistic == "tail")
        )
        asked, values = x[possible], np.zeros(len(x))
        values[possible] = to_relative_accuracy(
            lambda floor: self._read_off(
                statistic, asked, *self._up_to(asked.max(initial=0), floor)
            )
        )
        return values, None

    def _quantile(self, below: float, above: float) -> Value:
        floor = DEFAULT_FLOOR if min(below, above) > 1e-12 else 1e-305
        return self._first_reaching(below, above, *self._up_to(math.inf, floor, above))
