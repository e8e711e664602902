"""The stationary vector of a chain whose level falls by one at most, by linear level reduction.

From the top down, each level is censored out (Gaver, Jacobs and Latouche, "Finite birth-and-death
models in randomly changing environments"), here with jumps upwards of several levels:

    B(n, j) = A(n, j) + R(n, j + 1) A(j + 1, j),    R(n, j) = B(n, j) (-B(j, j))^-1,

and then, from level 0 up, x_j = sum_{n < j} x_n R(n, j). Nothing is subtracted outside the
inverses, so small probabilities keep their relative accuracy.
"""

import numpy as np

from bmapq.analytic.markov.numerics.entries import Entries
from bmapq.analytic.markov.numerics.repeating import GeometricTail, first_passage, occupation_times
from bmapq.model import NoAnswerError
from bmapq.model.markov import stationary_vector
from bmapq.progress import task


def solve_levels(
    rates: Entries, widths: list[int], reach: int, repeated_down: np.ndarray | None = None
) -> tuple[np.ndarray, GeometricTail | None]:
    """The probabilities of the listed states, and the tail above them if the top level repeats.

    States are numbered level by level, `widths` to each, and no rate leads more than `reach`
    levels up. With `repeated_down`, the block from one level above the top to the top, the
    numbering goes on through copies of the top level.
    """
    top, repeats = len(widths) - 1, repeated_down is not None
    edges = np.cumsum([0, *widths, *[widths[-1] * repeats] * reach]).tolist()
    ratios, bottom = _reduce(_Strips(rates, edges, top, reach), repeated_down)
    vector = np.zeros(edges[-1])
    vector[: edges[1]] = _stationary(bottom)
    for level, ratio in enumerate(ratios):
        start, end = edges[level], edges[level + 1]
        if (largest := vector[start:end].max()) > 1e100:
            vector /= largest
        vector[end : end + ratio.shape[1]] += vector[start:end] @ ratio
    listed = vector[: edges[top + 1]]
    if not repeats:
        return listed / listed.sum(), None
    inflow = vector[len(listed) :].reshape(reach, -1)
    total = listed.sum() + GeometricTail(inflow, ratios[-1]).power_sum(0).sum()
    return listed / total, GeometricTail(inflow / total, ratios[-1])


class _Strips:
    """The rows of one level, as a dense matrix over the levels that they reach."""

    def __init__(self, rates: Entries, edges: list[int], top: int, reach: int) -> None:
        self.edges, self.top, self.reach = edges, top, reach
        rates = rates.where(rates.rows.argsort(kind="stable"))
        starts, levels = np.array(edges), np.arange(top + 1)
        first = starts[np.maximum(levels - 1, 0)]
        spans = starts[levels + reach + 1] - first
        bounds = rates.rows.searchsorted(starts[: top + 2])
        level = levels.repeat(bounds[1:] - bounds[:-1])
        self._places = (rates.rows - starts[level]) * spans[level] + rates.columns - first[level]
        self._values, self._bounds, self._spans = rates.values, bounds.tolist(), spans.tolist()

    def of(self, level: int) -> tuple[np.ndarray, np.ndarray]:
        """A(n, n - 1), and [A(n, n) A(n, n + 1) ...]."""
        own, edges = slice(*self._bounds[level : level + 2]), self.edges
        size = (edges[level + 1] - edges[level]) * self._spans[level]
        strip = np.bincount(self._places[own], self._values[own], size).astype(float, copy=False)
        strip, below = (
            strip.reshape(-1, self._spans[level]),
            edges[level] - edges[max(level - 1, 0)],
        )
        return strip[:, :below], strip[:, below:]


def _reduce(
    strips: _Strips, repeated_down: np.ndarray | None
) -> tuple[list[np.ndarray], np.ndarray]:
    """[R(n, n + 1) R(n, n + 2) ...] for every level n, and B(0, 0)."""
    edges, ratios = strips.edges, []
    above: list[tuple[np.ndarray, np.ndarray]] = []  # (-B(j, j))^-1 and A(j, j - 1), nearest first
    if repeated_down is not None:
        above = [(_repeating_times(repeated_down, strips.of(strips.top)[1]), repeated_down)]
        above *= strips.reach
    work = np.diff(edges[: strips.top + 2]) ** 3.0 + 1e5
    with task("solving the levels", total=work.sum()) as bar:
        for level in range(strips.top, -1, -1):
            down, blocks = strips.of(level)
            for step in range(len(above), 0, -1):
                times, falls = above[step - 1]
                start = edges[level + step] - edges[level]
                block = blocks[:, start : start + len(times)]
                block[:] = block @ times
                blocks[:, start - falls.shape[1] : start] += block @ falls
            local = blocks[:, : len(blocks)]
            ratios.append(blocks[:, len(blocks) :].copy())
            if level:
                above = [(occupation_times(local, down.sum(axis=1)), down), *above][: strips.reach]
            bar.update(work[level])
    return ratios[::-1], local


def _repeating_times(down: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """(-(A0 + A1 G + ... + AK G^K))^-1."""
    w, passage = len(down), first_passage(down, blocks)
    returns = blocks[:, -w:]
    for start in range(blocks.shape[1] - 2 * w, -1, -w):
        returns = returns @ passage + blocks[:, start : start + w]
    return occupation_times(returns, down.sum(axis=1))


def _stationary(rates: np.ndarray) -> np.ndarray:
    """Of level 0. A wide one is solved from its likeliest state, which a first solution finds."""
    if len(rates) <= 200:
        vector = stationary_vector(rates)
        if vector is None:
            raise NoAnswerError("there is no single steady state: it depends on the start")
        return vector
    system = rates - np.diag(rates.sum(axis=1))
    system[:, 0] = 1
    others = np.arange(len(rates)) != np.linalg.solve(system.T, np.eye(1, len(rates))[0]).argmax()
    vector = np.ones(len(rates))
    times = occupation_times(rates[np.ix_(others, others)], rates[others, others.argmin()])
    vector[others] = rates[others.argmin(), others] @ times
    return vector
