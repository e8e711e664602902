"""The matrix G: the phase when the level first falls by one, where no rule changes any more."""

from collections.abc import Callable

import numpy as np

from bmapq.analytic.linalg.blocks import add_scaled
from bmapq.analytic.linalg.kernel import kernel, out_of_line
from bmapq.model import Deterministic, Law, Mixture, NoAnswerError, Queue, Sum
from bmapq.model.flow import DenseFlow
from bmapq.model.markov import stationary_vector

MOST_ITERATIONS = 3000
_MEMORY = 64
_WEIGHT_FLOOR, _SHORT_SERIES = 1e-18, 100
_SETTLED, _ACCEPTABLE = 2e-14, 1e-11
_KINDS = ("contracting", "positive", "stochastic")
_CONTRACTING, _STOCHASTIC = 0, 2


def customer_time(queue: Queue) -> Law:
    """The time between departures at high levels: a vacation, if one is taken, and a service."""
    service = queue.service_at(queue.homogeneous_from)
    vacation = queue.vacation_at(queue.homogeneous_from)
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
    near load 1, and leaves G as the only fixed point. The start has the phase's `stationary` law
    in every row: the identity is almost a fixed point, a repelling one, if a slow phase overloads.
    """
    m = matrices.shape[1]
    if m == 1:
        return np.ones((1, 1)), 0.0
    rate = float(-matrices[0].diagonal().min())

    def step(passage: np.ndarray) -> np.ndarray:
        result = law.expect(DenseFlow(polynomial(matrices, passage[0]), rate=rate, closed=True))
        return result[None]

    solution, residual = fixed_point(step, np.tile(stationary, (1, m, 1)), "stochastic")
    return solution[0], residual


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


def fixed_point(
    step: Callable[[np.ndarray], np.ndarray], start: np.ndarray, kind: str = "contracting"
) -> tuple[np.ndarray, float]:
    """Solve X = step(X) for a stack of independent matrices, with Anderson's acceleration.

    Iterates stay of their `kind`. "contracting" matrices have row sums of modulus at most 1.
    "positive" and "stochastic" ones converge entry by entry, each relative to its own size.
    """
    current, (count, m, _) = start, start.shape
    mode = _KINDS.index(kind)
    memory = min(_MEMORY, m * (m - (mode == _STOCHASTIC)), 2 + 10_000_000 // start.size) + 1
    history, scale = np.empty((count, 4, memory, m * m), start.dtype), np.ones(m * m)
    best, least, stalled = start, np.inf, 0
    for known in range(MOST_ITERATIONS):
        image, following = np.ascontiguousarray(step(current)), np.empty_like(start)
        residual, move = _accelerate(following, image, current, history, scale, known, mode)
        current, stalled = following, 0 if residual < least / 2 else stalled + 1
        if residual < least:
            best, least = image, residual
        # Where the iteration is slow, a small residual still leaves a long way to move.
        settled = residual < _SETTLED and move < 100 * _SETTLED
        if settled or (least <= _ACCEPTABLE and stalled >= 30):
            return (image, residual) if settled else (best, least)
    raise NoAnswerError(
        f"the matrix G did not converge within the limit of {MOST_ITERATIONS} steps "
        f"(its residual is {least:.1e})"
    )


@kernel
def _accelerate(
    following: np.ndarray,
    image: np.ndarray,
    current: np.ndarray,
    history: np.ndarray,
    scale: np.ndarray,
    known: int,
    mode: int,
) -> tuple[float, float]:
    """Fill `following` with the next iterates; returns the largest residual and extrapolation.

    Each becomes the combination of recent images whose residuals cancel best (Walker and Ni,
    "Anderson acceleration for fixed-point iterations"), as far as that is feasible.
    The least squares go by Gram-Schmidt, newest difference first, without the dependent ones.
    """
    count, _, memory, size = history.shape
    m, worst, farthest, relative = image.shape[1], 0.0, 0.0, mode != _CONTRACTING
    for n in range(count):
        new, old, out = image[n].reshape(size), current[n].reshape(size), following[n].reshape(size)
        if mode == _STOCHASTIC:
            _normalize(image[n])
        images, residuals, basis, moves = history[n, 0], history[n, 1], history[n, 2], history[n, 3]
        target, kept = basis[memory - 1], 0
        for e in range(size):
            if relative:
                scale[e] = 1 / (abs(new[e]) + abs(old[e]) + 1e-200)
            images[known % memory, e], residuals[known % memory, e] = new[e], new[e] - old[e]
            target[e], out[e] = (new[e] - old[e]) * scale[e], new[e]
            worst = max(worst, abs(target[e])) if target[e] == target[e] else np.inf
        for age in range(min(known, memory - 1)):
            newer, older = (known - age) % memory, (known - age - 1) % memory
            column, move = basis[kept], moves[kept]
            for e in range(size):
                column[e] = (residuals[newer, e] - residuals[older, e]) * scale[e]
                move[e] = images[newer, e] - images[older, e]
            before = _inner(column, column).real
            for k in range(kept):
                overlap = _inner(basis[k], column)
                add_scaled(column, -overlap, basis[k])
                add_scaled(move, -overlap, moves[k])
            after = _inner(column, column).real
            if after > 1e-18 * before and after > 1e-31:
                for e in range(size):
                    column[e] *= after**-0.5
                    move[e] *= after**-0.5
                share = _inner(column, target)
                add_scaled(target, -share, column)
                add_scaled(out, -share, move)
                kept += 1
        length, mass = 1.0, 0.0
        for e in range(size):
            mass = abs(out[e]) + (mass if e % m else 0)
            if relative and out[e].real < 0.2 * new[e].real and new[e].real > 1e-190:
                length = min(length, 0.8 * new[e].real / (new[e] - out[e]).real)
            elif not (relative or mass <= 1):
                length = 0.0
        for e in range(size):
            farthest = max(farthest, abs(out[e] - new[e]) * scale[e])
            damped = new[e] + length * (out[e] - new[e])
            out[e] = new[e] if relative and new[e].real <= 1e-190 else damped
        if mode == _STOCHASTIC:
            _normalize(following[n])
    return worst, farthest


@kernel
def _normalize(matrix: np.ndarray) -> None:
    out_of_line()
    for i in range(len(matrix)):
        total = 0.0
        for j in range(len(matrix)):
            total += matrix[i, j].real
        for j in range(len(matrix)):
            matrix[i, j] *= 1 / total


@kernel(fastmath=True)
def _inner(left: np.ndarray, right: np.ndarray) -> complex:
    out_of_line()
    total = left[0] * 0
    for e in range(len(left)):
        total += left[e].conjugate() * right[e]
    return total
