"""The two sweeps over the levels of the chain at departures, and the inverses that they need.

Going down gives each level's first-passage matrix G_n (Hofmann, "The BMAP/G/1 queue with
level-dependent arrivals", section 5). Going up is Ramaswami's recursion with those matrices.
Together they are block Gaussian elimination in which nothing is ever subtracted.
"""

from typing import Any

import numpy as np

from bmapq.analytic.linalg.banded_kernels import Matrix, push
from bmapq.analytic.linalg.blocks import (
    add_product,
    add_scaled,
    clear,
    largest,
    set_block,
    visits,
)
from bmapq.analytic.linalg.intrinsics import out_of_line
from bmapq.analytic.linalg.kernel import Kernel, kernel

_RESCALE_AT = 1e100


def descend(service: Matrix, vacation: Matrix, pauses: bool, top: int, group: int) -> np.ndarray:
    """For each level n: G_n, the same from the start of a service, and (I - U_n)^-1.

    The three are stacked with shape (3, top + 1, m, m).

    U_n leads from a departure that leaves n to the next that does so, with none below, and
    G_n = (I - U_n)^-1 A_n, where A_n is a vacation and a service without an admission.
    `vacation` is read only if the server `pauses`, and `group` is as in `visits`.
    """
    row, room = _room(service)
    passages = np.zeros((3, top + 1, *room.shape[1:]), room.dtype)
    _descend(passages, service, vacation, pauses, group, row, room)
    return passages


def returns(starts: np.ndarray, passages: np.ndarray) -> np.ndarray:
    """For each level n, the phase when a departure first leaves n, from service `starts` above."""
    out = np.zeros((passages.shape[1], len(starts), passages.shape[2]), starts.dtype)
    _returns(out, starts, passages)
    return out


def ascend(
    source: np.ndarray, service: Matrix, vacation: Matrix, pauses: bool, passages: np.ndarray
) -> tuple[np.ndarray, float]:
    """Departures that leave each level from 1 to below the top, until one leaves nobody.

    `source` is one row of first service starts. An overloaded queue grows geometrically, so the
    result is scaled down as needed; the factor that then belongs to the source is returned too.
    """
    rows, room = np.zeros((3, *source.shape)), np.zeros((2, 1, passages.shape[2]))
    if passages.shape[1] == 2:
        return rows[0], 1.0
    steps = (service, vacation, pauses)
    return rows[0], _ascend(rows, source, returns(source, passages), *steps, passages, room)


def repeat_below(
    entering: np.ndarray, step: Matrix, threshold: int, top: int, group: int, one: float
) -> tuple[np.ndarray, np.ndarray]:
    """Take `step` again and again while the level is below `threshold`.

    Returns how often it starts from each state, and the state at the end. With `one` = 0, `step`
    is a generator and the first result is time.
    """
    pending, spent = entering.copy(), np.zeros(entering.shape, entering.dtype)
    _repeat_below(spent, pending, step, threshold, top, group, one, *_room(step))
    return spent, pending


def inverse(stay: np.ndarray, exits: np.ndarray | None = None) -> np.ndarray:
    """(I - stay)^-1; without subtraction, if the row sums of I - stay are given as `exits`."""
    out, work = np.empty(stay.shape, stay.dtype), np.array(stay, order="C")
    if exits is None:
        visits(out, work, work, 0, 1.0)
    else:
        visits(out, work, exits.reshape(-1, 1), len(stay), 1.0)
    return out


def _room(matrix: Matrix) -> tuple[np.ndarray, np.ndarray]:
    """Working space: a zero block row, and some blocks of which the first is the identity."""
    blocks, m, _ = matrix[2].shape
    room = np.zeros((5, m, m), matrix[2].dtype)
    room[0].flat[:: m + 1] = 1
    return np.zeros((m, blocks * m), room.dtype), room


@kernel
def _wipe(row: np.ndarray, low: int, last: int, matrix: Matrix) -> None:
    """Zero what `push` may have written: blocks low to last, and the closing ones."""
    clear(row, low * len(row), (last + 1) * len(row))
    clear(row, len(matrix[1]) * len(row), row.shape[1])


def _return_to_in_numpy(out: np.ndarray, level: int, last: int, *others: Any) -> None:
    (ends, starts), read, passages, _ = others
    m, total = passages.shape[2], np.zeros_like(out)
    Kernel.calls_left -= (last - level) * (1 + read[1]) / 2
    for n in range(last, level, -1):
        total = total.dot(passages[0, n])
        if read[0]:
            total += ends[:, n * m : (n + 1) * m]
        if read[1]:
            total += starts[:, n * m : (n + 1) * m].dot(passages[1, n])
    out[:] = total


