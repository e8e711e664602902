"""From a Laplace transform to the function and its error, even next to jumps and kinks.

Read `inverse.py` first. It evaluates the transform on a vertical line (`spectrum.py`) and sums it
by two methods that check each other: a tapered Fourier series (`series.py`), and polynomials on
the cells of a lattice (`cells.py`). `quantile.py` searches the result. Only `landmarks.py` looks
at a queue, to say where its durations put jumps. Where values of the transform are dear,
`interpolation.py` reads most of them from the rational functions of `rational.py`.
"""

from bmapq.analytic.inversion.inverse import Inverse, invert
from bmapq.analytic.inversion.landmarks import breakpoints_of, periods_of
from bmapq.analytic.inversion.quantile import quantile

__all__ = ["Inverse", "breakpoints_of", "invert", "periods_of", "quantile"]
