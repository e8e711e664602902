"""A mixture of Erlang laws for a histogram of gaps, by EM, with its shapes chosen as it goes."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

_MOST_BRANCHES = 5
_PHASE_PRICE = 0.004  # what a phase must add to the log-likelihood of one gap
_TIME_WEIGHT = 0.1
_ITERATIONS = 200


@dataclass(frozen=True)
class ErlangMixture:
    weights: np.ndarray
    shapes: np.ndarray
    means: np.ndarray
    likelihood: float  # the mean log-likelihood of a gap


def erlang_log_density(gaps: np.ndarray, shapes: np.ndarray, means: np.ndarray) -> np.ndarray:
    """A row for each gap and a column for each law."""
    rates = shapes / means
    column = gaps[:, None]
    return shapes * np.log(rates) - gammaln(shapes) + (shapes - 1) * np.log(column) - rates * column


def fit_mixture(gaps: np.ndarray, counts: np.ndarray, budget: int) -> ErlangMixture:
    """The best mixture of at most ``budget`` phases for ascending gaps seen ``counts`` times.

    A phase has to pay for itself: by Schwarz's criterion, and by a fixed price that keeps the
    model of a long trace small. A branch's first phase is cheap, so that rare long gaps get one.
    """
    gaps, counts = gaps[counts > 0], counts[counts > 0]
    total = counts.sum()
    shares = counts / total
    evidence = np.log(total + 1) / total
    price = _PHASE_PRICE + evidence
    fits = [
        _expectation_maximization(gaps, shares, groups, budget, price)
        for branches in range(1, min(budget, _MOST_BRANCHES, gaps.size) + 1)
        for groups in _starting_groups(gaps, shares, branches)
    ]

    def score(fit: ErlangMixture) -> float:
        charged = fit.shapes.sum() - 0.9 * fit.shapes.size
        return fit.likelihood - evidence * fit.shapes.sum() - _PHASE_PRICE * charged

    return max(fits, key=score)


def _starting_groups(gaps: np.ndarray, shares: np.ndarray, branches: int) -> list[np.ndarray]:
    """Ways to cut the gaps into runs: even in mass, in log gap, and in log tail probability."""
    by_mass = np.cumsum(shares) - shares / 2
    by_scale = np.log(gaps / gaps[0]) / (np.log(gaps[-1] / gaps[0]) + 1e-9)
    by_rarity = np.log1p(-by_mass) / (np.log1p(-by_mass[-1]) - 1e-9)
    cuts = [by_mass, by_scale, by_rarity] if branches > 1 else [by_mass]
    return [np.unique((cut * branches).astype(int), return_inverse=True)[1] for cut in cuts]


def _expectation_maximization(
    gaps: np.ndarray, shares: np.ndarray, groups: np.ndarray, budget: int, price: float
) -> ErlangMixture:
    credit = np.eye(groups.max() + 1)[groups]
    logs = np.log(gaps)
    likelihood = -np.inf
    for _ in range(_ITERATIONS):
        mass = (credit + 1e-30) * shares[:, None]
        weights = mass.sum(0)
        means = gaps @ mass / weights
        # Gaps that are rare but fill much of the time, such as nights, deserve their shape too.
        importance = np.maximum(weights, _TIME_WEIGHT * weights * means / (weights @ means))
        shapes = _best_shapes(importance, np.log(means) - logs @ mass / weights, budget, price)
        joint = np.log(weights) + erlang_log_density(gaps, shapes, means)
        top = joint.max(1, keepdims=True)
        credit = np.exp(joint - top)
        density = credit.sum(1, keepdims=True)
        credit /= density
        previous, likelihood = likelihood, float(shares @ (np.log(density) + top)[:, 0])
        if abs(likelihood - previous) < 2e-5:
            break
    return ErlangMixture(weights, shapes, means, likelihood)


def _best_shapes(weights: np.ndarray, spreads: np.ndarray, budget: int, price: float) -> np.ndarray:
    """Hand out phases to the branches that gain most.

    With spread d = log(mean) - mean(log), shape k has log-likelihood k log k - log (k - 1)! -
    k (1 + d) but for a constant. That is concave in k, so taking the largest gains is optimal.
    """
    k = np.arange(1.0, budget + 1)
    gains = weights[:, None] * ((k + 1) * np.log1p(1 / k) - 1 - spreads[:, None])
    best = np.argsort(-gains, axis=None)[: budget - weights.size]
    best = best[gains.flat[best] > price]
    return 1 + np.bincount(best // budget, minlength=weights.size)
