"""The compiled inner loop of uniformization."""

import numpy as np

from bmapq.compiling import compiled


@compiled(fastmath={"contract"})
def advance(
    pointers: np.ndarray,
    sources: np.ndarray,
    chances: np.ndarray,
    masses: np.ndarray,
    terms: np.ndarray,
    history: np.ndarray,
) -> None:
    """For each j: history[j] = masses, if it is kept; then masses = masses U + terms[-1 - j].

    The first three arguments are the transpose of U in compressed rows. `masses` is (state,
    channel), and `terms` may cover only the first states, or none.
    """
    states, channels = masses.shape
    now, later = masses, np.empty_like(masses)
    for j in range(len(terms)):
        term = terms[len(terms) - 1 - j]
        for state in range(states):
            if len(history):
                for channel in range(channels):
                    history[j, state, channel] = now[state, channel]
            if channels == 1:  # Keeps the sum in a register.
                total = term[state, 0] if state < len(term) else 0.0
                for entry in range(pointers[state], pointers[state + 1]):
                    total += chances[entry] * now[sources[entry], 0]
                later[state, 0] = total
                continue
            for channel in range(channels):
                later[state, channel] = term[state, channel] if state < len(term) else 0.0
            for entry in range(pointers[state], pointers[state + 1]):
                source, chance = sources[entry], chances[entry]
                for channel in range(channels):
                    later[state, channel] += chance * now[source, channel]
        now, later = later, now
    if len(terms) % 2:
        for state in range(states):
            for channel in range(channels):
                masses[state, channel] = now[state, channel]
