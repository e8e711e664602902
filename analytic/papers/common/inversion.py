"""Numerical inversion by Fourier series, the method of Lucantoni's section 7.

A generating function is inverted by the trapezoidal rule on a circle (the lattice-Poisson
algorithm), and a Laplace transform by the same rule on a vertical line, with its alternating terms
tapered off as in Euler summation. Two variables are inverted one after the other. Each result
comes with an estimate of its absolute error.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import erfc

Transform = Callable[[np.ndarray], np.ndarray]
"""From a vector of points to the values there, along the first axis."""

POINTS_PER_COEFFICIENT = 6
FEWEST_TERMS = 64
_ALIASING = 1e-16
_DAMPING = 21.0
_AIM = 1e-8


def circle(count: int) -> np.ndarray:
    """The points that give `count` coefficients. None is real, where formulas often read 0/0."""
    size = POINTS_PER_COEFFICIENT * count
    return _ALIASING ** (1 / size) * np.exp(2j * np.pi * (np.arange(size) + 0.5) / size)


def coefficients_from(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first Taylor coefficients and their errors, from values on a whole `circle`.

    The highest frequencies hold no signal, so their size is that of the noise in the others.
    """
    size = len(values)
    spectrum = np.fft.fft(values, axis=0) / size
    noise = 10 * np.abs(spectrum[-3:]).max(axis=0) + 2e-15 * np.abs(values).max(axis=0)
    count = size // POINTS_PER_COEFFICIENT
    gain = (circle(count)[0] ** -np.arange(count)).reshape(-1, *[1] * (values.ndim - 1))
    return spectrum[:count] * gain, (noise + _ALIASING) * np.abs(gain)


def coefficients(function: Transform, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The first `count` Taylor coefficients, and their errors, of a function with real ones."""
    points = circle(count)
    upper = function(points[: len(points) // 2])
    found, errors = coefficients_from(np.concatenate([upper, upper[::-1].conj()]))
    return found.real, errors


def at_time(
    transform: Transform, t: float, terms: tuple[int, int], *, growing: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """f(t) and its error from the Laplace transform, for a probability f or one that is `growing`.

    The number of terms doubles from `terms[0]` up to `terms[1]`, until the sums settle. They add a
    trace of f(3t) to f(t). The mean of f over an exponential time of mean 3t gives its size.
    """
    count, most = terms
    values = transform(_line(t, 0, count))
    later = np.abs(transform(np.array([1 / (3 * t)]))[0]) / t if growing else 1.0
    while True:
        found, error = _tapered_sum(values * math.exp(_DAMPING / 2) / t)
        if (error <= _AIM * np.maximum(1, np.abs(found))).all() or 2 * count > most:
            return found, error + 2 * math.exp(-_DAMPING) * later
        values = np.concatenate([values, transform(_line(t, count, 2 * count))])
        count *= 2


def _line(t: float, first: int, end: int) -> np.ndarray:
    return (_DAMPING / 2 + 1j * np.pi * np.arange(first, end)) / t


def _tapered_sum(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The real part of the alternating sum, and its error.

    The error is judged on the complex sums. At a jump of f their real parts settle, on the wrong
    value halfway up, but their imaginary parts do not. At a kink the error halves with each
    doubling, and Richardson's extrapolation removes it.
    """
    k = np.arange(len(terms))
    signs = (-1.0) ** k / np.where(k, 1, 2)
    whole, most, half, quarter = (
        np.tensordot(signs * erfc(11 * (k / (share * len(k)) - 0.5)) / 2, terms, 1)
        for share in (1, 0.75, 0.5, 0.25)
    )
    plain_error = 4 * np.abs(whole - half) + 4 * np.abs(whole - most)
    extrapolated = 2 * whole - half
    kink_error = 6 * np.abs(extrapolated - (2 * half - quarter))
    kink_error += 6 * np.abs(extrapolated - (4 * whole - 3 * most))
    found = np.where(kink_error < plain_error, extrapolated, whole).real
    return found, np.minimum(plain_error, kink_error) + 1e-14 * np.abs(terms).max(axis=0)
