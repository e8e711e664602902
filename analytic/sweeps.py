"""The two sweeps over the levels of the chain at departures, and the inverses that they need.

Going down gives each level's first-passage matrix G_n (Hofmann, "The BMAP/G/1 queue with
level-dependent arrivals", section 5). Going up is Ramaswami's recursion with those matrices.
Together they are block Gaussian elimination in which nothing is ever subtracted.
"""

import numpy as np

from bmapq.analytic.banded_kernels import add_product, push
from bmapq.compiling import compiled

Matrix = tuple[np.ndarray, np.ndarray, np.ndarray]
"""The `arrays` of a `Banded`."""

_RESCALE_AT = 1e100


@compiled
def visits(stay: np.ndarray, exits: np.ndarray, group: int, one: float) -> np.ndarray:
    """(one I - stay)^-1, where `one` is 1 for probabilities and 0 for rates.

    With `group` > 0, a row of `stay` and of `exits` together conserve mass within each group of
    that many phases. Then every pivot is a sum of outflows, as in the elimination of Grassmann,
    Taksar and Heyman, and the diagonal is not read.
    """
    m = len(stay)
    work, out, leaving = stay.copy(), np.zeros_like(stay), np.zeros(m, stay.dtype)
    for i in range(m):
        out[i, i] = 1
        for c in range(exits.shape[1] if group else 0):
            if c % m // group == i // group:
                leaving[i] += exits[i, c]
    for k in range(m):
        pivot = one - work[k, k]
        if group:
            pivot = leaving[k] + work[k, k + 1 : (k // group + 1) * group].sum()
        onward, solved = work[k, k + 1 :], out[k, : k + 1]
        onward /= pivot
        solved /= pivot
        leaving[k] /= pivot
        for i in range(m):
            factor = work[i, k]
            if i != k and factor != 0:
                rest, known = work[i, k + 1 :], out[i, : k + 1]
                for j in range(len(onward)):
                    rest[j] += factor * onward[j]
                for j in range(len(solved)):
                    known[j] += factor * solved[j]
                if group and i // group == k // group:
                    leaving[i] += factor * leaving[k]
    return out


@compiled
def _times(left: np.ndarray, block: int, right: np.ndarray) -> np.ndarray:
    out = np.zeros((len(left), right.shape[1]), left.dtype)
    add_product(out, 0, left, block, right, 0, right.shape[1])
    return out


@compiled
def _clear(rows: np.ndarray, m: int, low: int, last: int, levels: int) -> None:
    """Zero what `push` may have written: blocks low to last, and the closing ones."""
    for row in rows:
        row[low * m : (last + 1) * m] = 0
        row[levels * m :] = 0


@compiled
def _return_to(
    level: int, last: int, ends: np.ndarray, starts: np.ndarray, passages: np.ndarray
) -> np.ndarray:
    """The phase at the first departure that leaves `level`, from services above it (Horner).

    `ends` and `starts` weigh services by the level at which they end or start; either may have
    no columns. passages[0, n] is G_n, and passages[1, n] the same from the start of a service.
    """
    m = passages.shape[2]
    total = np.zeros((len(ends), m), ends.dtype)
    lower = np.zeros_like(total)
    for n in range(last, level, -1):
        for i in range(len(ends)):
            for j in range(m):
                lower[i, j] = ends[i, n * m + j] if ends.shape[1] else 0
        add_product(lower, 0, total, 0, passages[0, n], 0, m)
        if starts.shape[1]:
            add_product(lower, 0, starts, n, passages[1, n], 0, m)
        total, lower = lower, total
    return total


@compiled
def descend(service: Matrix, vacation: Matrix, pauses: bool, top: int, group: int) -> np.ndarray:
    """For each level n: G_n, the same from the start of a service, and (I - U_n)^-1.

    U_n leads from a departure that leaves n to the next that does so, with none below, and
    G_n = (I - U_n)^-1 A_n, where A_n is a vacation and a service without an admission.
    `vacation` is read only if the server `pauses`.
    """
    blocks, m, _ = service[2].shape
    levels, dtype = len(service[1]), service[2].dtype
    passages = np.zeros((3, top + 1, m, m), dtype)
    row, nothing = np.zeros((m, blocks * m), dtype), np.zeros((m, 0), dtype)
    identity = np.zeros((m, m), dtype)
    for i in range(m):
        identity[i, i] = 1
    for n in range(top, 0, -1):
        last = min(top, push(row, identity, 0, n, service))
        served = _times(row, n, identity)
        served_up = _return_to(n, last, row, nothing, passages)
        _clear(row, m, n, last, levels)
        down, up = served, served_up
        if pauses:
            last = min(top, push(row, identity, 0, n, vacation))
            down, up = _times(row, n, served), _return_to(n, last, nothing, row, passages)
            add_product(up, 0, row, n, served_up, 0, m)
            _clear(row, m, n, last, levels)
        if n < top:
            add_product(passages[2, n], 0, identity, 0, visits(up, down, group, 1.0), 0, m)
            add_product(passages[0, n], 0, passages[2, n], 0, down, 0, m)
        add_product(passages[1, n], 0, identity, 0, served, 0, m)
        add_product(passages[1, n], 0, served_up, 0, passages[0, n], 0, m)
    return passages


@compiled
def returns(starts: np.ndarray, passages: np.ndarray) -> np.ndarray:
    """For each level n, the phase when a departure first leaves n, from `starts` above n."""
    _, count, m, _ = passages.shape
    out = np.zeros((count, len(starts), m), starts.dtype)
    for n in range(count - 1, 0, -1):
        add_product(out[n - 1], 0, out[n], 0, passages[0, n], 0, m)
        add_product(out[n - 1], 0, starts, n, passages[1, n], 0, m)
    return out


@compiled
def ascend(
    source: np.ndarray, service: Matrix, vacation: Matrix, pauses: bool, passages: np.ndarray
) -> tuple[np.ndarray, float]:
    """Departures that leave each level from 1 to below the top, until one leaves nobody.

    `source` is one row of first service starts. An overloaded queue grows geometrically, so the
    result is scaled down as needed; the factor that then belongs to the source is returned too.
    """
    _, count, m, _ = passages.shape
    from_source, scale, last = returns(source, passages), 1.0, 0
    departures = np.zeros_like(source)
    ends, starts = np.zeros_like(source), np.zeros_like(source)
    waiting = starts if pauses else np.zeros((1, 0), source.dtype)
    for n in range(1, count - 1):
        for j in range(n * m, (n + 1) * m):
            starts[0, j] += scale * source[0, j]
        last = max(last, push(ends, starts, n, n, service))
        inflow = _return_to(n, min(last, count - 1), ends, waiting, passages)
        for j in range(m):
            inflow[0, j] += scale * from_source[n, 0, j]
            starts[0, n * m + j] = 0
        add_product(departures, n * m, inflow, 0, passages[2, n], 0, m)
        if pauses:
            last = max(last, push(starts, departures, n, n, vacation))
        push(ends, starts if pauses else departures, n, n, service)
        size = np.abs(departures[0, n * m : (n + 1) * m]).max()
        if size > _RESCALE_AT:
            scale /= size
            for vector in (departures[0, : (n + 1) * m], ends[0], starts[0]):
                vector /= size
    return departures, scale


@compiled
def repeat_below(
    entering: np.ndarray, step: Matrix, threshold: int, top: int, group: int, one: float
) -> tuple[np.ndarray, np.ndarray]:
    """Take `step` again and again while the level is below `threshold`.

    Returns how often it starts from each state, and the state at the end. With `one` = 0, `step`
    is a generator and the first result is time.
    """
    blocks, m, _ = step[2].shape
    pending, spent = entering.copy(), np.zeros_like(entering)
    row, identity = np.zeros((m, blocks * m), entering.dtype), np.zeros((m, m), entering.dtype)
    for i in range(m):
        identity[i, i] = 1
    for n in range(threshold):
        if np.count_nonzero(pending[:, n * m : (n + 1) * m]) == 0:
            continue
        last = min(top, push(row, identity, 0, n, step))
        exits = np.ascontiguousarray(row[:, (n + 1) * m : (last + 1) * m])
        add_product(
            spent, n * m, pending, n, visits(_times(row, n, identity), exits, group, one), 0, m
        )
        _clear(row, m, n, last, len(step[1]))
        push(pending, spent, n, n, step)
        pending[:, n * m : (n + 1) * m] = 0
    return spent, pending
