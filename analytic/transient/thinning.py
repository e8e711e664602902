"""Keep only some of the powers of U, and interpolate the rest.

When the phase changes much faster than customers arrive, a stage holds many jumps of U, and each
changes little.
"""

from __future__ import annotations

import numpy as np

from bmapq.analytic.transient.weights import lagrange

_NODES = 14
_LONGEST_PANEL = 20_000
_TOLERANCE = 5e-15


class Thinning:
    """The j to keep, such that polynomials through them reproduce `samples[j]` for every j."""

    def __init__(self, samples: np.ndarray) -> None:
        self._panels: list[tuple[int, np.ndarray]] = []
        kept, first, length = [], 0, _NODES
        while first < len(samples):
            length = min(2 * length, _LONGEST_PANEL, len(samples) - first)
            while True:
                nodes, shares = _interpolation(length)
                panel = samples[first : first + length]
                if np.abs(shares.T @ panel[nodes] - panel).max() <= _TOLERANCE:
                    break
                length //= 2
            self._panels.append((first, shares))
            kept.append(first + nodes)
            first += length
        self.kept = np.concatenate(kept)

    def gather(self, weights: np.ndarray) -> np.ndarray:
        """Weights for the kept j, or the first of them, that stand for weights for every j."""
        parts = []
        for first, shares in self._panels:
            if len(part := weights[first : first + shares.shape[1]]):
                parts.append(shares[:, : len(part)] @ part)
        return np.concatenate(parts)


def _interpolation(length: int) -> tuple[np.ndarray, np.ndarray]:
    """Whole numbers near Chebyshev's points, and their Lagrange polynomials on the panel."""
    if length <= 2 * _NODES:
        return np.arange(length), np.eye(length)
    nodes = np.unique(np.rint((length - 1) * np.sin(np.linspace(0, np.pi / 2, _NODES)) ** 2))
    return nodes.astype(int), lagrange(nodes, np.arange(length, dtype=float))
