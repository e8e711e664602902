"""Random variates, in a form that the compiler can inline into a loop.

The generator is Doty-Humphrey's SFC64, bit for bit the one in NumPy. Its four words travel as a
tuple, so that they stay in registers: each scalar function returns its variate and the next state.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bmapq.compiling import compiled

Words = tuple[Any, Any, Any, Any]

LAYERS = 256
EXPONENTIAL_BASE = 7.69711747013104972  # where the tail starts, for 256 layers of equal area
NORMAL_BASE = 3.6541528853610088

# One outcome of a finite law, or its alias (Walker's method): `keep` decides between the two.
ALIAS = np.dtype([("keep", "f8"), ("outcome", "u4", (2,))])


def _ziggurat(
    density: Callable[[float], float], inverse: Callable[[float], float], base: float, tail: float
) -> tuple[np.ndarray, np.ndarray]:
    """Widths and floors of layers of equal area under a decreasing density with f(0) = 1.

    Marsaglia and Tsang, "The ziggurat method for generating random variables".
    """
    area = base * density(base) + tail
    widths = [area / density(base), base]
    while len(widths) < LAYERS:
        widths.append(inverse(density(widths[-1]) + area / widths[-1]))
    widths.append(0.0)
    return np.array(widths), np.array([density(x) for x in widths])


EXPONENTIAL_WIDTHS, EXPONENTIAL_FLOORS = _ziggurat(
    lambda x: math.exp(-x), lambda y: -math.log(y), EXPONENTIAL_BASE, math.exp(-EXPONENTIAL_BASE)
)
NORMAL_WIDTHS, NORMAL_FLOORS = _ziggurat(
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
    NORMAL_BASE,
    math.sqrt(math.pi / 2) * math.erfc(NORMAL_BASE / math.sqrt(2)),
)


def alias_table(weights: np.ndarray, outcomes: np.ndarray) -> np.ndarray:
    """The table from which `choose` draws `outcomes` in proportion to `weights` (Vose's method)."""
    keep = (weights * (len(weights) / weights.sum())).tolist()
    alias = list(range(len(keep)))
    small = [i for i, share in enumerate(keep) if share < 1]
    large = [i for i, share in enumerate(keep) if share >= 1]
    while small and large:
        short, donor = small.pop(), large[-1]
        alias[short] = donor
        keep[donor] -= 1 - keep[short]
        if keep[donor] < 1:
            small.append(large.pop())
    table = np.empty(len(keep), ALIAS)
    table["keep"] = keep
    table["outcome"] = np.column_stack([outcomes, outcomes[alias]])
    return table


@compiled(forceinline=True)
def load_words(state: np.ndarray) -> Words:
    return state[0], state[1], state[2], state[3]


@compiled(forceinline=True)
def save_words(state: np.ndarray, words: Words) -> None:
    state[0], state[1], state[2], state[3] = words


@compiled(forceinline=True)
def random_bits(words: Words) -> tuple[Any, Words]:
    a, b, c, counter = words
    bits = a + b + counter
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    return bits, (
        b ^ (b >> np.uint64(11)),
        c + (c << np.uint64(3)),
        rotated + bits,
        counter + np.uint64(1),
    )


@compiled(forceinline=True)
def _fraction(bits: Any) -> Any:
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@compiled(forceinline=True)
def uniform(words: Words) -> tuple[float, Words]:
    """Uniform on [0, 1)."""
    bits, words = random_bits(words)
    return _fraction(bits), words


@compiled(forceinline=True)
def exponential(words: Words) -> tuple[float, Words]:
    """Exponential with mean 1."""
    offset = 0.0
    while True:
        bits, words = random_bits(words)
        layer = bits & np.uint64(LAYERS - 1)
        above = layer + np.uint64(1)
        x = _fraction(bits) * EXPONENTIAL_WIDTHS[layer]
        if x < EXPONENTIAL_WIDTHS[above]:
            break
        if layer == 0:  # the tail is the same law, shifted
            offset += EXPONENTIAL_BASE
            continue
        height, words = uniform(words)
        floor = EXPONENTIAL_FLOORS[layer]
        if floor + height * (EXPONENTIAL_FLOORS[above] - floor) < math.exp(-x):
            break
    return offset + x, words


@compiled(forceinline=True)
def normal(words: Words) -> tuple[float, Words]:
    """Normal with mean 0 and variance 1."""
    while True:
        bits, words = random_bits(words)
        layer = bits & np.uint64(LAYERS - 1)
        above = layer + np.uint64(1)
        x = _fraction(bits) * NORMAL_WIDTHS[layer]
        if x < NORMAL_WIDTHS[above]:
            break
        height, words = uniform(words)
        if layer == 0:  # the tail, by rejection from an exponential
            while True:
                other, words = uniform(words)
                excess = -math.log(1 - other) / NORMAL_BASE
                if 1 - height < math.exp(-excess * excess / 2):
                    break
                height, words = uniform(words)
            x = NORMAL_BASE + excess
            break
        floor = NORMAL_FLOORS[layer]
        if floor + height * (NORMAL_FLOORS[above] - floor) < math.exp(-x * x / 2):
            break
    sign = np.int64((bits >> np.uint64(7)) & np.uint64(2)) - 1
    return x * sign, words


@compiled(forceinline=True)
def choose(table: np.ndarray, first: Any, count: Any, u: float) -> Any:
    """The outcome that a uniform `u` picks from `count` rows of an alias table, from `first`."""
    scaled = u * count
    whole = np.int64(scaled)
    row = table[np.uint64(first + whole)]
    return row.outcome[np.uint8(scaled - whole >= row.keep)]


@compiled
def fill_uniform(state: np.ndarray, out: np.ndarray, low: float, width: float) -> None:
    words = load_words(state)
    for i in range(out.size):
        u, words = uniform(words)
        out[i] = low + width * u
    save_words(state, words)


@compiled
def fill_erlang(state: np.ndarray, out: np.ndarray, phases: int, scale: float) -> None:
    words = load_words(state)
    for i in range(out.size):
        total = 0.0
        for _ in range(phases):
            x, words = exponential(words)
            total += x
        out[i] = scale * total
    save_words(state, words)


@compiled
def fill_normal(state: np.ndarray, out: np.ndarray, mean: float, deviation: float) -> None:
    words = load_words(state)
    for i in range(out.size):
        x, words = normal(words)
        out[i] = mean + deviation * x
    save_words(state, words)


@compiled
def fill_gamma(state: np.ndarray, out: np.ndarray, shape: float, scale: float) -> None:
    """Marsaglia and Tsang, "A simple method for generating gamma variables"."""
    words = load_words(state)
    d = (shape if shape >= 1 else shape + 1) - 1 / 3
    c = 1 / math.sqrt(9 * d)
    for i in range(out.size):
        while True:
            x, words = normal(words)
            u, words = uniform(words)
            root = 1 + c * x
            v = root * root * root
            if root > 0 and (
                u < 1 - 0.0331 * (x * x) * (x * x)
                or u < math.exp(x * x / 2 + d * (1 - v + math.log(v)))
            ):
                break
        if shape < 1:
            u, words = uniform(words)
            v *= (1 - u) ** (1 / shape)
        out[i] = scale * d * v
    save_words(state, words)


@compiled
def fill_choices(state: np.ndarray, out: np.ndarray, table: np.ndarray) -> None:
    words = load_words(state)
    for i in range(out.size):
        u, words = uniform(words)
        out[i] = choose(table, 0, table.size, u)
    save_words(state, words)


@compiled
def fill_phase_type(
    state: np.ndarray, out: np.ndarray, holds: np.ndarray, moves: np.ndarray
) -> None:
    """Times to absorption. The last row of `holds` stands for both the start and the end."""
    words = load_words(state)
    outside = holds.size - 1
    for i in range(out.size):
        hold = holds[outside]
        total = 0.0
        while True:
            u, words = uniform(words)
            phase = choose(moves, hold.first, hold.count, u)
            if phase == outside:
                break
            hold = holds[phase]
            x, words = exponential(words)
            total += x * hold.mean
        out[i] = total
    save_words(state, words)
