"""Rational functions through values of a transform, and their poles."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Rational:
    """r(s) = sum_j w_j F_j / (s - s_j) / sum_j w_j / (s - s_j), for F_j with many components.

    It takes the `values` F_j at the `nodes` s_j, whatever the `weights` w_j are.
    """

    nodes: np.ndarray
    values: np.ndarray
    weights: np.ndarray

    @classmethod
    def through(cls, points: np.ndarray, values: np.ndarray, tolerance: float) -> Rational:
        """The lowest degree that comes within `tolerance` of the values, or the highest they fix.

        The worst point becomes a node, and the weights fit the others by least squares:
        Nakatsukasa, Sete and Trefethen, "The AAA algorithm for rational approximation".
        """
        others, chosen = np.ones(len(points), bool), []
        misfits = np.abs(values - values.mean(axis=0)).max(axis=1)
        while True:
            chosen.append(np.flatnonzero(others)[misfits.argmax()])
            others[chosen[-1]] = False
            cauchy = 1 / (points[others, None] - points[chosen])
            loewner = (values[others, :, None] - values[chosen].T) * cauchy[:, None]
            vectors = np.linalg.svd(loewner.reshape(-1, len(chosen)), full_matrices=False)[2]
            fit = cls(points[chosen], values[chosen], vectors[-1].conj())
            misfits = np.abs(fit(points[others]) - values[others]).max(axis=1)
            if misfits.max() <= tolerance or 2 * (len(chosen) + 1) > len(points):
                return fit

    def __call__(self, s: np.ndarray) -> np.ndarray:
        """A row for each of the points s, none of which is a node."""
        terms = self.weights / (s[:, None] - self.nodes)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.nan_to_num(terms @ self.values / terms.sum(axis=1)[:, None], nan=np.inf)

    def poles(self) -> tuple[np.ndarray, np.ndarray]:
        """The zeros of the denominator, and a row of residues for each."""
        if not (total := self.weights.sum()):
            return np.empty(0, complex), self.values[:0]
        # The denominator times (s - s_0) is the characteristic polynomial's quotient by the rest.
        offsets = self.nodes[1:] - self.nodes[0]
        companion = np.diag(offsets) - offsets * self.weights[1:] / total
        poles = self.nodes[0] + np.linalg.eigvals(companion)
        with np.errstate(divide="ignore", invalid="ignore"):
            cauchy = 1 / (poles[:, None] - self.nodes)
            residues = -(cauchy * self.weights) @ self.values / (cauchy**2 @ self.weights)[:, None]
        return poles, np.nan_to_num(residues)
