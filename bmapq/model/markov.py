"""The stationary vector of a finite Markov chain, without subtraction."""

import numpy as np


def stationary_vector(matrix: np.ndarray) -> np.ndarray | None:
    """The stationary vector of a generator or stochastic matrix; None if there are several.

    State reduction of Grassmann, Taksar and Heyman, "Regenerative analysis and steady state
    distributions for Markov chains". The diagonal is never read, so every entry of the result
    keeps its relative accuracy. Transient states get zero.
    """
    reduced = np.array(matrix, dtype=float)
    stuck = _reduce(reduced)
    order = np.arange(len(reduced))
    if stuck:  # A state that reaches no earlier one is recurrent: keep that one to the last.
        order[[0, stuck]] = stuck, 0
        reduced = np.array(matrix, dtype=float)[np.ix_(order, order)]
        if _reduce(reduced):
            return None
    vector = np.ones(len(reduced))
    for state in range(1, len(reduced)):
        vector[state] = vector[:state] @ reduced[:state, state]
        if vector[state] > 1e100:
            vector[: state + 1] /= vector[state]
    return vector[order] / vector.sum()


def _reduce(rates: np.ndarray) -> int:
    """Eliminate all states but the first, in place; returns a state with no way out, or 0."""
    for state in range(len(rates) - 1, 0, -1):
        row, column = rates[state, :state], rates[:state, state : state + 1]
        outflow = row.sum()
        if outflow <= 0:
            return state
        column /= outflow
        rates[:state, :state] += column * row
    return 0
