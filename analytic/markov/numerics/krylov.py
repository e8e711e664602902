"""A row vector times exp(Q t) at a cost that does not depend on the fastest rate of Q.

The vector is sought in a Krylov space of the resolvent (s I - Q)^-1, as by van den Eshof and
Hochbruck, "Preconditioning Lanczos approximations to the matrix exponential". The space grows
until two of its sizes give the same answer.
"""

import numpy as np
from scipy.linalg import expm

from bmapq.analytic.markov.numerics.resolvent import Resolvent

SHIFTS_A_STEP = 12.0
"""The resolvent's s, times the length of the step."""

_TOLERANCE = 1e-11
_SIZES = (4, 7, 11, 16, 22, 29, 37, 48)


def krylov_step(
    resolvent: Resolvent, vector: np.ndarray, duration: float, conserves: bool
) -> tuple[np.ndarray, np.ndarray, float] | None:
    """The vector after the step, its integral and their error; None if the step is too long.

    Unless the chain `conserves` its mass, the error is kept small beside what is left of it.
    """
    scale = np.abs(vector).max()
    scale *= np.linalg.norm(vector / scale)
    basis, hessenberg = np.empty((_SIZES[-1] + 1, len(vector))), np.zeros((_SIZES[-1] + 1,) * 2)
    basis[0], previous = vector / scale, np.full((2, 1), np.inf)
    for size in range(1, _SIZES[-1] + 1):
        image = SHIFTS_A_STEP / duration * resolvent.left(basis[size - 1])
        for _ in range(2):
            overlaps = basis[:size] @ image
            image -= overlaps @ basis[:size]
            hessenberg[:size, size - 1] += overlaps
        hessenberg[size, size - 1] = remainder = np.sqrt(image @ image)
        closed = remainder < 1e-14 or size == len(vector)
        if closed or size in _SIZES:
            with np.errstate(all="ignore"):
                found, rounding = _approximation(hessenberg[:size, :size], basis[:size], conserves)
                masses = np.maximum(np.abs(found).sum(axis=1), float(conserves))
                gaps = np.zeros(2) if closed else np.abs(found - previous).sum(axis=1)
            if (gaps <= (_TOLERANCE + rounding) * masses).all() and 1e-6 < masses[0] < np.inf:
                error = gaps.max() + (1e-14 if conserves else rounding) * masses[0]
                return scale * found[0], scale * duration * found[1], float(scale * error)
            if closed:
                return None
            previous = found
        basis[size] = image / remainder
    return None


def _approximation(
    hessenberg: np.ndarray, basis: np.ndarray, conserves: bool
) -> tuple[np.ndarray, float]:
    """basis[0] exp(Q t) and its mean over the step, as two rows; and the rounding to expect."""
    size = len(hessenberg)
    bordered = np.eye(size + 1, k=size)
    bordered[:size, :size] = SHIFTS_A_STEP * (np.eye(size) - np.linalg.inv(hessenberg))
    found = expm(bordered)[:size, [0, size]].T @ basis
    rounding = min(1e-16 * np.abs(bordered).max(), 1e-9)
    if conserves:  # Rounding goes mostly into the total, which is known.
        totals = np.abs(found).sum(axis=1)
        drifts = basis[0].sum() - found.sum(axis=1)
        if (np.abs(drifts) < 1e-4 * totals).all():
            found += (drifts / totals)[:, None] * np.abs(found)
    return found, rounding
