"""Compiled arithmetic on block-banded matrices; `banded.py` describes the layout."""

import numpy as np

from bmapq.compiling import compiled

_BLAS_FROM = 16


@compiled
def add_product(
    out: np.ndarray, at: int, left: np.ndarray, block: int, right: np.ndarray, low: int, high: int
) -> None:
    """out[:, at + low : at + high] += (block number `block` of left) @ right[:, low:high]."""
    m = right.shape[0]
    if m >= _BLAS_FROM and len(left) >= _BLAS_FROM and high > low:
        factor = np.ascontiguousarray(left[:, block * m : (block + 1) * m])
        if 8 * np.count_nonzero(factor) > factor.size:
            _add_block(out, at + low, np.dot(factor, np.ascontiguousarray(right[:, low:high])))
            return
    for i in range(len(left)):
        target = out[i, at + low : at + high]
        for j in range(m):
            entry = left[i, block * m + j]
            if entry != 0:
                source = right[j, low:high]
                for c in range(len(source)):
                    target[c] += entry * source[c]


@compiled
def _add_block(out: np.ndarray, at: int, block: np.ndarray) -> None:
    for i in range(len(block)):
        target, source = out[i, at : at + block.shape[1]], block[i]
        for c in range(len(source)):
            target[c] += source[c]


@compiled
def _extents(rows: np.ndarray) -> np.ndarray:
    """For each block row, the first block that is not zero and the one after the last."""
    count, m, width = rows.shape
    extents = np.zeros((count, 2), np.int64)
    for r in range(count):
        low, high = width, 0
        for i in range(m):
            for c in range(low):
                if rows[r, i, c] != 0:
                    low = c
                    break
            for c in range(width - 1, high - 1, -1):
                if rows[r, i, c] != 0:
                    high = c + 1
                    break
        if high:
            extents[r, 0], extents[r, 1] = low // m, (high + m - 1) // m
    return extents


