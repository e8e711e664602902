"""Fixed points of maps on small matrices, by Anderson's acceleration."""

from collections.abc import Callable

import numpy as np

from bmapq.analytic.linalg.blocks import add_scaled
from bmapq.analytic.linalg.intrinsics import out_of_line
from bmapq.analytic.linalg.kernel import Kernel, kernel
from bmapq.model import NoAnswerError

MOST_ITERATIONS = 3000
_MEMORY = 64
_SETTLED, _ACCEPTABLE = 2e-14, 1e-11
_KINDS = ("contracting", "positive", "stochastic")
_CONTRACTING, _STOCHASTIC = 0, 2


def fixed_point(
    step: Callable[[np.ndarray], np.ndarray], start: np.ndarray, kind: str = "contracting"
) -> tuple[np.ndarray, float]:
    """Solve X = step(X) for a stack of independent matrices, with Anderson's acceleration.

    Iterates stay of their `kind`. "contracting" matrices have row sums of modulus at most 1.
    "positive" and "stochastic" ones converge entry by entry, each relative to its own size.
    """
    current, shape, kind_of_number = start, start.shape, start.dtype
    count, m, _ = shape
    mode = _KINDS.index(kind)
    memory = min(_MEMORY, m * (m - (mode == _STOCHASTIC)), 2 + 10_000_000 // start.size) + 1
    history, scale = np.empty((count, 4, memory, m * m), start.dtype), np.empty(m * m)
    best, least, stalled = start, np.inf, 0
    for known in range(MOST_ITERATIONS):
        image, following = np.ascontiguousarray(step(current)), np.empty(shape, kind_of_number)
        if Kernel.calls_left > 0:  # The loops of `_accelerate` make few calls that would count.
            Kernel.calls_left -= start.size * min(known + 2, memory)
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
            scale[e] = 1 / (abs(new[e]) + abs(old[e]) + 1e-200) if relative else 1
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


@kernel(in_numpy=np.vdot, fastmath=True)
def _inner(left: np.ndarray, right: np.ndarray) -> complex:
    out_of_line()
    total = left[0] * 0
    for e in range(len(left)):
        total += left[e].conjugate() * right[e]
    return total
