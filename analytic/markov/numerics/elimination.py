"""Compiled elimination on dense blocks of rates. Nothing here subtracts."""

import numpy as np

import bmapq.analytic.linalg.lowering  # noqa: F401  (teaches Numba the intrinsics)
from bmapq.analytic.linalg.intrinsics import blas_add_product, out_of_line
from bmapq.compiling import compiled

PANEL = 24
"""How many states are eliminated between products by BLAS."""

_NEGLIGIBLE = 1e-150
"""Entries below it are dropped between doublings, which would crawl on subnormal numbers."""

_inner = compiled(_nrt=False, no_cpython_wrapper=True)
_view = compiled(_nrt=True, no_cpython_wrapper=True)
"""Numba lets a kernel return a view only if it counts references; its callers pass it none."""


def scratch_for(order: int) -> np.ndarray:
    """The working space that `occupation_times` needs for matrices up to this order."""
    return np.empty((5, PANEL * max(order, PANEL)))


@_view
def _matrix(flat: np.ndarray, height: int, width: int) -> np.ndarray:
    out_of_line()
    return flat[: height * width].reshape(height, width)


@_view
def _zeros(flat: np.ndarray, height: int, width: int) -> np.ndarray:
    out_of_line()
    for entry in range(height * width):
        flat[entry] = 0.0
    return _matrix(flat, height, width)


@_inner
def _add(out: np.ndarray, factor: float, source: np.ndarray) -> None:
    out_of_line()
    for entry in range(len(source)):
        out[entry] += factor * source[entry]


@_inner
def _sum(row: np.ndarray) -> float:
    out_of_line()
    total = 0.0
    for entry in row:
        total += entry
    return total


@_inner
def _is_sparse(matrix: np.ndarray) -> bool:
    out_of_line()
    entries = 0
    for row in range(len(matrix)):
        for column in range(matrix.shape[1]):
            entries += matrix[row, column] != 0
    return 16 * entries < matrix.size