@compiled
def _split(flat: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    rows, width, levels, columns, m = shape
    cut = rows * width * m * m
    closing = flat[cut : cut + (levels + columns) * columns * m * m]
    return flat[:cut].reshape(rows, m, width * m), closing.reshape(levels + columns, m, columns * m)


@compiled
def _multiply(
    left_body: np.ndarray,
    left_closing: np.ndarray,
    right: np.ndarray,
    out: np.ndarray,
    shape: tuple[int, ...],
) -> None:
    """out += left @ right, for `right` and `out` flat."""
    rows, width, levels, _, m = shape
    body, closing = _split(right, shape)
    out_body, out_closing = _split(out, shape)
    near, far = _extents(left_body), _extents(left_closing)
    body_used, closing_used = _extents(body), _extents(closing)
    for r in range(rows):
        for k in range(near[r, 0], min(near[r, 1], width)):
            source = min(r + k, rows - 1)
            low, high = body_used[source, 0] * m, min(body_used[source, 1], width - k) * m
            if high > low:
                add_product(out_body[r], k * m, left_body[r], k, body[source], low, high)
    first = 0
    while first < levels and closing_used[first, 1] == 0:
        first += 1
    for level in range(levels):
        r = min(level, rows - 1)
        for k in range(max(near[r, 0], first - level), min(near[r, 1], levels - level)):
            low, high = closing_used[level + k, 0] * m, closing_used[level + k, 1] * m
            add_product(out_closing[level], 0, left_body[r], k, closing[level + k], low, high)
    for level in range(len(closing)):
        for c in range(far[level, 0], far[level, 1]):
            low, high = closing_used[levels + c, 0] * m, closing_used[levels + c, 1] * m
            add_product(
                out_closing[level], 0, left_closing[level], c, closing[levels + c], low, high
            )


@compiled
def _add_scaled(out: np.ndarray, factor: complex, source: np.ndarray) -> None:
    for i in range(len(source)):
        out[i] += factor * source[i]


@compiled
def products(left: np.ndarray, rights: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Products of elements (E, O_1, O_2, ...), each row ending in its scalar t^a / a!.

    E = E' E'' and O_a = E' O''_a + sum over 1 <= b <= a of O'_b t''^(a - b) / (a - b)!.
    """
    out = np.zeros_like(rights)
    body, closing = _split(left[0], shape)
    for n in range(len(rights)):
        for a in range(len(left)):
            _multiply(body, closing, rights[n, a], out[n, a], shape)
            out[n, a, -1] = left[0, -1] * rights[n, a, -1]
            for b in range(1, a + 1):
                _add_scaled(out[n, a], rights[n, a - b, -1], left[b])
    return out


@compiled
def series(
    body: np.ndarray,
    closing: np.ndarray,
    rate: float,
    weights: np.ndarray,
    depth: int,
    shape: tuple[int, ...],
) -> np.ndarray:
    """sum_j w_j P^j and its repeated integrals, whose weights are the repeated tail sums of w."""
    rows, width, levels, columns, m = shape
    size = (rows * width + (levels + columns) * columns) * m * m
    count, terms = weights.shape
    tails = np.zeros((count, depth + 1, terms))
    for n in range(count):
        for j in range(terms - 1, -1, -1):
            tails[n, 0, j] = weights[n, j]
            for a in range(1, depth + 1 if j + 1 < terms else 0):
                tails[n, a, j] = tails[n, a, j + 1] + tails[n, a - 1, j + 1] / rate
    step_body, step_closing = body / rate, closing / rate
    _add_identity(step_body, step_closing)
    power, following = np.zeros(size + 1, body.dtype), np.zeros(size + 1, body.dtype)
    power_body, power_closing = _split(power, shape)
    _add_identity(power_body, power_closing)
    out = np.zeros((count, depth + 1, size + 1), body.dtype)
    for j in range(terms):
        if j:
            following[:] = 0
            _multiply(step_body, step_closing, power, following, shape)
            power, following = following, power
        power[size] = 1
        for n in range(count):
            for a in range(depth + 1):
                if tails[n, a, j] != 0:
                    _add_scaled(out[n, a], tails[n, a, j], power)
    return out


@compiled
def _add_identity(body: np.ndarray, closing: np.ndarray) -> None:
    m = closing.shape[1]
    columns = closing.shape[2] // m
    for i in range(m):
        for r in range(len(body)):
            body[r, i, i] += 1
        for c in range(columns):
            closing[len(closing) - columns + c, i, c * m + i] += 1


@compiled
def resolvent(
    body: np.ndarray,
    closing: np.ndarray,
    stays: np.ndarray,
    out: np.ndarray,
    shape: tuple[int, ...],
) -> None:
    """(I - T)^-1 into the flat `out`, by back substitution; `stays` inverts the diagonal blocks."""
    rows, width, levels, columns, m = shape
    out_body, out_closing = _split(out, shape)
    near, block = _extents(body), np.zeros((m, m), out.dtype)
    for j in range(width):
        for r in range(rows):
            if j == 0:
                _add_block(out_body[r], 0, stays[r])
                continue
            block[:] = 0
            for k in range(1, min(j + 1, near[r, 1])):
                low = (j - k) * m
                add_product(block, -low, body[r], k, out_body[min(r + k, rows - 1)], low, low + m)
            add_product(out_body[r], j * m, stays[r], 0, block, 0, m)
    row = np.zeros((m, columns * m), out.dtype)
    for level in range(levels + columns - 1, -1, -1):
        row[:] = 0
        own = level - levels
        stay = stays[rows + own if own >= 0 else min(level, rows - 1)]
        if own >= 0:
            _add_block(out_closing[level], own * m, stay)
        else:
            r = min(level, rows - 1)
            for k in range(1, min(near[r, 1], -own)):
                add_product(row, 0, body[r], k, out_closing[level + k], 0, columns * m)
        for c in range(max(own + 1, 0), columns):
            add_product(row, 0, closing[level], c, out_closing[levels + c], c * m, columns * m)
        add_product(out_closing[level], 0, stay, 0, row, max(own + 1, 0) * m, columns * m)


@compiled
def conserve(
    flat: np.ndarray, real: int, closed: int, group: int, tiny: float, shape: tuple[int, ...]
) -> None:
    """Rescale each diagonal block that holds most of its row, so that the row sums to 1.

    Mass is counted within a state's own `group` of phases and over real levels only. Only the first
    `closed` closing blocks conserve theirs. Entries off the diagonal blocks that are below `tiny` become zero, which keeps the band narrow.
    """
    rows, width, levels, columns, m = shape
    body, closing = _split(flat, shape)
    for index in range(rows + closed):
        own = index - rows
        level = index if own < 0 else levels + own
        for i in range(m):
            line = body[index, i] if own < 0 else closing[level, i, own * m :]
            first, elsewhere = i // group * group, 0.0
            if own < 0:
                for c in range(m, width * m):
                    if abs(line[c]) < tiny and group == m:
                        line[c] = 0
                for k in range(1, min(width, levels - index)):
                    elsewhere += line[k * m + first : k * m + first + group].sum().real
            for c in range(max(own + 1, 0), real):
                elsewhere += closing[level, i, c * m + first : c * m + first + group].sum().real
            if elsewhere < 0.5:
                factor = (1 - elsewhere) / line[first : first + group].sum().real
                for c in range(first, first + group):
                    line[c] *= factor


@compiled
def push(
    out: np.ndarray,
    vectors: np.ndarray,
    block: int,
    level: int,
    matrix: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> int:
    """out += (block `block` of `vectors`) @ (block row `level`); returns the last level reached."""
    body, row_of, closing = matrix
    m, levels = closing.shape[1], len(row_of)
    add_product(out, levels * m, vectors, block, closing[level], 0, closing.shape[2])
    if level >= levels:
        return len(closing) - 1
    width = min(body.shape[2], (levels - level) * m)
    add_product(out, level * m, vectors, block, body[row_of[level]], 0, width)
    return level + width // m - 1 if level + width // m < levels else len(closing) - 1


@compiled
def apply(vectors: np.ndarray, matrix: tuple[np.ndarray, np.ndarray, np.ndarray]) -> np.ndarray:
    """Row vectors times the matrix."""
    out = np.zeros_like(vectors)
    m = matrix[2].shape[1]
    for level in range(len(matrix[2])):
        used = False
        for i in range(len(vectors)):
            for j in range(level * m, (level + 1) * m):
                used |= vectors[i, j] != 0
        if used:
            push(out, vectors, level, level, matrix)
    return out
