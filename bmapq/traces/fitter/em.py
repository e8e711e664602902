"""Baum and Welch's EM for a chain of gaps whose regimes are known."""

import numpy as np

from bmapq.compiling import compiled
from bmapq.traces.fitter.chain import GapChain
from bmapq.traces.fitter.mixture import ErlangMixture, erlang_log_density, fit_mixture
from bmapq.traces.fitter.sample import Sample

_ITERATIONS = 40
_GAPS_IN_ALL_ITERATIONS = 3_000_000


def estimate_chain(
    sample: Sample, regimes: np.ndarray, budget: int, *, sparse: bool = False
) -> GapChain:
    """The chain of greatest likelihood in which each regime has states of its own.

    The trace is closed into a circle, so that its last regime has a way out. A ``sparse`` chain
    moves only between regimes that follow each other in the trace.
    """
    chain, bounds = _independent_chain(sample, regimes, budget)
    last, first = (slice(bounds[each], bounds[each + 1]) for each in regimes[[-1, 0]])
    likelihood = -np.inf
    for _ in range(int(np.clip(_GAPS_IN_ALL_ITERATIONS // regimes.size, 3, _ITERATIONS))):
        density = erlang_log_density(sample.bin_gaps, chain.shapes, chain.means)
        top = density.max(1)
        previous = likelihood
        likelihood, moves, by_bin, by_size = _expected_counts(
            sample.bins,
            sample.sizes - 1,
            regimes,
            bounds,
            np.exp(np.maximum(density - top[:, None], -200.0)),
            np.ascontiguousarray(chain.sizes.T) + 1e-12,
            chain.transitions,
        )
        likelihood = likelihood / regimes.size + top[sample.bins].mean()
        visits = by_bin.sum(0)
        moves[last, first] += np.outer(*(visits[at] / visits[at].sum() for at in (last, first)))
        # A hundredth of a move between any two states lets the tuner open that way if it helps.
        moves += 0.01 / visits.size * (moves > 0 if sparse else 1)
        chain = GapChain(
            chain.shapes,
            sample.bin_gaps @ by_bin / visits,
            moves / moves.sum(1, keepdims=True),
            (by_size / by_size.sum(0)).T,
        )
        if likelihood - previous < 1e-4:
            break
    return chain


def _independent_chain(
    sample: Sample, regimes: np.ndarray, budget: int
) -> tuple[GapChain, np.ndarray]:
    """A start with independent gaps inside each regime, and where each regime's states begin."""
    count = int(regimes.max()) + 1
    mixtures: list[ErlangMixture] = []
    sizes = []
    for regime in range(count):
        inside = regimes == regime
        histogram = np.bincount(sample.bins[inside], minlength=sample.bin_gaps.size)
        spent = sum(int(mixture.shapes.sum()) for mixture in mixtures)
        mixtures.append(
            fit_mixture(sample.bin_gaps, histogram, (budget - spent) // (count - regime))
        )
        sizes.append(
            np.bincount(sample.sizes[inside] - 1, minlength=sample.sizes.max()) / inside.sum()
        )
    branches = [mixture.shapes.size for mixture in mixtures]
    owner = np.repeat(np.arange(count), branches)
    weights = np.concatenate([mixture.weights for mixture in mixtures])
    chain = GapChain(
        np.concatenate([mixture.shapes for mixture in mixtures]),
        np.concatenate([mixture.means for mixture in mixtures]),
        np.tile(weights / count, (owner.size, 1)),
        np.array(sizes)[owner],
    )
    return chain, np.concatenate([[0], np.cumsum(branches)])


@compiled
def _expected_counts(
    bins: np.ndarray,
    sizes: np.ndarray,
    regimes: np.ndarray,
    bounds: np.ndarray,
    gap_density: np.ndarray,
    size_density: np.ndarray,
    transitions: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """The scaled forward-backward pass: the log-likelihood, and the expected numbers of moves
    between states, of gaps by bin and state, and of batches by size and state."""
    width = (bounds[1:] - bounds[:-1]).max()
    forward = np.zeros((bins.size, width))
    totals = np.zeros(bins.size)
    for t in range(bins.size):
        low, high = bounds[regimes[t]], bounds[regimes[t] + 1]
        for j in range(low, high):
            reach = 1.0
            if t > 0:
                reach, before = 0.0, bounds[regimes[t - 1]]
                for i in range(before, bounds[regimes[t - 1] + 1]):
                    reach += forward[t - 1, i - before] * transitions[i, j]
            forward[t, j - low] = reach * gap_density[bins[t], j] * size_density[sizes[t], j]
            totals[t] += forward[t, j - low]
        for j in range(high - low):
            forward[t, j] /= totals[t]

    moves = np.zeros_like(transitions)
    by_bin = np.zeros_like(gap_density) + 1e-30
    by_size = np.zeros_like(size_density)
    backward, ahead = np.ones(width), np.ones(width)
    for t in range(bins.size - 1, -1, -1):
        low, high = bounds[regimes[t]], bounds[regimes[t] + 1]
        for j in range(low, high):
            share = forward[t, j - low] * backward[j - low]
            by_bin[bins[t], j] += share
            by_size[sizes[t], j] += share
            emitted = gap_density[bins[t], j] * size_density[sizes[t], j]
            ahead[j - low] = backward[j - low] * emitted / totals[t]
        if t > 0:
            before = bounds[regimes[t - 1]]
            for i in range(before, bounds[regimes[t - 1] + 1]):
                backward[i - before] = 0.0
                for j in range(low, high):
                    step = transitions[i, j] * ahead[j - low]
                    backward[i - before] += step
                    moves[i, j] += forward[t - 1, i - before] * step
    return np.log(totals).sum(), moves, by_bin, by_size
