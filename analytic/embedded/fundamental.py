"""The matrix G: the phase when the level first falls by one, where no rule changes any more.

G = E exp(D[G] X), with D[G] = sum_k D_k G^k and X the time between departures: Lucantoni, "New
results on the single server queue with a batch Markovian arrival process". `matrices` is always
D_0, ..., D_K, of shape (K + 1, m, m).
"""

from collections.abc import Callable

import numpy as np

from bmapq.analytic.embedded.erlang_start import erlang_start
from bmapq.analytic.linalg.blocks import visits
from bmapq.analytic.linalg.fixed_point import fixed_point
from bmapq.model import Deterministic, Law, Mixture, Queue, Sum
from bmapq.model.flow import DenseFlow
from bmapq.model.markov import stationary_vector
from bmapq.model.policies import HIGHEST_LEVEL

_WEIGHT_FLOOR, _SHORT_SERIES = 1e-18, 100
_FEW_PHASES = 16


def customer_time(queue: Queue) -> Law:
    """The time between departures at high levels: a vacation, if one is taken, and a service."""
    service, vacation = queue.service_at(HIGHEST_LEVEL), queue.vacation_at(HIGHEST_LEVEL)
    if vacation is None:
        return service
    chances = (vacation.probability, 1 - vacation.probability)
    return Sum((Mixture(chances, (vacation.length, Deterministic(0))), service))


def polynomial(matrices: np.ndarray, argument: np.ndarray) -> np.ndarray:
    """D[G] = sum_k D_k G^k."""
    total = matrices[-1]
    for matrix in matrices[-2::-1]:
        total = total @ argument + matrix
    return total


def fundamental_matrix(
    matrices: np.ndarray, law: Law, *, s: complex | np.ndarray = 0.0, z: complex | np.ndarray = 1.0
) -> np.ndarray:
    """G(z, s) = z E exp((D[G] - s) X), the minimal solution, for |z| <= 1 and Re s >= 0.

    This is the transform of the number served (z) and the time taken (s) until the level first
    falls by one: Lucantoni, "Further transient analysis of the BMAP/G/1 queue". Arrays of s and
    z give a stack of matrices.
    """
    m = matrices.shape[1]
    if np.ndim(s) == np.ndim(z) == 0 and s == 0 and z == 1:
        stationary = stationary_vector(matrices.sum(axis=0))
        rates = np.arange(len(matrices)) @ matrices.sum(axis=2)
        if stationary is not None and stationary @ rates * law.mean <= 1:
            return stochastic_fundamental(matrices, law, stationary)[0]
    discounts, marks = (np.asarray(x * 1.0)[..., None, None] for x in np.broadcast_arrays(s, z))

    average = _discounted_average(law, float(-matrices[0].diagonal().min()), discounts.ravel())

    def step(passage: np.ndarray) -> np.ndarray:
        return marks.reshape(-1, 1, 1) * average(polynomial(matrices, passage))

    start = np.zeros((discounts.size, m, m), np.result_type(discounts, marks))
    return fixed_point(step, start)[0].reshape(*discounts.shape[:-2], m, m)


def _discounted_average(law: Law, rate: float, s: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """From a stack of T, one for each s and each uniformized by `rate`, to E exp((T - s) X).

    A short series of discounted weights costs the same at any frequency; squaring does not.
    """
    count = law.poisson_reach(rate, _WEIGHT_FLOOR)
    if not rate or count > _SHORT_SERIES:
        return lambda stack: law.matrix_transform(stack - s[:, None, None] * np.eye(len(stack[0])))
    weights = law.poisson_weights(rate, count, s)[:, :, None, None]

    def by_horner(stack: np.ndarray) -> np.ndarray:
        eye = np.eye(len(stack[0]))
        tick, total = eye + stack / rate, weights[:, -1] * eye
        for index in range(count - 2, -1, -1):
            total = total @ tick + weights[:, index] * eye
        return total

    return by_horner


def stochastic_fundamental(
    matrices: np.ndarray, law: Law, stationary: np.ndarray
) -> tuple[np.ndarray, float]:
    """G of a stable queue, and the largest relative change of an entry in the last step.

    Every iterate is kept stochastic. That removes the direction in which the iteration is slow
    near load 1, and leaves G as the only fixed point. It starts from the phase's `stationary` law
    in every row: the identity is almost a fixed point, a repelling one, if a slow phase overloads.
    """
    m = matrices.shape[1]
    if m == 1:
        return np.ones((1, 1)), 0.0
    rate = -min(matrices[0].diagonal().tolist())
    flow = _GeneratorFlow(matrices[0], rate)
    highest, *others = matrices[::-1]

    def step(passages: np.ndarray) -> np.ndarray:
        flow.generator, passage = highest, passages[0]
        for matrix in others:
            flow.generator = flow.generator.dot(passage) + matrix
        return law.expect(flow)[None]

    solution, residual = fixed_point(step, erlang_start(matrices, law, stationary), "stochastic")
    return solution[0], residual


class _GeneratorFlow(DenseFlow):
    """For one generator of few phases, where the calls cost more than the arithmetic."""

    def __init__(self, generator: np.ndarray, rate: float) -> None:
        super().__init__(generator, rate=rate, closed=True)
        self._exits = np.empty((len(generator), 1))
        self._exits.fill(1)

    def product(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return left.dot(right)

    def resolvent(self, rate: float) -> np.ndarray:
        if (m := len(self.generator)) > _FEW_PHASES:
            return super().resolvent(rate)
        inverse = np.empty((m, m))
        visits(inverse, self.generator / rate, self._exits, m, 1.0)
        return inverse


def fundamental_series(
    matrices: np.ndarray, law: Law, plain: np.ndarray, growth: np.ndarray, mark: np.ndarray
) -> np.ndarray:
    """G(z, s) as a block Toeplitz matrix, for Toeplitz `growth` = -s and `mark` = z near (1, 0).

    Each Taylor coefficient solves a linear equation, given the earlier ones and `plain` = G.
    """
    m, rate = len(plain), float(-matrices[0].diagonal().min()) or 1 / law.mean
    known = [plain]

    def toeplitz(blocks: list[np.ndarray]) -> np.ndarray:
        return np.sum([np.kron(np.eye(len(blocks), k=k), b) for k, b in enumerate(blocks)], axis=0)

    def step(last: np.ndarray) -> np.ndarray:
        size = len(known) + 1
        generator = polynomial(np.kron(np.eye(size), matrices), toeplitz([*known, last[0]]))
        generator += np.kron(growth[:size, :size], np.eye(m))
        average = law.expect(DenseFlow(generator, degree=size - 1, rate=rate))
        return (np.kron(mark[:1, :size], np.eye(m)) @ average[:, -m:])[None]

    while len(known) < len(growth):
        known.append(fixed_point(step, step(np.zeros((1, m, m))), "positive")[0][0])
    return toeplitz(known)
