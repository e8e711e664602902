"""What the papers' formulas take from the solver."""

from bmapq.analytic.embedded.fundamental import customer_time, fundamental_matrix, polynomial

__all__ = ["customer_time", "fundamental_matrix", "polynomial"]
