"""The transform and the moments of a busy period's length, and of the number served in it.

Both come from the sweep down the levels, run on a chain that is discounted by s while anyone is
present and with a factor z on every service. That gives G(z, s) level by level, and at level 0
the transform K(z, s) of a whole busy period. For moments, s and z are power series, held as
triangular Toeplitz matrices on copies of the phases; a complex s is a real 2 x 2 matrix likewise.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from bmapq.analytic.embedded.counting import Tail, counting_generator
from bmapq.analytic.embedded.counting_flow import CountingFlow
from bmapq.analytic.embedded.fundamental import (
    customer_time,
    fundamental_matrix,
    fundamental_series,
)
from bmapq.analytic.embedded.idle_period import IdlePeriod, busy_steps
from bmapq.analytic.embedded.rules import stage_rules
from bmapq.analytic.embedded.stages import Stages
from bmapq.analytic.linalg import sweeps
from bmapq.analytic.linalg.banded import Banded
from bmapq.analytic.stationary.steady_state import SteadyState, to_relative_accuracy
from bmapq.model import Law
from bmapq.model.laws.poisson import poisson_bound

NO_SERIES = np.empty(0)
_ABOVE_ZERO = ("service", "vacation", "setup")
_FLOOR, _MOST_TICKS = 1e-18, 3000


def _stages(
    steady: SteadyState, growth: np.ndarray, fundamental: np.ndarray | None, marked: bool = False
) -> Stages:
    """On copies of the phases, with the square matrix `growth` in place of -s above level 0.

    Mass is conserved, unless s is positive or the services are `marked` with a z below 1.
    """
    queue, m, size = steady.queue, steady.queue.phases, len(growth)

    def matrices_at(level: int) -> np.ndarray:
        matrices = np.kron(np.eye(size), queue.arrivals_at(level).matrices)
        matrices[0] += np.kron(growth, np.eye(m)) * (level > 0)
        return matrices

    tail = None if fundamental is None else Tail(queue.homogeneous_from, fundamental, NO_SERIES)
    counting = counting_generator(queue, tail, matrices_at)
    discounted = marked or growth[0, 0] < 0
    return Stages(
        queue, counting, degree=0 if discounted else size - 1, group=0 if discounted else m
    )


def _cycle_transform(steady: SteadyState, stages: Stages) -> np.ndarray:
    """The first row of K."""
    m = steady.queue.phases
    passages = sweeps.descend(*busy_steps(stages), stages.counting.top, stages.conserved)
    first_services = steady.solve().emptied[None] @ IdlePeriod(stages).starts["service"][:m]
    return sweeps.returns(first_services, passages)[0].reshape(-1, m).sum(axis=1)


class Discounts:
    """The stages above level 0 at many s, from each law's discounted weights.

    The weights come for all s at once, and cost the same at any frequency. Averaging over the
    discounted counting chain, as a vacation at level 0 must, takes hundreds of products for each s.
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
            counting = _stages(self._steady, np.zeros((2, 2)), passage).counting
            above = replace(stages, counting=counting, average=partial(self._average, index))
            for name in _ABOVE_ZERO:
                setattr(stages, name, getattr(above, name))
        return complex(*_cycle_transform(self._steady, stages))

    def _average(self, index: int, law: Law, flow: CountingFlow) -> np.ndarray:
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


def served_pgf(steady: SteadyState, z: float) -> float:
    """K(z, 0), the generating function of the number served."""
    queue, fundamental = steady.queue, None
    if queue.buffer is None:
        matrices = queue.arrivals_at(queue.homogeneous_from).matrices
        fundamental = fundamental_matrix(matrices, customer_time(queue), z=z)
    stages = _stages(steady, np.zeros((1, 1)), fundamental, marked=True)
    stages.service = [_marked(stages.service[0], z * np.eye(queue.phases))]
    return float(_cycle_transform(steady, stages)[0])


def busy_moment(steady: SteadyState, order: int, of_length: bool) -> float:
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
