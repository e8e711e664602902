"""The busy period: its length and the number served in it.

Both come from the sweep down the levels, run on a ladder that is discounted by s while anyone is
present and with a factor z on every service. That gives G(z, s) level by level, and at level 0
the transform K(z, s) of a whole busy period. For moments, s and z are power series, held as
triangular Toeplitz matrices on copies of the phases; a complex s is a real 2 x 2 matrix likewise.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from bmapq.analytic import sweeps
from bmapq.analytic.banded import Banded
from bmapq.analytic.cycle import awaken, busy_steps
from bmapq.analytic.distribution import CountDistribution, Estimates
from bmapq.analytic.equilibrium import after_vacation
from bmapq.analytic.fundamental import customer_time, fundamental_matrix, fundamental_series
from bmapq.analytic.inverted import InvertedDistribution
from bmapq.analytic.ladder import Tail, build_ladder
from bmapq.analytic.ladder_flow import LadderFlow
from bmapq.analytic.stages import Stages, stage_rules
from bmapq.analytic.steady import SteadyState, to_relative_accuracy
from bmapq.analytic.value import Value
from bmapq.model import Law, NoAnswerError
from bmapq.model.flow import DEFAULT_FLOOR
from bmapq.model.laws.poisson import poisson_bound

MOST_SERVED = 8192
_NO_SERIES = np.empty(0)
_ABOVE_ZERO = ("service", "vacation", "setup")
_FLOOR, _MOST_TICKS = 1e-18, 3000


def _stages(steady: SteadyState, growth: np.ndarray, fundamental: np.ndarray | None) -> Stages:
    """On copies of the phases, with the square matrix `growth` in place of -s above level 0."""
    queue, m, size = steady.queue, steady.queue.phases, len(growth)

    def matrices_at(level: int) -> np.ndarray:
        matrices = np.kron(np.eye(size), queue.arrivals_at(level).matrices)
        matrices[0] += np.kron(growth, np.eye(m)) * (level > 0)
        return matrices

    tail = None if fundamental is None else Tail(queue.homogeneous_from, fundamental, _NO_SERIES)
    ladder = build_ladder(queue, tail, matrices_at)
    discounted = growth[0, 0] < 0
    return Stages(queue, ladder, degree=0 if discounted else size - 1, group=0 if discounted else m)


def _cycle_transform(steady: SteadyState, stages: Stages) -> np.ndarray:
    """The first row of K."""
    m = steady.queue.phases
    passages = sweeps.descend(*busy_steps(stages), stages.ladder.top, stages.conserved)
    first_services = steady.solve().emptied[None] @ awaken(stages).starts["service"][:m]
    return sweeps.returns(first_services, passages)[0].reshape(-1, m).sum(axis=1)


class _Discounts:
    """The stages above level 0 at many s, from each law's discounted weights.

    The weights come for all s at once, and cost the same at any frequency. Averaging over the
    discounted ladder, as a vacation at level 0 must, takes hundreds of products for each s.
    """

    def __init__(self, steady: SteadyState, s: np.ndarray) -> None:
        self._steady, self._s, queue = steady, s, steady.queue
        processes = (queue.arrivals, *(row for _, row in queue.arrival_levels))
        self._rate = max(float(-process.matrices[0].diagonal().min()) for process in processes)
        self._turn = np.kron(_as_real(np.array(1j)), np.eye(queue.phases))
        self._weights: dict[int, np.ndarray] = {}
        alive = poisson_bound(self._rate * 45 / s.real.min(), _FLOOR)
        self._counts = {
            id(law): int(min(law.poisson_reach(self._rate, _FLOOR), alive))
            for name in _ABOVE_ZERO
            for _, law, _ in stage_rules(queue, name)
            if law
        }

    def transform(self, index: int, fundamental: np.ndarray | None) -> complex:
        passage = None if fundamental is None else _as_real(fundamental)
        stages = _stages(self._steady, _as_real(-self._s[index]), passage)
        if max(self._counts.values()) <= _MOST_TICKS:
            ladder = _stages(self._steady, np.zeros((2, 2)), passage).ladder
            above = replace(stages, ladder=ladder, average=partial(self._average, index))
            for name in _ABOVE_ZERO:
                setattr(stages, name, getattr(above, name))
        return complex(*_cycle_transform(self._steady, stages))

    def _average(self, index: int, law: Law, flow: LadderFlow) -> np.ndarray:
        if id(law) not in self._weights:
            self._weights[id(law)] = law.poisson_weights(self._rate, self._counts[id(law)], self._s)
        flow.rate, weights = self._rate, self._weights[id(law)][index]
        real, imaginary = flow.series(np.array([weights.real, weights.imag]))
        real[0, :-1] += (imaginary[0, :-1].reshape(-1, len(self._turn)) @ self._turn).ravel()
        return real


def _as_real(matrix: np.ndarray) -> np.ndarray:
    real, imaginary = np.atleast_2d(matrix.real, matrix.imag)
    return np.block([[real, imaginary], [-imaginary, real]])


def _marked(service: Banded, mark: np.ndarray) -> Banded:
    body, closing = (
        (part.reshape(-1, len(mark)) @ mark).reshape(part.shape)
        for part in (service.body, service.closing)
    )
    return replace(service, body=body, closing=closing)


def _moment(steady: SteadyState, order: int, of_length: bool) -> float:
    if order == 1:

        def compute(floor: float) -> np.ndarray:
            equilibrium = steady.solve(floor=floor)
            time, departures = equilibrium.customers, equilibrium.departures
            total = time.head[1:].sum() + time.tail[:1].sum() if of_length else departures.mass
            return np.array([departures.head[0].sum() / departures.mass, total / departures.mass])

        emptying, per_departure = to_relative_accuracy(compute)
        return float(per_departure / emptying) if emptying else math.inf
    shifts = [np.eye(order + 1, k=k) for k in range(order + 1)]
    exponential = sum(shift / math.factorial(k) for k, shift in enumerate(shifts))
    growth, mark = (shifts[1], shifts[0]) if of_length else (0 * shifts[0], np.array(exponential))
    queue, fundamental = steady.queue, None
    if queue.buffer is None:
        matrices = queue.arrivals_at(queue.homogeneous_from).matrices
        plain = steady.fundamental[0]
        fundamental = fundamental_series(matrices, customer_time(queue), plain, growth, mark)
    with np.errstate(over="ignore", invalid="ignore"):
        stages = _stages(steady, growth, fundamental)
        stages.service = [_marked(stages.service[0], np.kron(mark, np.eye(queue.phases)))]
        series = _cycle_transform(steady, stages)
    return float(series[order]) * math.factorial(order)


class BusyPeriodLength(InvertedDistribution):
    """From an admission into an empty system until it is next empty."""

    _budget, _slack = 4000, 100.0

    def __init__(self, steady: SteadyState) -> None:
        super().__init__("busy_period", steady.queue)
        self._steady = steady

    def _is_finite(self, order: int) -> bool:
        return order < self._steady.tail_index

    def _moment(self, order: int) -> float:
        return _moment(self._steady, order, of_length=True)

    def _transform(self, s: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
        queue, values = self._queue, []
        matrices, law = queue.arrivals_at(queue.homogeneous_from).matrices, customer_time(queue)
        step = max(1, min(256, 20_000 // queue.phases**2))
        for part in (s[first : first + step] for first in range(0, len(s), step)):
            discounts = _Discounts(self._steady, part)
            passages = (
                [None] * len(part) if queue.buffer else fundamental_matrix(matrices, law, s=part)
            )
            values += [discounts.transform(index, g) for index, g in enumerate(passages)]
        return np.array(values, complex)

    def _mass_at_zero(self) -> float:
        queue = self._queue
        services = [queue.service_at(1), *(law for _, law in queue.service_levels)]
        if not any(law.mass_at_zero for law in services):
            return 0.0
        near, nearer = self._transform(np.array([1e12, 1e15]) / services[0].mean + 0j).real
        if abs(near - nearer) > 1e-9:
            raise NoAnswerError("the chance of a busy period of no length cannot be told apart")
        return float(nearer)


class BusyPeriodCount(CountDistribution):
    """How many are served in a busy period. Probabilities come from stepping the departures."""

    def __init__(self, steady: SteadyState) -> None:
        super().__init__("busy_period_customers")
        self._steady = steady
        self._known: dict[float, tuple[np.ndarray, float]] = {}

    def _is_finite(self, order: int) -> bool:
        return order < self._steady.tail_index or not self._steady.unbounded

    def _moment(self, order: int) -> float:
        return _moment(self._steady, order, of_length=False)

    def _up_to(self, count: float, floor: float, least: float = 0.0) -> tuple[np.ndarray, float]:
        """The pmf up to `count`, or until less than `least` remains; and what remains."""
        pmf, rest = self._known.get(floor, (np.zeros(1), 1.0))
        while len(pmf) <= count and rest > max(least, floor * 1e-6, 1e-308):
            # A count past the limit can be answered only if the distribution ends early.
            if len(pmf) > (1024 if MOST_SERVED < count < math.inf else MOST_SERVED):
                raise NoAnswerError(
                    f"this needs busy periods past the limit of {MOST_SERVED:,} customers; their "
                    "moments are not affected"
                )
            steps = max(32, 1 << int(min(count, 2 * len(pmf), MOST_SERVED - 1)).bit_length())
            pmf, rest = self._known[floor] = self._step(steps, floor)
        return pmf, rest

    def _step(self, count: int, floor: float) -> tuple[np.ndarray, float]:
        """Nobody returns from above `count` in that many services, so the ladder may end there."""
        queue, m = self._steady.queue, self._steady.queue.phases
        top = max(queue.homogeneous_from, count + 1)
        tail = None if (queue.capacity or math.inf) <= top else Tail(top, np.eye(m), _NO_SERIES)
        if tail and queue.buffer and queue.buffer.rejection == "complete":
            tail = None
        stages = Stages(queue, build_ladder(queue, tail), floor=floor)
        starts = self._steady.solve().emptied[None] @ awaken(stages).starts["service"]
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
