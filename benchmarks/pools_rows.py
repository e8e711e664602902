"""The pools that are timed, and plain solutions of them. The peers' environment imports this."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

BURSTY_COUNTS = (2, 8, 32, 128)
SWITCHING = np.array([[-0.2, 0.2], [0.1, -0.1]])
STAGES = np.array([[-2.0, 2.0], [0.0, -2.0]])

SETUP_COUNT, SETUP_RATE, SETUP_MEAN = 128, 0.7 * 128, 5.0
ERLANG_COUNT, ERLANG_RATE, ANSWER_TIME = 1000, 970.0, 0.05

WAVE_COUNT, WAVE_RATE, WAVE_CUT = 100, 80.0, 300
WAVE_TIMES = np.linspace(0, 24, 101)
WAVE_EDGES = 1 + 0.25 * np.sin(2 * np.pi * WAVE_TIMES / 24)
WAVE_FACTORS = (WAVE_EDGES[:-1] + WAVE_EDGES[1:]) / 2


def burst_rates(count: int) -> np.ndarray:
    """Of the MMPP's phases, for a load of 0.7."""
    return 0.7 * count * np.array([1.8, 0.6])


def dense_qbd(count: int) -> float:
    """The mean level of MMPP/E2/c, by logarithmic reduction and a sweep of the lower levels.

    With n servers busy, state i has i of them in the second stage.
    """
    arrive = np.diag(burst_rates(count))

    def local(n: int) -> np.ndarray:
        stages = np.diag(2.0 * np.arange(n, 0, -1), 1) - 2.0 * n * np.eye(n + 1)
        return np.kron(stages, np.eye(2)) + np.kron(np.eye(n + 1), SWITCHING - arrive)

    def down(n: int, width: int) -> np.ndarray:
        return np.kron(np.diag(2.0 * np.arange(1, n + 1), -1)[:, :width], np.eye(2))

    up, fall, eye = (
        np.kron(np.eye(count + 1), arrive),
        down(count, count + 1),
        np.eye(2 * count + 2),
    )
    high, low = np.linalg.solve(-local(count), up), np.linalg.solve(-local(count), fall)
    passage, path = low, high
    while path.max() > 1e-15:
        stay = np.linalg.inv(eye - high @ low - low @ high)
        high, low = stay @ high @ high, stay @ low @ low
        passage, path = passage + path @ low, path @ high
    censored = local(count) + up @ passage
    beyond = np.linalg.inv(eye - up @ np.linalg.inv(-censored))
    mass = beyond.sum(axis=1)
    levels = (count - 1) * mass + beyond @ mass
    for n in range(count - 1, -1, -1):
        ratio = np.kron(np.eye(n + 1, n + 2), arrive) @ np.linalg.inv(-censored)
        censored = local(n) + ratio @ down(n + 1, n + 1)
        mass, levels = 1 + ratio @ mass, n + ratio @ levels
    empty = np.array([censored[1, 0], censored[0, 1]])
    return float(empty @ levels / (empty @ mass))


def sparse_setups(top: int = 1200) -> float:
    """The mean level of M/M/c with cancelled set-ups, from all (level, busy) up to a cut."""
    level, busy = np.nonzero(np.tri(top + 1, SETUP_COUNT + 1))
    index = np.zeros((top + 2, SETUP_COUNT + 2), int)
    index[level, busy] = states = np.arange(len(level))
    moves = [
        (SETUP_RATE * (level < top), index[level + 1, busy]),
        (1.0 * busy, index[level - 1, busy - (busy == level)]),
        ((np.minimum(level, SETUP_COUNT) - busy) / SETUP_MEAN, index[level, busy + 1]),
    ]
    rates = sum(sparse.csr_array((rate, (states, to)), (len(states),) * 2) for rate, to in moves)
    balance = sparse.csc_array((rates - sparse.diags_array(rates.sum(axis=1))).T)
    others = states != index[int(SETUP_RATE), int(SETUP_RATE)]
    weights = np.ones(len(states))
    weights[others] = spsolve(balance[others][:, others], -balance[others][:, ~others].toarray())
    return float(weights @ level / weights.sum())


def plain_uniformization() -> np.ndarray:
    """The mean level of M(t)/M/c at the ends of the wave's steps, from empty."""
    levels, means = np.arange(WAVE_CUT + 1), []
    deaths, vector = np.minimum(levels, WAVE_COUNT), 1.0 * (levels == 0)
    for factor, length in zip(WAVE_FACTORS, np.diff(WAVE_TIMES), strict=True):
        births = WAVE_RATE * factor * (levels < WAVE_CUT)
        rate = (births + deaths).max()
        up, down, stay = births[:-1] / rate, deaths[1:] / rate, 1 - (births + deaths) / rate
        term, weight, ticks = vector, np.exp(-rate * length), 0
        vector = weight * term
        while ticks < rate * length or weight > 1e-16:
            ticks, last, term = ticks + 1, term, stay * term
            term[1:] += up * last[:-1]
            term[:-1] += down * last[1:]
            weight *= rate * length / ticks
            vector += weight * term
        means.append(vector @ levels)
    return np.array(means)
