"""The matrix G, by Newton's method. The general solver finds its G another way.

G[i, j] is the probability that the phase is j when the level first falls by one, from phase i.
It is the least solution of G = F(G), where F is a power series with no negative coefficient. From
zero, substitution and Newton's steps both rise to that solution and never pass it. With complex
weights z and exp(-s time), each iterate is a partial sum of the same absolutely convergent series.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from bmapq.analytic.papers.common.matrices import balanced, substitute
from bmapq.analytic.papers.common.series import STEP, average_exponential, constant
from bmapq.model import Arrivals, Law, NoAnswerError
from bmapq.model.checks import read_only

MOST_STEPS = 200
_SETTLED, _ACCEPTABLE = 1e-15, 1e-12
_QUICK = 0.5
"""Substitution goes on while each step leaves at most this share of the residual."""
_STEPS_TOGETHER = 50

MatrixMap = Callable[[np.ndarray], np.ndarray]
"""F, which must also take a block matrix in place of G, and then act as on a Kronecker product."""


@lru_cache(maxsize=8)
def fundamental_matrix(arrivals: Arrivals, law: Law, z: complex = 1, s: complex = 0) -> np.ndarray:
    """G(z, s) = z E exp((D[G] - sI) X), for the time X per customer: Lucantoni's (10)."""
    m = arrivals.phases
    stochastic = z == 1 and s == 0 and arrivals.mean_rate * law.mean <= 1
    z, s = (x if x.imag else x.real for x in (complex(z), complex(s)))

    def image(G: np.ndarray) -> np.ndarray:
        blocks = len(G) // m
        rates = substitute(np.kron(np.eye(blocks), arrivals.matrices), G) - s * np.eye(len(G))
        if stochastic and blocks == 1 and np.abs(1 - G.sum(axis=1)).max() < 1e-14:
            rates = balanced(rates)
        return z * law.matrix_transform(rates, degree=blocks - 1)

    return read_only(least_solution(image, m, stochastic=stochastic))


def fundamental_series(arrivals: Arrivals, law: Law, z: np.ndarray, s: np.ndarray) -> np.ndarray:
    """G(z, s) for two variables, each a number, a stack or a power series (see series.py)."""
    terms = max(z.shape[-1], s.shape[-1])
    z, s = np.broadcast_arrays(*(x if x.shape[-1] == terms else x * np.eye(terms) for x in (z, s)))
    stack, z, s = z.shape[:-2], z.reshape(-1, terms, terms), s.reshape(-1, terms, terms)
    G = _stack(arrivals, law, z[:, 0, 0], s[:, 0, 0])
    if z[:, 0, 1:].any() or s[:, 0, 1:].any():
        G = np.array([_expanded(arrivals, law, *each) for each in zip(G, z, s, strict=True)])
    else:
        G = constant(G, terms)
    return G.reshape(*stack, *G.shape[1:])


def _stack(arrivals: Arrivals, law: Law, z: np.ndarray, s: np.ndarray) -> np.ndarray:
    """G at many points: by substitution for all at once, then one by one where that is slow."""
    m = arrivals.phases
    G, moving = np.zeros((len(z), m, m), np.result_type(z, s, float)), np.arange(len(z))
    for _ in range(_STEPS_TOGETHER):
        if len(moving) < 2:
            break
        rates = substitute(arrivals.matrices, G[moving]) - s[moving, None, None] * np.eye(m)
        image = z[moving, None, None] * average_exponential(law, rates, 1)
        change, G[moving] = np.abs(image - G[moving]).max(axis=(1, 2)), image
        moving = moving[change > 2 * _SETTLED * np.abs(image).max(axis=(1, 2)) + 1e-17]
    for index in moving:
        G[index] = fundamental_matrix(arrivals, law, z[index].item(), s[index].item())
    return G


