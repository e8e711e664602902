"""Products with a wide band whose block rows are all alike, as a few large matrix products.

Such a band is block Toeplitz, so a row x times it is the convolution y_k = sum_j x_(k - j) L_j.
A run of neighbouring y_k is the x that they meet times one strip of the Toeplitz matrix, and every
run has the same strip. Unlike a Fourier transform this never subtracts, so tiny entries keep
their digits.
"""

import numpy as np

_STRIP_COLUMNS = 48


def convolve(rows: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """The y of each x in `rows`, as long as x is, for the stack of `blocks` L_0, L_1, ..."""
    (reach, m, _), out = blocks.shape, np.zeros(rows.shape, rows.dtype)
    used = np.flatnonzero(rows.any(axis=0))
    if not len(used):
        return out
    run, backwards = max(1, _STRIP_COLUMNS // m), blocks[::-1].reshape(-1, m).T.copy()
    strip = np.zeros((run * m, (reach + run - 1) * m), blocks.dtype)
    for k in range(run):
        strip[k * m : (k + 1) * m, k * m : (k + reach) * m] = backwards
    lowest, past, behind = int(used[0]) // m * m, int(used[-1]) + 1, (reach - 1) * m
    for first in range(lowest, min(rows.shape[1], past + behind), run * m):
        last, origin = min(first + run * m, rows.shape[1]), first - behind
        low, high = max(origin, lowest), min(last, past)
        met = strip[: last - first, low - origin : high - origin]
        np.matmul(rows[:, low:high], met.T, out=out[:, first:last])
    return out
