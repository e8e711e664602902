"""Arithmetic on single blocks: the innermost loops of the solver.

Each loop over entries comes after the line of NumPy that it stands for (see `kernel.py`).
"""

from typing import Any

import numpy as np

from bmapq.analytic.linalg.intrinsics import blas_add_product, out_of_line
from bmapq.analytic.linalg.kernel import kernel

BLAS_FROM = 8
"""The inner dimension from which a call to BLAS beats a plain loop."""


def _add_product(
    out: np.ndarray, at: int, left: np.ndarray, start: int, right: np.ndarray, low: int, high: int
) -> None:
    if high > low:
        out[:, at + low : at + high] += left[:, start : start + len(right)] @ right[:, low:high]


@kernel(in_numpy=_add_product)
def add_product(
    out: np.ndarray, at: int, left: np.ndarray, start: int, right: np.ndarray, low: int, high: int
) -> None:
    """Add one block of `left`, times some columns of `right`, to `out` shifted by `at`."""
    out_of_line()
    m, entries = len(right), 0
    if high <= low:
        return
    if m >= BLAS_FROM:
        for i in range(len(left)):
            for entry in left[i, start : start + m]:
                entries += entry != 0
        if 12 * entries > m * len(left):
            block = left[:, start : start + m]
            blas_add_product(out[:, at + low : at + high], block, right[:, low:high])
            return
    for i in range(len(left)):
        target = out[i, at + low : at + high]
        for j in range(m):
            entry = left[i, start + j]
            if entry != 0:
                source = right[j, low:high]
                for c in range(len(source)):
                    target[c] += entry * source[c]


def _add_scaled(out: np.ndarray, factor: Any, source: np.ndarray) -> None:
    out[: len(source)] += factor * source


@kernel(in_numpy=_add_scaled)
def add_scaled(out: np.ndarray, factor: Any, source: np.ndarray) -> None:
    """out += factor * source, for vectors."""
    out_of_line()
    for i in range(len(source)):
        out[i] += factor * source[i]


def _set_block(out: np.ndarray, at: int, source: np.ndarray, block: int, m: int) -> None:
    out[: len(source), at * m : (at + 1) * m] = source[:, block * m : (block + 1) * m]


@kernel(in_numpy=_set_block)
def set_block(out: np.ndarray, at: int, source: np.ndarray, block: int, m: int) -> None:
    """Copy the m columns of block number `block` to block number `at` of out."""
    out_of_line()
    for i in range(len(source)):
        for j in range(m):
            out[i, at * m + j] = source[i, block * m + j]


@kernel(in_numpy=lambda out, low, high: out[:, low:high].fill(0))
def clear(out: np.ndarray, low: int, high: int) -> None:
    """out[:, low:high] = 0."""
    out_of_line()
    for i in range(len(out)):
        row = out[i, low:high]
        for c in range(len(row)):
            row[c] = 0


@kernel(in_numpy=lambda rows, block, m: abs(rows[:, block * m : (block + 1) * m]).max())
def largest(rows: np.ndarray, block: int, m: int) -> float:
    """The size of the largest entry in block number `block`; if complex, within a factor 2."""
    out_of_line()
    size = 0.0
    for i in range(len(rows)):
        for entry in rows[i, block * m : (block + 1) * m]:
            size = max(size, abs(entry.real) + abs(entry.imag))
    return size


@kernel
def visits(out: np.ndarray, stay: np.ndarray, exits: np.ndarray, group: int, one: float) -> None:
    """out = (one I - stay)^-1, where `one` is 1 for probabilities and 0 for rates.

    With `group` > 0, a row of `stay` and one of `exits` together
    conserve mass within each group of that many phases. Then every pivot is a sum of outflows, as
    in the elimination of Grassmann, Taksar and Heyman, and the diagonal of `stay` is not read.
    It holds the exit mass instead, and all of `stay` is overwritten.
    """
    out_of_line()
    m = len(stay)
    clear(out, 0, m)
    for i in range(m):
        out[i, i] = 1
        if group:
            stay[i, i] = 0
            for c in range(exits.shape[1]):
                if group == m or c // group == i // group:
                    stay[i, i] += exits[i, c]
    for k in range(m):
        pivot, leaving = one - stay[k, k], stay[k, k]
        if group:
            pivot = leaving
            for j in range(k + 1, (k // group + 1) * group):
                pivot += stay[k, j]
        scale = 1 / pivot if pivot != 0 else pivot + np.inf
        for j in range(m):
            out[k, j] *= scale
            stay[k, j] *= scale
        for i in range(m):
            factor, own = stay[i, k], stay[i, i]
            if i != k and factor != 0:
                add_scaled(stay[i, k + 1 :], factor, stay[k, k + 1 :])
                add_scaled(out[i, : k + 1], factor, out[k, : k + 1])
                if group:
                    stay[i, i] = own + factor * stay[k, k] * (i // group == k // group)
