"""Poisson probabilities that keep their relative accuracy at any mean."""

import math

import numpy as np

_RUN = 16
_SMALL_STIRLING_ERRORS = np.array(
    [0.0]
    + [
        math.log(math.factorial(n) / n**n * math.exp(n) / math.sqrt(2 * math.pi * n))
        for n in range(1, 32)
    ]
)


def poisson_pmf(means: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """P(N = counts[j]) for N Poisson with mean means[i], as a matrix.

    The saddle-point form of Loader, "Fast and accurate computation of binomial probabilities".
    """
    n = np.maximum(counts, 1).astype(float)
    inverse = 1 / (n * n)
    series = (1 / 12 - inverse * (1 / 360 - inverse * (1 / 1260 - inverse / 1680))) / n
    stirling = np.where(n < 32, _SMALL_STIRLING_ERRORS[np.minimum(counts, 31)], series)
    excess = means[:, None] - n
    with np.errstate(divide="ignore"):
        ratio = np.where(excess > -n / 2, np.log1p(excess / n), np.log(means[:, None] / n))
    exponent = n * ratio - excess - stirling - np.log(2 * np.pi * n) / 2
    return np.exp(np.where(counts == 0, -means[:, None], exponent))


def poisson_range(means: np.ndarray, low: int, high: int) -> np.ndarray:
    """`poisson_pmf` for the counts from `low` to below `high`: every sixteenth, and ratios."""
    firsts = np.arange(low, high, _RUN)
    rising = np.ones((len(firsts), _RUN))
    np.cumprod(firsts[:, None] + np.arange(1.0, _RUN), axis=1, out=rising[:, 1:])
    # Beyond 1e15 a mean is so far from any count that the first factor is zero.
    table = np.vander(np.minimum(means, 1e15), _RUN, increasing=True)[:, None] / rising
    table *= poisson_pmf(means, firsts)[:, :, None]
    return table.reshape(len(means), -1)[:, : high - low]


def poisson_bound(mean: float, floor: float) -> float:
    """A count that a Poisson variable reaches with probability below `floor` (Bernstein)."""
    depth = -math.log(floor)
    return mean + math.sqrt(2 * mean * depth) + 2 * depth / 3 + 1


def mix_poisson(
    times: np.ndarray, masses: np.ndarray, rate: float, count: int, discounts: np.ndarray
) -> np.ndarray:
    """sum_i masses[i] exp(-s times[i]) Poisson(j; rate times[i]), for each s and j < count."""
    total = np.zeros((len(discounts), count), discounts.dtype)
    order = np.argsort(times)
    chunk = max(16, min(512, 2**18 // max(count, len(discounts))))
    for first in range(0, len(order), chunk):
        part = order[first : first + chunk]
        means = rate * times[part]
        low = int(max(0.0, means[0] - 39 * math.sqrt(means[0])))
        high = int(min(count, poisson_bound(means[-1], 1e-320)))
        if low < high:
            discounted = masses[part] * np.exp(-np.outer(discounts, times[part]))
            table = poisson_range(means, low, high)
            total[:, low:high] += np.ascontiguousarray(discounted.real) @ table
            if np.iscomplexobj(discounted):
                total[:, low:high] += 1j * (np.ascontiguousarray(discounted.imag) @ table)
    return total
