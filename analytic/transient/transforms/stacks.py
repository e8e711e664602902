"""Small matrices, one for each point s, as complex arrays (row, column, point).

With the points last, one instruction serves several of them, and an entry that is zero at all
points is skipped.
"""

from collections.abc import Sequence

import numpy as np

from bmapq.analytic.linalg.kernel import kernel


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """left @ right at each point."""
    out = np.zeros((len(left), *right.shape[1:]), complex)
    factors = (np.ascontiguousarray(factor, complex) for factor in (left, right))
    _add_product(out, *factors, np.empty(right.shape[:2], np.bool_))
    return out


def inverse(matrix: np.ndarray) -> np.ndarray:
    """The inverse at each point."""
    if len(matrix) == 1:
        return 1 / matrix
    if len(matrix) == 2:
        (a, b), (c, d) = matrix
        return np.array([[d, -b], [-c, a]]) / (a * d - b * c)
    return np.linalg.inv(matrix.transpose(2, 0, 1)).transpose(1, 2, 0)


def repeated(matrix: np.ndarray, points: int) -> np.ndarray:
    """One matrix at every point."""
    return np.repeat(matrix[:, :, None].astype(complex), points, axis=2)


def plus_diagonal(matrix: np.ndarray, values: np.ndarray | float) -> np.ndarray:
    """`matrix`, changed in place, with the values added to its diagonal."""
    np.einsum("iip->ip", matrix)[...] += values
    return matrix


def lifted(block: np.ndarray, copies: int, points: int) -> np.ndarray:
    """So many copies of a block along the diagonal; the block may have one point for all."""
    rows, columns, _ = block.shape
    whole = np.zeros((copies, rows, copies, columns, points), complex)
    np.einsum("aiajp->aijp", whole)[...] = block
    return whole.reshape(copies * rows, copies * columns, points)


def polynomial(blocks: Sequence[np.ndarray] | np.ndarray, argument: np.ndarray) -> np.ndarray:
    """sum_n blocks[n] argument^n, by Horner's rule, with each block `lifted` to that size."""
    size = len(argument) // blocks[0].shape[1], argument.shape[2]
    total = lifted(blocks[-1], *size)
    for block in blocks[-2::-1]:
        total = product(total, argument) + lifted(block, *size)
    return total


class Packing:
    """Holds the powers of one stack by the entries that can be non-zero, for long runs of products.

    A packed stack is a real array (entry, real and imaginary part, point).
    """

    def __init__(self, nonzero: np.ndarray) -> None:
        reach = nonzero | np.eye(len(nonzero), dtype=bool)
        for _ in range(len(reach).bit_length()):
            reach = reach @ reach.astype(np.float32) > 0
        self._reach = reach
        self.slots = np.where(reach, np.cumsum(reach).reshape(reach.shape) - 1, -1)

    def pack(self, stack: np.ndarray) -> np.ndarray:
        entries = stack[self._reach]
        return np.stack([entries.real, entries.imag], axis=1)

    def unpack(self, packed: np.ndarray) -> np.ndarray:
        stack = np.zeros((*self._reach.shape, packed.shape[2]), complex)
        stack.real[self._reach], stack.imag[self._reach] = packed[:, 0], packed[:, 1]
        return stack

    def add_products(self, outs: np.ndarray, left: np.ndarray, rights: np.ndarray) -> np.ndarray:
        """outs[n] += left @ rights[n] for each n; returns `outs`."""
        _add_packed(outs, left, rights, self.slots)
        return outs


def _add_product_in_numpy(out: np.ndarray, left: np.ndarray, right: np.ndarray, _: object) -> None:
    out += np.einsum("ikp,kjp->ijp", left, right)


@kernel(in_numpy=_add_product_in_numpy, fastmath={"contract"})
def _add_product(out: np.ndarray, left: np.ndarray, right: np.ndarray, used: np.ndarray) -> None:
    inner, columns, points = right.shape
    for k in range(inner):
        for j in range(columns):
            used[k, j] = _any(right[k, j])
    for i in range(len(left)):
        for k in range(inner):
            if _any(left[i, k]):
                for j in range(columns):
                    if used[k, j]:
                        total, first, second = out[i, j], left[i, k], right[k, j]
                        for p in range(points):
                            total[p] += first[p] * second[p]


@kernel
def _any(values: np.ndarray) -> bool:
    """The first value nearly always tells; the loop over the rest has no branch, to be quick."""
    found = values[0] != 0
    for p in range(0 if found else len(values)):
        found |= (values[p].real != 0) | (values[p].imag != 0)
    return found


def _add_packed_in_numpy(
    outs: np.ndarray, left: np.ndarray, rights: np.ndarray, slots: np.ndarray
) -> None:
    first, second = (
        (x[..., slots, 0, :] + 1j * x[..., slots, 1, :]) * (slots >= 0)[..., None]
        for x in (left, rights)
    )
    entries = np.einsum("ikp,nkjp->nijp", first, second)[:, slots >= 0]
    outs += np.stack([entries.real, entries.imag], axis=2)


@kernel(in_numpy=_add_packed_in_numpy, fastmath={"contract"})
def _add_packed(outs: np.ndarray, left: np.ndarray, rights: np.ndarray, slots: np.ndarray) -> None:
    for n in range(len(outs)):
        for i in range(len(slots)):
            for k in range(len(slots)):
                if slots[i, k] < 0:
                    continue
                a, b = left[slots[i, k], 0], left[slots[i, k], 1]
                for j in range(len(slots)):
                    if slots[k, j] >= 0:
                        c, d = rights[n, slots[k, j], 0], rights[n, slots[k, j], 1]
                        real, imaginary = outs[n, slots[i, j], 0], outs[n, slots[i, j], 1]
                        for p in range(len(real)):
                            x, y = a[p] * c[p] - b[p] * d[p], a[p] * d[p] + b[p] * c[p]
                            real[p] += x
                            imaginary[p] += y