def _expanded(
    arrivals: Arrivals, law: Law, G: np.ndarray, z: np.ndarray, s: np.ndarray
) -> np.ndarray:
    """The series that starts with G. Each further term solves Newton's linear equation."""
    m, series = len(G), constant(G, len(z))

    def image(X: np.ndarray, z: np.ndarray, s: np.ndarray) -> np.ndarray:
        terms = len(z)
        rates = substitute(constant(arrivals.matrices, terms), X) - np.kron(s, np.eye(m))
        return np.kron(z, np.eye(m)) @ average_exponential(law, rates, terms)

    along = _derivative(partial(image, z=z[0, 0] * np.eye(2), s=s[0, 0] * np.eye(2)), G)
    for r in range(1, len(z)):
        known, leading = slice(r + 1), slice((r + 1) * m)
        source = image(series[leading, leading], z[known, known], s[known, known])[:m, -m:]
        size = np.abs(source).max() or 1.0
        term = _newton_step(along, source / size, 1e-14)
        if np.abs(term - along(term) - source / size).max() > 1e-11:
            raise NoAnswerError("the equations for the derivatives of G are too ill-conditioned")
        series = series + np.kron(np.eye(len(z), k=r), size * term)
    return series


def least_solution(image: MatrixMap, size: int, *, stochastic: bool = False) -> np.ndarray:
    """The least solution of G = image(G); `stochastic` vouches that its rows sum to 1."""
    if stochastic and size == 1:
        return np.ones((1, 1))
    G, previous, slow = image(np.zeros((size, size))), np.inf, False
    for _ in range(MOST_STEPS):
        residual = image(G) - G
        norm = np.abs(residual).sum(axis=1).max() / (np.abs(G).sum(axis=1).max() or 1.0)
        if norm <= _SETTLED or (slow and _QUICK * previous < norm <= _ACCEPTABLE):
            return _with_unit_rows(image, G + residual) if stochastic else G + residual
        slow, previous = slow or norm > _QUICK * previous, norm
        G = G + (_newton_step(_derivative(image, G), residual) if slow else residual)
        G /= np.maximum(1, np.abs(G).sum(axis=1, keepdims=True))
    raise NoAnswerError(
        f"Newton's method for G did not settle in {MOST_STEPS} steps (its residual is {norm:.1e})"
    )


def _derivative(image: MatrixMap, G: np.ndarray) -> MatrixMap:
    """H -> F'(G) H, which is the upper right block of F([[G, H], [0, G]])."""
    m, pair = len(G), np.kron(np.eye(2), G)

    def along(H: np.ndarray) -> np.ndarray:
        pair[:m, m:] = STEP * H
        return image(pair)[:m, m:] / STEP

    return along


def _newton_step(
    derivative: MatrixMap, residual: np.ndarray, tolerance: float = 1e-9
) -> np.ndarray:
    """Solve H - F'(G) H = residual by GMRES, which never forms the matrix of m^4 entries."""
    from scipy.sparse.linalg import LinearOperator, gmres

    shape, count = residual.shape, residual.size
    operator = LinearOperator(
        (count, count), lambda h: h - derivative(h.reshape(shape)).ravel(), dtype=residual.dtype
    )
    step = gmres(operator, residual.ravel(), rtol=tolerance, restart=min(count, 80), maxiter=1)[0]
    return step.reshape(shape)


def _with_unit_rows(image: MatrixMap, G: np.ndarray) -> np.ndarray:
    """Newton's steps among the stochastic matrices, which stay well conditioned up to load 1.

    The largest entry of each row is what the others leave of 1, so small ones keep their digits.
    """
    rows, largest = np.arange(len(G)), G.argmax(axis=1)

    def with_row_sums(total: float, matrix: np.ndarray) -> np.ndarray:
        matrix = matrix.copy()
        matrix[rows, largest] = 0
        matrix[rows, largest] = total - matrix.sum(axis=1)
        return matrix

    def derivative(G: np.ndarray, H: np.ndarray) -> np.ndarray:
        return with_row_sums(0, _derivative(image, G)(H))

    G = with_row_sums(1, G)
    for _ in range(8):
        residual = with_row_sums(0, image(G) - G)
        if (np.abs(residual) <= 4 * _SETTLED * G).all():
            break
        step = _newton_step(partial(derivative, G), residual)
        G = with_row_sums(1, np.maximum(G + step, 0))
        if np.abs(step).max() <= 1e-12 * G.min(initial=1, where=G > 1e-4):
            break
    return np.maximum(G, 0)
