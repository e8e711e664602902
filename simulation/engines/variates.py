"""Blocks of random variates, from a generator that is inlined into each loop.

The generator is Doty-Humphrey's SFC64, bit for bit the one in NumPy. Its four words travel as a
tuple, so that they stay in registers: each scalar function returns its variate and the next state.
"""

import math
from typing import Any

import numpy as np

from bmapq.simulation.engines.kernel_kinds import inlined, outer
from bmapq.simulation.engines.records import record_type

Words = tuple[Any, Any, Any, Any]

LAYERS = 256
BASE = 3.6541528853610088  # where the normal tail starts, for 256 layers of equal area

_ROOT_OF_HALF = int(np.float64(math.sqrt(0.5)).view(np.int64))  # its bits
_ARTANH_SERIES = tuple(2 / (2 * k + 1) for k in range(10, 0, -1))

# Walker's alias method: a uniform on [i, i + 1) picks row i's first outcome if below `keep`.
ALIAS = record_type([("keep", "f8"), ("outcome", "u4", (2,))])


def _ziggurat() -> tuple[np.ndarray, np.ndarray]:
    """Widths and floors of layers of equal area under exp(-x^2 / 2).

    Marsaglia and Tsang, "The ziggurat method for generating random variables".
    """
    area = BASE * math.exp(-(BASE**2) / 2) + math.sqrt(math.pi / 2) * math.erfc(BASE / 2**0.5)
    widths = [area * math.exp(BASE**2 / 2), BASE]
    while len(widths) < LAYERS:
        floor = math.exp(-(widths[-1] ** 2) / 2) + area / widths[-1]
        widths.append(math.sqrt(-2 * math.log(floor)))
    return np.array([*widths, 0]), np.exp(-np.square([*widths, 0]) / 2)


WIDTHS, FLOORS = _ziggurat()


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
    table["keep"] = np.arange(len(keep)) + keep
    table["outcome"] = np.column_stack([outcomes, outcomes[alias]])
    return table


def _filler(function: Any) -> Any:
    """The generator's words wrap around, of which NumPy warns if the compiler is switched off."""
    kernel = outer(function)
    return np.errstate(over="ignore")(function) if kernel is function else kernel


@inlined
def _load(state: np.ndarray) -> Words:
    return state[0], state[1], state[2], state[3]


@inlined
def _save(state: np.ndarray, words: Words) -> None:
    state[0], state[1], state[2], state[3] = words


@inlined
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


@inlined
def _fraction(bits: Any) -> Any:
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@inlined
def uniform(words: Words) -> tuple[float, Words]:
    """Uniform on [0, 1)."""
    bits, words = random_bits(words)
    return _fraction(bits), words


@inlined
def normal(words: Words) -> tuple[float, Words]:
    """Normal with mean 0 and variance 1."""
    while True:
        bits, words = random_bits(words)
        layer = bits & np.uint64(LAYERS - 1)
        above = layer + np.uint64(1)
        x = _fraction(bits) * WIDTHS[layer]
        if x < WIDTHS[above]:
            break
        height, words = uniform(words)
        if layer == 0:  # the tail, by rejection from an exponential
            while True:
                other, words = uniform(words)
                excess = -math.log(1 - other) / BASE
                if 1 - height < math.exp(-excess * excess / 2):
                    break
                height, words = uniform(words)
            x = BASE + excess
            break
        floor = FLOORS[layer]
        if floor + height * (FLOORS[above] - floor) < math.exp(-x * x / 2):
            break
    sign = np.int64((bits >> np.uint64(7)) & np.uint64(2)) - 1
    return x * sign, words


@inlined
def choose(table: np.ndarray, first: Any, count: Any, u: float) -> Any:
    """The outcome that a uniform `u` picks from `count` rows of an alias table, from `first`."""
    scaled = u * count
    row = table[np.uint64(first + np.int64(scaled))]
    return np.int64(row.outcome[np.uint8(scaled >= row.keep)])


@_filler
def fill_uniform(state: np.ndarray, out: np.ndarray, low: float, width: float) -> None:
    words = _load(state)
    for i in range(out.size):
        u, words = uniform(words)
        out[i] = low + width * u
    _save(state, words)


@_filler
def fill_products(state: np.ndarray, out: np.ndarray, factors: int) -> None:
    """Products of uniforms on (0, 1]. Minus the logarithm of one is Erlang."""
    words = _load(state)
    for i in range(out.size):
        product = 1.0
        for _ in range(factors):
            u, words = uniform(words)
            product *= 1 - u
        out[i] = product
    _save(state, words)


@outer
def take_logarithms(values: np.ndarray, factor: float) -> None:
    """Replace each x, from 1e-300 up, by factor * log(x), to a few units of the last place.

    With x = m 2^e and 1/2 <= m^2 < 2, log x = e log 2 + 2 artanh((m - 1) / (m + 1)). The loop has
    no branch or call, so it is vectorized; NumPy's takes four times as long without AVX-512.
    """
    for i in range(values.size):
        bits = np.float64(values[i]).view(np.int64)
        exponent = (bits - _ROOT_OF_HALF) >> 52
        mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
        ratio, higher_terms = (mantissa - 1) / (mantissa + 1), 0.0
        for coefficient in _ARTANH_SERIES:
            higher_terms = (higher_terms + coefficient) * (ratio * ratio)
        values[i] = factor * (np.int32(exponent) * math.log(2) + ratio * (2 + higher_terms))


@_filler
def fill_normal(state: np.ndarray, out: np.ndarray, mean: float, deviation: float) -> None:
    words = _load(state)
    for i in range(out.size):
        x, words = normal(words)
        out[i] = mean + deviation * x
    _save(state, words)


@_filler
def fill_gamma(state: np.ndarray, out: np.ndarray, shape: float, scale: float) -> None:
    """Marsaglia and Tsang, "A simple method for generating gamma variables"."""
    words = _load(state)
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
    _save(state, words)


@_filler
def fill_choices(state: np.ndarray, out: np.ndarray, table: np.ndarray) -> None:
    words = _load(state)
    for i in range(out.size):
        u, words = uniform(words)
        out[i] = choose(table, 0, table.size, u)
    _save(state, words)


@_filler
def fill_phase_type(
    state: np.ndarray, out: np.ndarray, holds: np.ndarray, moves: np.ndarray
) -> None:
    """Times to absorption. The last row of `holds` stands for both the start and the end."""
    words = _load(state)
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
            u, words = uniform(words)
            total -= math.log(1 - u) * hold.time
        out[i] = total
    _save(state, words)
