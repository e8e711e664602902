"""The wait, the sojourn and the workload in steady state."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bmapq.analytic.embedded.rules import TIMED_STAGES, stage_rules
from bmapq.analytic.embedded.transforms import (
    MassAtZero,
    MomentSeries,
    TransformValues,
)
from bmapq.analytic.inversion.series import Estimate
from bmapq.analytic.inverted import SHARED, InvertedDistribution
from bmapq.analytic.stationary.equilibrium import Equilibrium
from bmapq.analytic.stationary.steady_state import SteadyState
from bmapq.analytic.waiting.atoms import atoms_of, workload_atoms
from bmapq.analytic.waiting.closed_tail import closed_transform
from bmapq.analytic.waiting.fixed_delays import FixedDelays, delays_of
from bmapq.analytic.waiting.fixed_vacations import FixedVacations
from bmapq.analytic.waiting.pauses import time_without_service
from bmapq.analytic.waiting.stage_found import StageFound, TooManyTicks, stages_found, tick_rate
from bmapq.analytic.waiting.tagged_customer import (
    behind_that_matter,
    correction,
    last_change_when_busy,
    require_few_states,
)
from bmapq.analytic.waiting.threshold_vacations import ThresholdVacations
from bmapq.analytic.waiting.virtual_wait import VirtualWait, has_closed_form
from bmapq.analytic.waiting.window import MOST_TICKS
from bmapq.analytic.waiting.work_ahead import LevelSum, WorkAhead, at_points, moment_series
from bmapq.model import NoAnswerError, Queue
from bmapq.model.laws.atoms import Atoms

_NEGLIGIBLE = 1e-17
_WORST_CANCELLATION = 1e6
_WORST_CLOSED_FORM = 1e-10
_FINEST_BY_PARTS = 1e-12


class WaitingTime(InvertedDistribution):
    """The law of the "wait", the "sojourn" or the "workload"."""

    def __init__(self, name: str, steady: SteadyState) -> None:
        super().__init__(name, steady.queue)
        if name == "workload":
            steady.queue.require_workload()
        self._steady = steady
        self._series = np.ones(1)
        self._followed, self._shrunk = 0, 1
        self._found: dict[tuple[Any, ...], list[StageFound]] = {}
        self._listed: dict[int, LevelSum | None] = {}

    @property
    def _observer_rate(self) -> float:
        return 1.0 if self._name == "workload" else self._steady.solve().departures.mass

    @cached_property
    def _stages(self) -> Queue:
        queue = self._queue
        if self._name == "workload":
            return Queue(queue.arrivals, queue.service_at(1))
        return super()._stages

    @cached_property
    def _most_points(self) -> int:
        """Many, where each value of the transform is cheap."""
        queue = self._queue
        if queue.phases > 16 or len(self._breakpoints) > 1000:
            return self._budget
        if not self._behind():
            return 250_000
        short_cut = self._threshold_vacations
        return 100_000 if short_cut and short_cut.serves_all else self._budget

    @cached_property
    def _longest(self) -> float:
        """With a buffer: the longest way to wake, and the longest time for each customer."""
        queue = self._queue
        if queue.capacity is None or (queue.idle.threshold > 1 and self._name != "workload"):
            return math.inf
        service, *pauses = (
            max((law.longest for _, law, p in stage_rules(queue, stage) if law and p), default=0.0)
            for stage in ("service", "vacation", "setup", "idle_vacation")
        )
        if self._name == "workload":
            return queue.capacity * service
        vacation, setup, asleep = pauses
        ahead = (queue.capacity - 1) * (service + vacation) if queue.capacity > 1 else 0.0
        return max(asleep + setup, vacation) + ahead + (service if self._name == "sojourn" else 0)

    def _require(self, statistic: str, argument: float | None) -> None:
        order = {"mean": 1, "var": 2, "moment": int(argument or 0)}.get(statistic)
        if (order is None or (order > 1 and self._is_finite(order))) and self._behind():
            require_few_states(self._queue)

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
            if (wait := self._steady.plain_mean_wait) is not None:
                return wait + (self._queue.service.mean if self._name == "sojourn" else 0)
            return mean_by_little(self._steady.solve(order=1), self._name)
        if order >= len(self._series):
            work = WorkAhead(self._queue, self._name, MomentSeries(order))
            equilibrium = self._steady.solve(order=order, depth=order + 1)
            plain = moment_series(work, equilibrium) / self._observer_rate
            series = plain + self._correction(work, _NEGLIGIBLE * plain + np.eye(1, order + 1)[0])
            if plain[order] > _WORST_CANCELLATION * abs(series[order]) > 0:
                raise NoAnswerError(
                    f"moment {order} of the {self._name} would be lost to rounding: the rules of "
                    "the highest levels are too much slower than those that customers meet"
                )
            self._series = series
        return float(self._series[order]) * math.factorial(order)

    def _mass_at_zero(self) -> float:
        """Only those who find no stage under way can be served at once."""
        services = (law for _, law, _ in stage_rules(self._queue, "service") if law)
        if self._name == "sojourn" and not any(law.mass_at_zero for law in services):
            return 0.0
        work, per = WorkAhead(self._queue, self._name, MassAtZero()), self._observer_rate
        equilibrium = self._steady.solve()
        if self._name == "workload" and (decay := float(work.each[0].real)):
            equilibrium = self._steady.reaching(self._spent_by(decay))
        plain = LevelSum(work, equilibrium, [], per).transform(work)
        return float((plain + self._correction(work, np.array([_NEGLIGIBLE])))[0].real)

    def _atoms(self) -> Atoms:
        if self._without_service is not None:
            return workload_atoms(self._queue, self._without_service)
        work = WorkAhead(self._queue, self._name, MassAtZero())
        return atoms_of(work, self._steady, self._observer_rate)

    def _transform(self, s: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
        queue, m = self._queue, self._queue.phases
        chunks = at_points(queue, self._name, s, min(512, 2_000_000 // m**2))
        plain = [self._plain_transform(work, tolerance) for work in chunks]
        if not plain:
            return s
        values = np.concatenate(plain)
        return values + self._by_later_arrivals(s, tolerance) if self._behind() else values

    def _by_later_arrivals(self, s: np.ndarray, tolerance: float) -> np.ndarray:
        """The `_correction` at the points s, by the quicker way wherever that serves."""
        queue, m, behind = self._queue, self._queue.phases, self._behind()
        values, left = np.zeros(len(s), complex), np.ones(len(s), bool)
        if self._threshold_vacations:
            values, left = self._threshold_vacations.correction(self._name, s)
        chunk = min(512, 2_000_000 // (m * (m + behind)))
        if queue.idle.vacation or last_change_when_busy(queue) > 1:
            chunk = min(128, 10_000 // (m * behind))  # Each point keeps all the ticks of a stage.
        negligible = max(_NEGLIGIBLE, 1e-6 * tolerance)
        while left.any():
            some = np.flatnonzero(left)[: max(1, chunk // self._shrunk)]
            work = WorkAhead(queue, self._name, TransformValues(s[some]))
            try:
                values[some] = self._correction(work, np.full(len(some), negligible))
                left[some] = False
            except TooManyTicks as error:  # Fewer points at once leave room for more ticks.
                if error.limit >= MOST_TICKS or chunk <= self._shrunk:
                    raise
                self._shrunk *= 4
        return values

    @cached_property
    def _threshold_vacations(self) -> FixedVacations | ThresholdVacations | None:
        """A short cut to the `_correction`, if it is due to idle vacations and a threshold."""
        queue, behind = self._queue, self._behind()
        away = queue.idle.vacation and queue.idle.vacation.mean
        if not (behind and away) or last_change_when_busy(queue) > 1:
            return None
        require_few_states(queue)
        equilibrium = self._steady.solve()
        found = self._stages_found(equilibrium, 0, ("idle_vacation",), behind + 1)
        table = FixedVacations.tabulated(queue, equilibrium.counting, found[-1])
        return table or ThresholdVacations(queue, equilibrium.counting, found)

    def _plain_transform(self, work: WorkAhead, tolerance: float) -> np.ndarray:
        """By the quickest route that is accurate enough, or failing that the most accurate."""
        equilibrium, per = self._steady.solve(), self._observer_rate
        values, errors = 0 * work.algebra.one, np.full(len(work.algebra.s), math.inf)
        if has_closed_form(self._queue, self._name):
            equation = VirtualWait(work, equilibrium)
            if self._name != "workload":
                values, errors = (part / per for part in equation.transform())
            else:
                values, errors = equation.of_workload(self._without_service)
        if (left := ~(errors <= max(tolerance / 30, 1e-14))).any():
            if not left.all():
                work = replace(work, algebra=TransformValues(work.algebra.s[left]))
            will_do = errors.max() <= _WORST_CLOSED_FORM
            least = work.algebra.s.real.min(keepdims=True)
            if listed := self._level_sum(least, 2**11 if will_do else 2**17):
                values[left] = listed.transform(work)
            elif not will_do:
                values[left] = closed_transform(work, equilibrium) / per
        return values

    @cached_property
    def _without_service(self) -> np.ndarray | None:
        if self._name != "workload" or not has_closed_form(self._queue, self._name):
            return None
        return time_without_service(self._steady.solve())

    def _invert(self, x: np.ndarray, tolerance: float, against: float | None) -> Estimate:
        """Near a long fixed delay, by the parts of `fixed_delays.py` if they are accurate."""
        if not self._delayed or tolerance < _FINEST_BY_PARTS or not self._delayed.near(x).any():
            return super()._invert(x, tolerance, against)
        values, errors, near = np.zeros(len(x)), np.full(len(x), math.inf), self._delayed.near(x)
        values[near], errors[near] = self._delayed.tail(x[near], max(tolerance, SHARED), against)
        wanted = errors > 10 * tolerance
        if against is not None:
            wanted &= 10 * errors > np.abs(values - against)
            highest = np.abs(values) + 10 * errors
            if (fallen := highest < against).any():  # The tail cannot rise again after that.
                later = ~near & (x > x[fallen].min())
                values[later] = errors[later] = highest[fallen].max() / 2
                wanted &= ~later
        if len(left := np.flatnonzero(wanted)):
            whole, bounds = super()._invert(x[left], tolerance, against)
            better = bounds < errors[left]
            values[left[better]], errors[left[better]] = whole[better], bounds[better]
        return values, errors

    @cached_property
    def _delayed(self) -> FixedDelays | None:
        if self._name == "workload" or self._behind() or not delays_of(self._queue):
            return None
        whole, inverse = (
            partial(self._plain_transform, tolerance=SHARED),
            partial(self._inverse, SHARED),
        )
        try:
            return FixedDelays(self._steady.solve(), self._name, whole, self._atoms(), inverse)
        except NoAnswerError:  # The parts need a G, which a queue with a buffer may lack.
            return None

    def _spent_by(self, decay: float) -> Callable[[Equilibrium], bool]:
        """The test of whether the tail is negligible, when each level multiplies by `decay`."""

        def spent(equilibrium: Equilibrium) -> bool:
            time = equilibrium.customers
            beyond = time.tail[:1].sum() * self._most_observers(equilibrium)
            return bool(beyond * decay ** (len(time.head) - 1) < _NEGLIGIBLE)

        return spent

    def _most_observers(self, equilibrium: Equilibrium) -> float:
        """A bound on the share of all observers that comes per unit of time in any state."""
        batch = equilibrium.counting.body.shape[2] // self._queue.phases
        return max(1.0, batch * tick_rate(equilibrium.counting) / self._observer_rate)

    def _level_sum(self, least: np.ndarray, states: int) -> LevelSum | None:
        """The sum over enough levels for Re s >= `least`; None if it needs over so many states."""
        queue = self._queue
        work = WorkAhead(queue, self._name, TransformValues(least + 0j))
        heavy = self._steady.tail_index < math.inf or max(law.scv for law in queue.laws) > 20
        most = max(
            queue.homogeneous_from + 1, min(2048 if heavy else states, states // queue.phases)
        )
        spent = self._spent_by(float(work.each[0].real))
        try:
            equilibrium = self._steady.reaching(spent, most)
            if not spent(equilibrium):
                return None
            if id(equilibrium) not in self._listed:
                self._listed[id(equilibrium)] = None
                sources = self._stages_found(equilibrium, 0, TIMED_STAGES)
                found = LevelSum(work, equilibrium, sources, self._observer_rate)
                self._listed[id(equilibrium)] = found
        except NoAnswerError:  # Past a limit of size, which the closed routes do not have.
            return None
        return self._listed[id(equilibrium)]

    def _behind(self) -> int:
        return 0 if self._name == "workload" else behind_that_matter(self._queue)

    def _stages_found(self, equilibrium: Equilibrium, *how: Any) -> list[StageFound]:
        key = (id(equilibrium), *how)
        if key not in self._found:
            self._found[key] = stages_found(equilibrium, self._observer_rate, *how)
        return self._found[key]

    def _correction(self, work: WorkAhead, negligible: np.ndarray) -> np.ndarray:
        """What later arrivals change, on as many levels as it takes to die out."""
        queue, algebra, behind = self._queue, work.algebra, self._behind()
        if not behind:
            return 0 * algebra.one
        timed = () if isinstance(algebra, MassAtZero) else TIMED_STAGES
        if last_change_when_busy(queue) == 1:
            equilibrium = self._steady.solve()
            found = self._stages_found(equilibrium, algebra.degree, timed[-1:], behind + 1)
            return correction(work, equilibrium.counting, found, negligible)[0]
        self._followed = max(self._followed, queue.homogeneous_from + 2 * behind + 48)
        while True:
            equilibrium = self._steady.solve(levels=self._followed)
            found = self._stages_found(equilibrium, algebra.degree, timed)
            total, left = correction(work, equilibrium.counting, found, negligible)
            time = equilibrium.customers
            unseen = time.head[-behind - 2 :].sum() + time.tail[:1].sum()
            unseen *= self._most_observers(equilibrium)
            if queue.buffer or (left * min(1.0, unseen) <= 1e3 * negligible).all():
                return total
            self._followed = 2 * len(time.head)


def mean_by_little(equilibrium: Equilibrium, quantity: str) -> float:
    """The mean wait or sojourn: the mean number waiting, or present, over the throughput."""
    present = sum(
        time.moment(1, centre=float(stage == "service" and quantity == "wait"))
        for stage, time in equilibrium.times.items()
    )
    return present / equilibrium.departures.mass
