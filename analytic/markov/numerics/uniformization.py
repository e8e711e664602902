"""Jensen's series for a row vector times exp(Q t), compiled."""

import numpy as np

from bmapq.compiling import compiled


@compiled(_nrt=False)
def uniformize(
    matrix: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    factor: float,
    rate: float,
    duration: float,
    band: int,
    least: float,
    scratch: np.ndarray,
    work: np.ndarray,
) -> None:
    """With x = work[0], P = I + Q / rate, and N Poisson with the mean rate * duration, add

        sum_j P(N = j) x P^j to work[2],   and   sum_j P(N > j) x P^j / rate to work[3].

    `matrix` is (starts, sources, rates, scales, outflows). Column i of Q has the rates at
    starts[i]:starts[i + 1], times the factor where `scales`, and no rate leads further than `band`
    from the diagonal. Entries below `least` are dropped, and only the range of states that holds
    the others is visited. `scratch` has room for the rates, the states and the Poisson weights.
    """
    starts, sources, rates, scales, outflows = matrix
    size, mean = work.shape[1], rate * duration
    chances, stays, weights = scratch, scratch[len(rates) :], scratch[len(rates) + size :]
    for entry in range(len(rates)):
        chances[entry] = rates[entry] * (factor if scales[entry] else 1.0) / rate
    for state in range(size):
        stays[state] = 1 - (outflows[0, state] + factor * outflows[1, state]) / rate
    terms = _poisson_weights(mean, weights)
    beyond = 0.0
    for j in range(terms, 0, -1):
        beyond += weights[j]
    low, high = 0, size
    for j in range(terms):
        now, then, weight, share = work[j % 2], work[1 - j % 2], weights[j], beyond / rate
        while low < high and now[low] == 0:
            low += 1
        while low < high and now[high - 1] == 0:
            high -= 1
        low, high = (max(low - band, 0), min(high + band, size)) if low < high else (0, 0)
        for state in range(np.uint64(low), np.uint64(high)):
            inflow = stays[state] * now[state]
            for entry in range(starts[state], starts[state + np.uint64(1)]):
                inflow += chances[entry] * now[sources[entry]]
            then[state] = inflow if abs(inflow) > least else 0.0
        ends, integral = work[2], work[3]
        for state in range(np.uint64(low), np.uint64(high)):
            ends[state] += weight * now[state]
            integral[state] += share * now[state]
            now[state] = 0.0
        beyond = max(beyond - weights[j + 1], 0.0)


@compiled(_nrt=False, no_cpython_wrapper=True)
def _poisson_weights(mean: float, weights: np.ndarray) -> int:
    """Fill in the probabilities outwards from the mode; returns the first negligible count."""
    last = mode = int(mean)
    weights[mode], total = 1.0, 1.0
    while weights[last] > 1e-19 * (mean if mean < 1 else 1.0) and last + 1 < len(weights):
        last += 1
        weights[last] = weights[last - 1] * mean / last
        total += weights[last]
    for j in range(mode, 0, -1):
        weights[j - 1] = weights[j] * j / mean if weights[j] > 1e-290 else 0.0
        total += weights[j - 1]
    for j in range(last + 1):
        weights[j] /= total
    return last
