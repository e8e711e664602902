"""How many customers arrive during a duration."""

import numpy as np

from bmapq.model import Arrivals, Law, NoAnswerError, checks
from bmapq.model.flow import DEFAULT_FLOOR, Flow

MOST_OPERATIONS = 2e9
"""The multiplications that one product of two series may take."""


class _CountingFlow(Flow):
    """exp(D(z) t) as a power series in z, cut after `count` terms: shape (count, m, m)."""

    def __init__(self, matrices: np.ndarray, count: int) -> None:
        self.matrices, self.count, self.eye = matrices[:count], count, np.eye(matrices.shape[1])
        self.rate = float(-matrices[0].diagonal().min()) or 1.0
        self.degree, self.floor = 0, DEFAULT_FLOOR
        self.product_time = count * (3 + count * max(len(self.eye) ** 3, 20) / 4000)

    def series(self, weights: np.ndarray) -> np.ndarray:
        tick = self.matrices / self.rate
        tick[0] += self.eye
        power = np.zeros((self.count, *self.eye.shape))
        power[0] = self.eye
        total = np.zeros((len(weights), *power.shape))
        for column in weights.T:
            total += np.multiply.outer(column, power)
            power = self.product(tick, power)
        return total

    def series_cost(self, terms: float) -> float:
        return terms * len(self.matrices) / self.count

    def products(self, left: np.ndarray, rights: np.ndarray) -> np.ndarray:
        total = np.zeros_like(rights)
        for n in np.flatnonzero(left.any(axis=(1, 2))):
            total[:, n:] += left[n] @ rights[:, : self.count - n]
        return total

    def resolvent(self, rate: float) -> np.ndarray:
        stay = np.linalg.inv(rate * self.eye - self.matrices[0])
        terms = [rate * stay]
        for _ in range(1, self.count):
            pairs = zip(self.matrices[1:], reversed(terms), strict=False)
            terms.append(stay @ sum((batch @ term for batch, term in pairs), 0 * stay))
        return np.array(terms)

    def conserve(self, element: np.ndarray) -> np.ndarray:
        return element / np.maximum(1, element.sum(axis=(0, 2)))[:, None]


def counts_during(arrivals: Arrivals, law: Law, count: int) -> np.ndarray:
    """E P(n, X) for n < count, with no subtraction; the law's last 1e-24 is left out."""
    count = checks.whole("count", count, 1, 10**9)
    if count**2 * max(arrivals.phases**3, 20) / 2 > MOST_OPERATIONS:
        raise NoAnswerError(
            f"{count:,} counts of {arrivals.phases} phases are past the limit of "
            f"{MOST_OPERATIONS:.0e} operations a product; ask for fewer"
        )
    return law.expect(_CountingFlow(arrivals.matrices, count))
