"""Which laws are of phase type, and their representations (alpha, T).

What alpha lacks of 1 is an atom at zero. Mixtures and sums follow Neuts, "Matrix-geometric
solutions in stochastic models", section 2.2.
"""

import functools

import numpy as np

from bmapq.model import Law, Mixture, RandomSum, Sum
from bmapq.model.laws.gamma import GammaLaw
from bmapq.model.laws.phase_type import PhaseTypeLaw

Representation = tuple[np.ndarray, np.ndarray]

_NOTHING = (np.zeros(0), np.zeros((0, 0)))


def order(law: Law) -> int | None:
    """The number of phases, or None if the law is not of phase type. It builds nothing."""
    if isinstance(law, GammaLaw):
        return int(law.shape) if law.shape == int(law.shape) else None
    if isinstance(law, PhaseTypeLaw):
        return len(law.representation[0])
    if not law.mean:
        return 0
    if not isinstance(law, Mixture | Sum | RandomSum):
        return None
    orders = [order(part) for part in law.parts]
    if None in orders:
        return None
    copies = len(law.counts) - (not law.repeat) if isinstance(law, RandomSum) else 1
    return copies * sum(filter(None, orders))


def representation(law: Law) -> Representation:
    """(alpha, T) of a law whose `order` is not None."""
    if isinstance(law, GammaLaw):
        stages = int(law.shape)
        return np.eye(1, stages)[0], (np.eye(stages, k=1) - np.eye(stages)) * (stages / law.mean)
    if isinstance(law, PhaseTypeLaw):
        return law.representation
    if not law.mean:
        return _NOTHING
    if isinstance(law, RandomSum):
        return _random_sum(law)
    assert isinstance(law, Mixture | Sum)
    parts = [representation(part) for part in law.parts]
    if isinstance(law, Sum):
        return functools.reduce(_then, parts)
    chances = [chance for chance in law.probabilities if chance]
    weighted = [(chance * alpha, T) for chance, (alpha, T) in zip(chances, parts, strict=True)]
    return functools.reduce(_either, weighted)


def exit_rates(generator: np.ndarray) -> np.ndarray:
    """-T e, with what is only rounding made zero."""
    rates = -generator.sum(axis=1)
    return np.where(rates > -1e-14 * generator.diagonal(), rates, 0.0)


def _either(first: Representation, second: Representation) -> Representation:
    (alpha, T), (beta, S) = first, second
    apart = np.zeros((len(alpha), len(beta)))
    return np.concatenate([alpha, beta]), np.block([[T, apart], [apart.T, S]])


def _then(first: Representation, second: Representation) -> Representation:
    (alpha, T), (beta, S) = first, second
    skipped = 1 - alpha.sum()
    start, generator = _either(first, (beta * (skipped if skipped > 1e-15 else 0.0), S))
    generator[: len(alpha), len(alpha) :] = np.outer(exit_rates(T), beta)
    return start, generator


def _random_sum(law: RandomSum) -> Representation:
    """The counted terms as nested optional ones, followed by the repeated term."""
    alpha, T = term = representation(law.law)
    at_least = np.cumsum(law.counts[::-1])[::-1]
    total = _NOTHING
    for count in range(len(at_least) - 1, 0, -1):
        start, generator = _then(term, total)
        total = start * (at_least[count] and at_least[count] / at_least[count - 1]), generator
    if not law.repeat:
        return total
    again = law.repeat * alpha / (1 - law.repeat * (1 - alpha.sum()))
    return _then(total, (again, T + np.outer(exit_rates(T), again)))
