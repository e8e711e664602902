"""Matrix functions of a BMAP that several of the papers use."""

from typing import Any

import numpy as np
from scipy.special import comb

from bmapq.analytic.papers.common.series import polynomial, variable
from bmapq.analytic.papers.common.transforms import inverse
from bmapq.model import Arrivals, Law, Mixture, NoAnswerError, Setup, Sum, Vacation
from bmapq.model.markov import stationary_vector


def generating_matrix(arrivals: Arrivals, z: complex | np.ndarray) -> np.ndarray:
    """D(z) = sum_k D_k z^k; a stack for a vector of z."""
    if np.ndim(z) == 0 and z == 1:
        return balanced(arrivals.matrices.sum(axis=0))
    return polynomial(arrivals.matrices, variable(z))


def taylor_coefficient(arrivals: Arrivals, order: int) -> np.ndarray:
    """D^(order)(1) / order!."""
    if not order:
        return generating_matrix(arrivals, 1)
    return np.tensordot(comb(np.arange(len(arrivals.matrices)), order), arrivals.matrices, 1)


def substitute(matrices: np.ndarray, G: np.ndarray) -> np.ndarray:
    """sum_k matrices[k] G^k, which is D[G] for a whole BMAP."""
    total = np.zeros_like(G)
    for matrix in matrices[::-1]:
        total = total @ G + matrix
    return total


def balanced(rates: np.ndarray) -> np.ndarray:
    """A generator, with the diagonal set so that rounding leaves no leak."""
    moves = rates - np.diag(rates.diagonal())
    return moves - np.diag(moves.sum(axis=1))


def resolvent(arrivals: Arrivals, matrix: np.ndarray, s: complex | np.ndarray = 0) -> np.ndarray:
    """(sI - matrix)^-1, for a matrix such as D(z) or D[G] that is made of the arrivals' rates."""
    size = matrix.shape[-1]
    rates = np.resize(-arrivals.matrices[0].diagonal(), size)
    return inverse(s * np.eye(size) - matrix, abs(s) + rates)


def divided_by_rates(arrivals: Arrivals, sources: np.ndarray, s: complex = 0) -> np.ndarray:
    """The coefficients of x(z) = sources(z) (sI - D(z))^-1, one power of z after the other.

    They are x_n = (sources_n + sum_(k >= 1) x_(n-k) D_k) (sI - D_0)^-1, as vectors or matrices.
    """
    matrices, time_in = arrivals.matrices, resolvent(arrivals, arrivals.matrices[0], s)
    x = np.zeros_like(sources, dtype=np.result_type(sources, time_in))
    for n, source in enumerate(sources):
        earlier = sum(x[n - k] @ matrices[k] for k in range(1, min(n + 1, len(matrices))))
        x[n] = (source + earlier) @ time_in
    return x


def discounted(law: Law, matrix: np.ndarray, s: complex = 0) -> np.ndarray:
    """E exp((matrix - sI) X)."""
    return law.matrix_transform(matrix - s * np.eye(len(matrix)))


def accumulated(law: Law, generator: np.ndarray, rewards: np.ndarray) -> np.ndarray:
    """E int_0^X exp(generator t) dt rewards, for a vector of rewards per unit time."""
    size, scale = len(generator), np.abs(rewards).max() * law.mean or 1.0
    bordered = np.zeros((size + 1, size + 1))
    bordered[:size, :size], bordered[:size, size] = generator, rewards / scale
    return scale * law.matrix_transform(bordered, degree=1)[:size, size]


def time_spent(law: Law, start: np.ndarray, generator: np.ndarray) -> np.ndarray:
    """start E int_0^X exp(generator t) dt, the time in each state."""
    bordered = np.pad(generator, ((1, 0), (1, 0)))
    bordered[0, 1:] = start / law.mean
    return law.mean * law.matrix_transform(bordered, degree=1)[0, 1:]


def shifted_generator(arrivals: Arrivals) -> np.ndarray:
    """D - c e pi, which is invertible and acts as D does on whatever has mean zero under pi."""
    generator = generating_matrix(arrivals, 1)
    return generator - (-generator.diagonal().min() or 1.0) * arrivals.stationary


def phase_rates(arrivals: Arrivals) -> np.ndarray:
    """d = D'(1) e, the customers per unit time in each phase."""
    return taylor_coefficient(arrivals, 1).sum(axis=1)


def excess_arrivals(arrivals: Arrivals) -> np.ndarray:
    """(e pi - D)^-1 (d - lambda e): the arrivals that a start in each phase adds, in the long run.

    It is v'(1), the slope of the Perron vector of D(z).
    """
    return np.linalg.solve(shifted_generator(arrivals), arrivals.mean_rate - phase_rates(arrivals))


def mean_arrivals_during(arrivals: Arrivals, law: Law) -> np.ndarray:
    """lambda E[X] e + (I - E exp(DX)) (e pi - D)^-1 d, as an integral that does not subtract."""
    return accumulated(law, generating_matrix(arrivals, 1), phase_rates(arrivals))


def deviation_matrix(arrivals: Arrivals, A: np.ndarray) -> np.ndarray:
    """(I - A + e pi)^-1, for the change A of the phase over some duration."""
    return inverse(np.eye(len(A)) - A + arrivals.stationary)


def effective_service(service: Law, delay: Setup | Vacation | None) -> Law:
    """A service together with the set-up or vacation that may come before it."""
    if delay is None or not delay.probability:
        return service
    both = Sum((delay.length, service))
    if delay.probability == 1:
        return both
    return Mixture((1 - delay.probability, delay.probability), (service, both))


def invariant_vector(matrix: np.ndarray) -> Any:
    """The stationary vector of a generator or a stochastic matrix."""
    vector = stationary_vector(matrix)
    if vector is None:
        raise NoAnswerError("the chain has several closed classes, so no one steady state")
    return vector
