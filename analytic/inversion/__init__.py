"""Numerical inversion of Laplace transforms that estimates its own error and copes with jumps."""

from bmapq.analytic.inversion.inverse import Inverse, invert
from bmapq.analytic.inversion.landmarks import breakpoints_of, periods_of
from bmapq.analytic.inversion.quantile import quantile

__all__ = ["Inverse", "breakpoints_of", "invert", "periods_of", "quantile"]
