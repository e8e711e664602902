"""Compiled arithmetic on block-banded matrices; `banded.py` describes the layout."""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from bmapq.analytic.linalg.blocks import (
    BLAS_FROM,
    add_product,
    add_scaled,
    clear,
    largest,
    set_block,
)
from bmapq.analytic.linalg.intrinsics import out_of_line
from bmapq.analytic.linalg.kernel import Kernel, kernel
from bmapq.analytic.linalg.toeplitz import convolve

_WIDE = 48
"""The columns of a band from which `convolve` is quicker than a loop over its blocks."""

Matrix = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The `arrays` of a `Banded`."""

Shape = tuple[int, int, int, int, int]
"""Of a matrix held flat: distinct rows, blocks in each, ordinary levels, closing blocks, phases."""


def _extent_in_numpy(row: np.ndarray) -> tuple[int, int]:
    m, used = len(row), np.nonzero(row.any(axis=0))[0]
    return (int(used[0]) // m, int(used[-1]) // m + 1) if len(used) else (row.shape[1] // m, 0)


@kernel(in_numpy=_extent_in_numpy)
def _extent(row: np.ndarray) -> tuple[int, int]:
    """The first block of a block row that is not zero, and the one after the last."""
    out_of_line()
    m, width = row.shape
    low, high = width, 0
    for i in range(m):
        for c in range(low):
            if row[i, c] != 0:
                low = c
                break
        for c in range(width - 1, high - 1, -1):
            if row[i, c] != 0:
                high = c + 1
                break
    return low // m, (high + m - 1) // m


@kernel
def _first_used(closing: np.ndarray) -> int:
    """The first block row that is not zero."""
    out_of_line()
    for level in range(len(closing)):
        for i in range(closing.shape[1]):
            for c in range(closing.shape[2]):
                if closing[level, i, c] != 0:
                    return level
    return len(closing)


@kernel(inline="always")
def _split(flat: np.ndarray, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    rows, width, levels, columns, m = shape
    cut = rows * width * m * m
    closing = flat[cut : cut + (levels + columns) * columns * m * m]
    return flat[:cut].reshape(rows, m, width * m), closing.reshape(levels + columns, m, columns * m)


def _multiply_in_numpy(
    left_body: np.ndarray,
    left_closing: np.ndarray,
    right: np.ndarray,
    out: np.ndarray,
    shape: Shape,
    used: np.ndarray,
) -> Any:
    """Each block row of the left factor times a view of the block rows that it meets."""
    rows, width, levels, columns, m = shape
    reach = min(width, _extent(left_body.any(axis=0))[1])
    if not Kernel.affords(reach * m * m * ((rows + 2) * width + levels * columns) + 30 * levels):
        return NotImplemented
    (body, closing), (out_body, out_closing) = _split(right, shape), _split(out, shape)
    out_closing += left_closing @ closing[levels:].reshape(columns * m, -1)
    if not (reach and levels):
        return None
    left, last = left_body[:, :, : reach * m], len(left_body) - 1
    padded = np.zeros((rows + reach, m, (reach + width) * m), body.dtype)
    padded[:rows, :, reach * m :], padded[rows:, :, reach * m :] = body, body[-1]
    down, line, step = padded.strides
    met = as_strided(
        padded[:, :, reach * m :], (rows, reach, m, width * m), (down, down - m * step, line, step)
    )
    out_body += left[:rows] @ met.reshape(rows, reach * m, -1)
    padded = np.zeros((levels + reach, m, columns * m), closing.dtype)
    padded[:levels] = closing[:levels]
    met = as_strided(padded, (levels, reach * m, columns * m), padded.strides)
    out_closing[:last] += left[:last] @ met[:last]
    out_closing[last:levels] += left[last] @ met[last:]
    return None


@kernel(in_numpy=_multiply_in_numpy)
def _multiply(
    left_body: np.ndarray,
    left_closing: np.ndarray,
    right: np.ndarray,
    out: np.ndarray,
    shape: Shape,
    used: np.ndarray,
) -> None:
    """out += left @ right, for `right` and `out` flat; `used` is room for two numbers a level."""
    out_of_line()
    rows, width, levels, columns, m = shape
    body, closing = _split(right, shape)
    out_body, out_closing = _split(out, shape)
    for r in range(rows):
        used[r, 0], used[r, 1] = _extent(body[r])
    for r in range(rows):
        first, last = _extent(left_body[r])
        for k in range(first, min(last, width)):
            source = min(r + k, rows - 1)
            low, high = used[source, 0] * m, min(used[source, 1], width - k) * m
            add_product(out_body[r], k * m, left_body[r], k * m, body[source], low, high)
    lowest, touched = _first_used(closing), _first_used(left_closing)
    small, first, last = m < BLAS_FROM, 0, 0
    for level in range(levels if small else min(lowest, levels), levels + columns):
        used[level, 0], used[level, 1] = _extent(closing[level])
    for level in range(levels):
        if level < rows:
            first, last = _extent(left_body[level])
        k, end, row = max(first, lowest - level), min(last, levels - level), min(level, rows - 1)
        while k < end:  # Small blocks go all at once, as one long product.
            count = end - k if small else 1
            stacked = closing[level + k : level + k + count].reshape(count * m, columns * m)
            low, high = (0, columns) if small else (used[level + k, 0], used[level + k, 1])
            add_product(out_closing[level], 0, left_body[row], k * m, stacked, low * m, high * m)
            k += count
    for level in range(touched, levels + columns):
        near, far = _extent(left_closing[level])
        for c in range(levels + near, levels + far):
            low, high = used[c, 0] * m, used[c, 1] * m
            add_product(
                out_closing[level], 0, left_closing[level], (c - levels) * m, closing[c], low, high
            )


def products(
    out: np.ndarray, left: np.ndarray, rights: np.ndarray, shape: Shape, used: np.ndarray
) -> None:
    """Products of elements (E, O_1, O_2, ...), each row ending in its scalar t^a / a!.

    E = E' E'' and O_a = E' O''_a + sum over 1 <= b <= a of O'_b t''^(a - b) / (a - b)!.
    They are added to `out`, except for the scalars, which replace its own.
    """
    rows, width, _, _, m = shape
    alike = rows == 1 and width * m >= _WIDE
    if alike and (reach := _extent(left[0, : width * m * m].reshape(m, -1))[1]) * m >= _WIDE:
        flat = (-1, rights.shape[-1])
        _convolve(out.reshape(flat), left[0], rights.reshape(flat), shape, reach)
        out[:, :, -1] = left[0, -1] * rights[:, :, -1]
        for b in range(1, len(left)):
            out[:, b:] += rights[:, :-b, -1:] * left[b]
    else:
        _block_by_block(out, left, rights, shape, used)


def _convolve(
    out: np.ndarray, left: np.ndarray, rights: np.ndarray, shape: Shape, reach: int
) -> None:
    """out[n] += left @ rights[n], for flat matrices of one distinct row; `left` spans `reach`.

    Functions of one generator commute, so each band can go first. A closing column, read from the
    top level down, is convolved in the same way, with the blocks transposed and reversed.
    """
    _, width, levels, columns, m = shape
    count, cut, ordinary = len(rights), width * m * m, levels * m
    blocks = left[:cut].reshape(m, width, m)[:, :reach].swapaxes(0, 1)
    out[:, :cut] += convolve(rights[:, :cut].reshape(count * m, -1), blocks).reshape(count, -1)
    closings = rights[:, cut:-1].reshape(count, -1, columns * m).mT
    total = closings[:, :, ordinary:] @ left[cut:-1].reshape(-1, columns * m).T
    downwards = closings[:, :, ordinary - 1 :: -1].copy().reshape(-1, ordinary)
    spread = convolve(downwards, blocks[:, ::-1, ::-1].mT)
    total[:, :, ordinary - 1 :: -1] += spread.reshape(count, -1, ordinary)
    for column in range(columns * m):
        out[:, cut + column : -1 : columns * m] += total[:, column]


@kernel
def _block_by_block(
    out: np.ndarray, left: np.ndarray, rights: np.ndarray, shape: Shape, used: np.ndarray
) -> None:
    body, closing = _split(left[0], shape)
    for n in range(len(rights)):
        for a in range(len(left)):
            _multiply(body, closing, rights[n, a], out[n, a], shape, used)
            out[n, a, -1] = left[0, -1] * rights[n, a, -1]
            for b in range(1, a + 1):
                add_scaled(out[n, a], rights[n, a - b, -1], left[b])


def series(
    out: np.ndarray,
    body: np.ndarray,
    closing: np.ndarray,
    weights: np.ndarray,
    powers: np.ndarray,
    shape: Shape,
    used: np.ndarray,
) -> None:
    """out[n] += sum_j weights[n, j] (P^j, 1), for P as `body` and `closing`.

    `powers` is zero room for two flat matrices. A long series on small blocks goes by Paterson and
    Stockmeyer's scheme, as a polynomial in P^b of polynomials in P: its loops are long ones.
    """
    count, terms = weights.shape
    b = min(64, math.isqrt(terms), 4_000_000 // powers.shape[1])
    if b < 12 or count > 4 or shape[4] >= BLAS_FROM or shape[2] < 16:
        _term_by_term(out, body, closing, weights, powers, shape, used)
        return
    first = np.zeros((b + 1, powers.shape[1]), powers.dtype)
    _term_by_term(first, body, closing, np.eye(b + 1, dtype=weights.dtype), powers, shape, used)
    total = np.zeros_like(out)[:, None]
    for start in range((terms - 1) // b * b, -1, -b):
        block = weights[:, start : start + b]
        earlier, total = total, (block @ first[: block.shape[1]])[:, None]
        products(total, first[b:], earlier, shape, used)
    total[:, 0, -1] = weights.sum(axis=1)
    out += total[:, 0]


@kernel
def _term_by_term(
    out: np.ndarray,
    body: np.ndarray,
    closing: np.ndarray,
    weights: np.ndarray,
    powers: np.ndarray,
    shape: Shape,
    used: np.ndarray,
) -> None:
    rows, _, levels, columns, m = shape
    power_body, power_closing = _split(powers[0], shape)
    for i in range(m):
        for r in range(rows):
            power_body[r, i, i] = 1
        for c in range(columns):
            power_closing[levels + c, i, c * m + i] = 1
    for j in range(weights.shape[1]):
        now = j % 2
        if j:
            clear(powers[now : now + 1], 0, powers.shape[1])
            _multiply(body, closing, powers[1 - now], powers[now], shape, used)
        powers[now, -1] = 1
        for n in range(len(weights)):
            if weights[n, j] != 0:
                add_scaled(out[n], weights[n, j], powers[now])


@kernel
def resolvent(
    out: np.ndarray,
    body: np.ndarray,
    closing: np.ndarray,
    stays: np.ndarray,
    row: np.ndarray,
    shape: Shape,
) -> None:
    """(I - T)^-1 into the flat `out`, by back substitution.

    `stays` inverts the diagonal blocks, and `row` is room for one row of closing blocks.
    """
    rows, width, levels, columns, m = shape
    out_body, out_closing = _split(out, shape)
    band = body.shape[2] // m
    for r in range(rows - 1, -1, -1):
        set_block(out_body[r], 0, stays[r], 0, m)
        for j in range(1, width):
            clear(row, 0, m)
            for k in range(1, min(j + 1, band)):
                low = (j - k) * m
                add_product(row, -low, body[r], k * m, out_body[min(r + k, rows - 1)], low, low + m)
            add_product(out_body[r], j * m, stays[r], 0, row, 0, m)
    for level in range(levels + columns - 1, -1, -1):
        clear(row, 0, columns * m)
        own, r = level - levels, min(level, rows - 1)
        stay, later = stays[rows + own if own >= 0 else r], max(own + 1, 0)
        if own >= 0:
            set_block(out_closing[level], own, stay, 0, m)
        for k in range(1, min(band, -own)):
            add_product(row, 0, body[r], k * m, out_closing[level + k], 0, columns * m)
        for c in range(later, columns):
            add_product(row, 0, closing[level], c * m, out_closing[levels + c], c * m, columns * m)
        add_product(out_closing[level], 0, stay, 0, row, later * m, columns * m)


@kernel
def _mass(line: np.ndarray, low: int, high: int, m: int, first: int, group: int) -> float:
    """The sum over blocks low to high of the `group` entries from `first` on."""
    out_of_line()
    total = 0.0
    for block in range(low, high):
        for entry in line[block * m + first : block * m + first + group]:
            total += entry.real
    return total


@kernel
def conserve(
    flat: np.ndarray, real: int, closed: np.ndarray, group: int, tiny: float, shape: Shape
) -> None:
    """Rescale each diagonal block that holds most of its row, so that the row sums to 1.

    Mass is counted within a state's own `group` of phases and over real levels only, and only
    the closing blocks marked as `closed` conserve theirs. Entries of the band beyond the
    diagonal blocks that are below `tiny` become zero, which keeps it narrow.
    """
    rows, width, levels, _, m = shape
    body, closing = _split(flat, shape)
    for index in range(rows + len(closed)):
        own = index - rows
        if own >= 0 and not closed[own]:
            continue
        level = index if own < 0 else levels + own
        for i in range(m):
            line = body[index, i] if own < 0 else closing[level, i, own * m :]
            first = i // group * group
            elsewhere = _mass(closing[level, i], max(own + 1, 0), real, m, first, group)
            if own < 0:
                for c in range(m, width * m if group == m else 0):
                    if abs(line[c].real) < tiny:
                        line[c] = 0
                elsewhere += _mass(line, 1, min(width, levels - index), m, first, group)
            if elsewhere < 0.5:
                factor = (1 - elsewhere) / _mass(line, 0, 1, m, first, group)
                for c in range(first, first + group):
                    line[c] *= factor


@kernel
def push(out: np.ndarray, vectors: np.ndarray, block: int, level: int, matrix: Matrix) -> int:
    """out += (block `block` of `vectors`) @ (block row `level`); returns the last level reached."""
    out_of_line()
    body, row_of, closing = matrix
    m, levels = closing.shape[1], len(row_of)
    add_product(out, levels * m, vectors, block * m, closing[level], 0, closing.shape[2])
    if level >= levels:
        return len(closing) - 1
    width = min(body.shape[2], (levels - level) * m)
    add_product(out, level * m, vectors, block * m, body[row_of[level]], 0, width)
    return level + width // m - 1 if level + width // m < levels else len(closing) - 1


@kernel
def apply(out: np.ndarray, vectors: np.ndarray, matrix: Matrix) -> None:
    """out += vectors @ matrix."""
    blocks, m, _ = matrix[2].shape
    for level in range(blocks):
        if largest(vectors, level, m) != 0:
            push(out, vectors, level, level, matrix)