@_inner
def _add_product(out: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
    """out += left @ right. The blocks between levels are mostly zeros, which this skips."""
    out_of_line()
    if len(right) < 4 or _is_sparse(left):
        for i in range(len(left)):
            for k in range(len(right)):
                if left[i, k] != 0:
                    _add(out[i], left[i, k], right[k])
    elif _is_sparse(right):
        for k in range(len(right)):
            for j in range(right.shape[1]):
                rate = right[k, j]
                if rate != 0:
                    for i in range(len(left)):
                        out[i, j] += left[i, k] * rate
    else:
        blas_add_product(out, left, right)


@_inner
def _sweep(rates: np.ndarray, exits: np.ndarray) -> None:
    """`occupation_times` of a small matrix, by Gauss and Jordan's elimination."""
    out_of_line()
    for k in range(len(rates)):
        scale, pivot = 1 / (exits[k] + _sum(rates[k, k + 1 :])), rates[k]
        pivot[k] = 1.0
        exits[k] *= scale
        for j in range(len(rates)):
            pivot[j] *= scale
        for i in range(len(rates)):
            rate = rates[i, k]
            if i != k and rate != 0:
                rates[i, k] = 0.0
                exits[i] += rate * exits[k]
                _add(rates[i], rate, pivot)


@compiled(_nrt=False)
def occupation_times(rates: np.ndarray, exits: np.ndarray, scratch: np.ndarray) -> None:
    """Replace the `rates` among some states by (-Q)^-1, the times spent in each before an exit.

    Every pivot is a sum of outflows, as for Grassmann, Taksar and Heyman, "Regenerative analysis
    and steady state distributions for Markov chains", so the diagonal of `rates` is not read.
    `exits` has the rates of leaving, and is overwritten.
    """
    out_of_line()
    order = len(rates)
    for first in range(0, order, PANEL):
        size = min(PANEL, order - first)
        times, leaving = _zeros(scratch[0], size, size), scratch[1]
        rows, columns = _zeros(scratch[2], size, order), _zeros(scratch[3], order, size)
        for i in range(order):
            for k in range(size):
                columns[i, k], rates[i, first + k] = rates[i, first + k], i == first + k
        for k in range(size):
            leaving[k] = exits[first + k] + _sum(rates[first + k, first + size :])
            _add(times[k], 1.0, columns[first + k])
            _zeros(columns[first + k], 1, size)[0, k] = 1.0
        _sweep(times, leaving)
        _add_product(rows, times, rates[first : first + size])
        for k in range(size):
            leaving[k] = 0.0
            for j in range(size):
                leaving[k] += times[k, j] * exits[first + j]
            _zeros(rates[first + k], 1, order)
        _add_product(rates, columns, rows)
        for i in range(first + size, order):
            for k in range(size):
                exits[i] += columns[i, k] * leaving[k]


@compiled(_nrt=False)
def cyclic_reduction(blocks: np.ndarray, scratch: np.ndarray, most_steps: int) -> bool:
    """Watch every second level of a QBD only, again and again, until it never rises.

    Bini, Latouche and Meini, "Numerical methods for structured Markov chains". `blocks` has shape
    (7, w, w) and starts with down, up, local and local again; that last becomes A0 + A1 G.
    """
    order, exits, first_exits = blocks.shape[1], scratch[4], 0.0
    flat = blocks.reshape(7, order * order)
    for step in range(most_steps):
        rising = 0.0
        for i in range(order):
            exits[i], rising = _sum(blocks[0, i]), rising + _sum(blocks[1, i])
            first_exits += exits[i] * (step == 0)
            exits[i] += _sum(blocks[1, i])
        if rising < 1e-18 * first_exits / order:
            return True
        times = _zeros(flat[4], order, order)
        _add(flat[4], 1.0, flat[2])
        occupation_times(times, exits, scratch)
        falls, rises = _zeros(flat[5], order, order), _zeros(flat[6], order, order)
        _add_product(falls, times, blocks[0])
        _add_product(rises, times, blocks[1])
        _add_product(blocks[2], blocks[0], rises)
        _add_product(_zeros(flat[4], order, order), blocks[1], falls)
        _add(flat[2], 1.0, flat[4])
        _add(flat[3], 1.0, flat[4])
        for side in range(2):
            _add_product(_zeros(flat[4], order, order), blocks[side], blocks[5 + side])
            for entry in range(order * order):
                flat[side, entry] = flat[4, entry] if flat[4, entry] > _NEGLIGIBLE else 0.0
    return False


@compiled(_nrt=False)
def censor_levels(
    highest: int,
    lowest: int,
    edges: np.ndarray,
    entries: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    work: np.ndarray,
    ratios: np.ndarray,
    places: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Find R(n, n + 1), R(n, n + 2), ... for n from `highest` down, into `ratios` at `places[n]`.

    Level n has the states from `edges[n]` to `edges[n + 1]`. `entries` are the rows, columns and
    rates in order of level, and where each level's begin. `work` has shape (3, reach + 1, room):
    work[0, j % (reach + 1)] is (-B(j, j))^-1, work[1] likewise A(j, j - 1), and work[2, k] is
    B(n, n + k).
    """
    (rows, columns, rates, bounds), ring = entries, work.shape[1]
    for n in range(highest, lowest - 1, -1):
        height, below = edges[n + 1] - edges[n], edges[n] - edges[max(n - 1, 0)]
        down = _zeros(work[1, n % ring], height, below)
        for k in range(ring):
            _zeros(work[2, k], height, edges[n + k + 1] - edges[n + k])
        for entry in range(bounds[n], bounds[n + 1]):
            j = max(n - 1, 0)
            while columns[entry] >= edges[j + 1]:
                j += 1
            place = (rows[entry] - edges[n]) * (edges[j + 1] - edges[j]) + columns[entry] - edges[j]
            block = work[1, n % ring] if j < n else work[2, j - n]
            block[place] += rates[entry]
        for j in range(n + ring - 1, n, -1):
            width, before = edges[j + 1] - edges[j], edges[j] - edges[j - 1]
            if width:
                ratio = _zeros(
                    ratios[places[n] + height * (edges[j] - edges[n + 1]) :], height, width
                )
                times = _matrix(work[0, j % ring], width, width)
                _add_product(ratio, _matrix(work[2, j - n], height, width), times)
                falls = _matrix(work[1, j % ring], width, before)
                _add_product(_matrix(work[2, j - n - 1], height, before), ratio, falls)
        if n:
            times = _zeros(work[0, n % ring], height, height)
            _add(work[0, n % ring], 1.0, work[2, 0, : height * height])
            for i in range(height):
                scratch[4, i] = _sum(down[i])
            occupation_times(times, scratch[4], scratch)


@compiled(_nrt=False)
def spread_upwards(vector: np.ndarray, edges: np.ndarray, ratios: np.ndarray, reach: int) -> None:
    """x_j = sum_{n < j} x_n R(n, j) from x_0, scaled down whenever it grows too large."""
    place = 0
    for n in range(len(edges) - 1 - reach):
        mass = _sum(vector[edges[n] : edges[n + 1]])
        if mass > 1e100:
            for state in range(edges[n + reach + 1]):
                vector[state] /= mass
        for j in range(n + 1, n + reach + 1):
            target = vector[edges[j] : edges[j + 1]]
            for state in range(edges[n], edges[n + 1]):
                _add(target, vector[state], ratios[place : place + len(target)])
                place += len(target)