@kernel(in_numpy=_return_to_in_numpy)
def _return_to(
    out: np.ndarray,
    level: int,
    last: int,
    rows: tuple[np.ndarray, np.ndarray],
    read: tuple[bool, bool],
    passages: np.ndarray,
    spare: np.ndarray,
) -> None:
    """The phase at the first departure that leaves `level`, from services above it (Horner).

    The two `rows` weigh services by the level at which they end and start; each counts if `read`.
    """
    out_of_line()
    m = passages.shape[2]
    clear(out, 0, m)
    for n in range(last, level, -1):
        for i in range(len(out)):
            for j in range(m):
                spare[i, j], out[i, j] = out[i, j], rows[0][i, n * m + j] if read[0] else 0
        if m > 3:
            add_product(out, 0, spare, 0, passages[0, n], 0, m)
        else:  # A call would take longer than the product.
            for i in range(len(out)):
                for k in range(m):
                    for j in range(m):
                        out[i, j] += spare[i, k] * passages[0, n, k, j]
        if read[1]:
            add_product(out, 0, rows[1], n * m, passages[1, n], 0, m)


@kernel
def _descend(
    passages: np.ndarray,
    service: Matrix,
    vacation: Matrix,
    pauses: bool,
    group: int,
    row: np.ndarray,
    room: np.ndarray,
) -> None:
    top, m = passages.shape[1] - 1, passages.shape[2]
    identity, served_up, down, up, spare = room[0], room[1], room[2], room[3], room[4]
    for n in range(top, 0, -1):
        served = passages[1, n]
        last = min(top, push(row, identity, 0, n, service))
        set_block(served, 0, row, n, m)
        _return_to(served_up, n, last, (row, row), (True, False), passages, spare)
        _wipe(row, n, last, service)
        if n == top:
            continue
        if pauses:
            last = min(top, push(row, identity, 0, n, vacation))
            _return_to(up, n, last, (row, row), (False, True), passages, spare)
            add_product(up, 0, row, n * m, served_up, 0, m)
            clear(down, 0, m)
            add_product(down, 0, row, n * m, served, 0, m)
            _wipe(row, n, last, vacation)
        else:
            set_block(up, 0, served_up, 0, m)
            set_block(down, 0, served, 0, m)
        visits(passages[2, n], up, down, group, 1.0)
        add_product(passages[0, n], 0, passages[2, n], 0, down, 0, m)
        add_product(served, 0, served_up, 0, passages[0, n], 0, m)


@kernel
def _returns(out: np.ndarray, starts: np.ndarray, passages: np.ndarray) -> None:
    _, count, m, _ = passages.shape
    for n in range(count - 1, 0, -1):
        add_product(out[n - 1], 0, out[n], 0, passages[0, n], 0, m)
        add_product(out[n - 1], 0, starts, n * m, passages[1, n], 0, m)


@kernel
def _ascend(
    rows: np.ndarray,
    source: np.ndarray,
    from_source: np.ndarray,
    service: Matrix,
    vacation: Matrix,
    pauses: bool,
    passages: np.ndarray,
    room: np.ndarray,
) -> float:
    _, count, m, _ = passages.shape
    departures, ends, starts, inflow, scale, last = rows[0], rows[1], rows[2], room[0], 1.0, 0
    for n in range(1, count - 1):
        add_scaled(starts[0, n * m :], scale, source[0, n * m : (n + 1) * m])
        last = max(last, push(ends, starts, n, n, service))
        _return_to(
            inflow, n, min(last, count - 1), (ends, starts), (True, pauses), passages, room[1]
        )
        add_scaled(inflow[0], scale, from_source[n, 0])
        add_product(departures, n * m, inflow, 0, passages[2, n], 0, m)
        if pauses:
            clear(starts, n * m, (n + 1) * m)
            last = max(last, push(starts, departures, n, n, vacation))
        push(ends, starts if pauses else departures, n, n, service)
        size = largest(departures, n, m)
        if size > _RESCALE_AT:
            scale /= size
            for k in range(3):
                for c in range(rows.shape[2]):
                    rows[k, 0, c] /= size
    return scale


@kernel
def _repeat_below(
    spent: np.ndarray,
    pending: np.ndarray,
    step: Matrix,
    threshold: int,
    top: int,
    group: int,
    one: float,
    row: np.ndarray,
    room: np.ndarray,
) -> None:
    m, identity, stay, exits, times = len(row), room[0], room[1], room[2], room[3]
    for n in range(threshold):
        if largest(pending, n, m) == 0:
            continue
        last = min(top, push(row, identity, 0, n, step))
        set_block(stay, 0, row, n, m)
        clear(exits, 0, m)
        for above in range(n + 1, last + 1):
            add_product(exits, 0, row, above * m, identity, 0, m)
        visits(times, stay, exits, group, one)
        add_product(spent, n * m, pending, n * m, times, 0, m)
        _wipe(row, n, last, step)
        push(pending, spent, n, n, step)
        clear(pending, n * m, (n + 1) * m)
