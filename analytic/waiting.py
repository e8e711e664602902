"""The wait, the sojourn and the workload in steady state."""

import math

import numpy as np

from bmapq.analytic.backlog import Backlog, ListedBacklog, backlog_moments
from bmapq.analytic.closed_backlog import closed_transform
from bmapq.analytic.equilibrium import Equilibrium
from bmapq.analytic.inverted import InvertedDistribution
from bmapq.analytic.rings import Instant, Moments, Points, Ring
from bmapq.analytic.sources import Source, TooManyTicks, sources_of, tick_rate
from bmapq.analytic.steady import SteadyState
from bmapq.analytic.tagged import behind_that_matter, correction
from bmapq.model import NoAnswerError

_NEGLIGIBLE = 1e-17
_WORST_CANCELLATION = 1e6


class BacklogDistribution(InvertedDistribution):
    """ "wait", "sojourn" or "workload"."""

    def __init__(self, name: str, steady: SteadyState) -> None:
        super().__init__(name, steady.queue)
        if name == "workload":
            steady.queue.require_workload()
        self._steady = steady
        self._series = np.ones(1)
        self._followed = 0
        self._sources: dict[tuple[int, int], list[Source]] = {}
        self._listed: dict[int, ListedBacklog | None] = {}

    @property
    def _observer_rate(self) -> float:
        return 1.0 if self._name == "workload" else self._steady.solve().departures.mass

    def _is_finite(self, order: int) -> bool:
        """A stage that customers join all along is met in proportion to its length."""
        queue, steady = self._queue, self._steady
        if steady.unbounded:
            return order + 1 < steady.tail_index
        if self._name == "workload":
            return order + 1 < queue.service_at(1).tail_index
        if self._name == "wait" and queue.capacity == 1:
            setup = queue.setup.length if queue.setup and queue.setup.probability else None
            return all(order < law.tail_index for law in (setup, queue.idle.vacation) if law)
        return order < steady.tail_index

    def _moment(self, order: int) -> float:
        if order == 1 and self._name != "workload":
            return mean_by_little(self._steady.solve(order=1), self._name)
        if order >= len(self._series):
            backlog = Backlog(self._queue, self._name, Moments(order))
            equilibrium = self._steady.solve(order=order, depth=order + 1)
            plain = backlog_moments(backlog, equilibrium) / self._observer_rate
            series = plain + self._correction(
                backlog, _NEGLIGIBLE * plain + np.eye(1, order + 1)[0]
            )
            if plain[order] > _WORST_CANCELLATION * abs(series[order]) > 0:
                raise NoAnswerError(
                    f"moment {order} of the {self._name} would be lost to rounding: the rules of "
                    "the highest levels are too much slower than those that customers meet"
                )
            self._series = series
        return float(self._series[order]) * math.factorial(order)

    def _mass_at_zero(self) -> float:
        return float(self._transform_in(Instant())[0].real)

    def _transform(self, s: np.ndarray) -> np.ndarray:
        states = self._queue.phases * self._behind()
        chunk = max(1, min(64, 2_000_000 // states**2)) if states else 256
        parts = (Points(s[first : first + chunk]) for first in range(0, len(s), chunk))
        return np.concatenate([self._transform_in(ring) for ring in parts])

    def _transform_in(self, ring: Points) -> np.ndarray:
        backlog = Backlog(self._queue, self._name, ring)
        listed = self._listed_backlog(float(np.abs(self._envelope(ring).each).max()))
        if listed:
            plain = listed.transform(backlog)
        else:
            plain = closed_transform(backlog, self._steady.solve()) / self._observer_rate
        return plain + self._correction(backlog, np.full(len(ring.s), _NEGLIGIBLE))

    def _envelope(self, ring: Points) -> Backlog:
        """At the least real part, where every factor is largest."""
        lowest = ring if isinstance(ring, Instant) else Points(ring.s.real.min(keepdims=True) + 0j)
        return Backlog(self._queue, self._name, lowest)

    def _listed_backlog(self, decay: float) -> ListedBacklog | None:
        """The sum over enough levels for powers of `decay`; None if that would be too long."""
        queue = self._queue
        heavy = self._steady.tail_index < math.inf or max(law.scv for law in queue.laws) > 20
        most = max(queue.homogeneous_from + 1, 2048 if heavy else 2**17 // queue.phases)

        def enough(equilibrium: Equilibrium) -> bool:
            head, tail = equilibrium.customers.head, equilibrium.customers.tail
            beyond = tail[:1].sum() * tick_rate(equilibrium.ladder) / self._observer_rate
            return max(beyond, tail[:1].sum()) * decay ** (len(head) - 1) < _NEGLIGIBLE

        equilibrium = self._steady.reaching(enough, most)
        if not enough(equilibrium):
            return None
        if id(equilibrium) not in self._listed:
            try:
                parts = (self._sources_of(equilibrium, 0), tick_rate(equilibrium.ladder))
                backlog = Backlog(queue, self._name, Instant())
                found = ListedBacklog(backlog, equilibrium, *parts, self._observer_rate)
            except TooManyTicks:
                found = None
            self._listed[id(equilibrium)] = found
        return self._listed[id(equilibrium)]

    def _behind(self) -> int:
        return 0 if self._name == "workload" else behind_that_matter(self._queue)

    def _sources_of(self, equilibrium: Equilibrium, degree: int) -> list[Source]:
        key = (id(equilibrium), degree)
        if key not in self._sources:
            self._sources[key] = sources_of(equilibrium, self._observer_rate, degree)
        return self._sources[key]

    def _correction(self, backlog: Backlog, negligible: np.ndarray) -> np.ndarray:
        """What later arrivals change, on as many levels as it takes to die out."""
        ring: Ring = backlog.ring
        behind = self._behind()
        if not behind:
            return 0 * ring.one
        degree = ring.order + 1 if isinstance(ring, Moments) else 0
        self._followed = max(self._followed, self._queue.homogeneous_from + 2 * behind + 48)
        while True:
            equilibrium = self._steady.solve(levels=self._followed)
            sources = self._sources_of(equilibrium, degree)
            total, left = correction(backlog, equilibrium.ladder, sources, negligible)
            time = equilibrium.customers
            unseen = (time.head[-behind - 2 :].sum() + time.tail[:1].sum()) * (
                tick_rate(equilibrium.ladder) / self._observer_rate
            )
            if self._queue.buffer or (left * min(1.0, unseen) <= 1e3 * negligible).all():
                return total
            self._followed = 2 * len(time.head)


def mean_by_little(equilibrium: Equilibrium, quantity: str) -> float:
    """The mean wait or sojourn: the mean number waiting, or present, over the throughput."""
    present = sum(
        time.moment(1, centre=float(stage == "service" and quantity == "wait"))
        for stage, time in equilibrium.times.items()
    )
    return present / equilibrium.departures.mass
