"""Exact draws from every law, a block at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from bmapq import model
from bmapq.simulation.engines import variates
from bmapq.simulation.engines.records import record_type

Fill = Callable[[np.ndarray, np.ndarray], None]

# A state of a Markov chain: its mean holding time, and its rows in an alias table of moves.
HOLD = record_type([("time", "f8"), ("count", "f8"), ("first", "i8")])

MOST_EFFORT = 1e7
BLOCK_EFFORT = 2e6  # a block this dear takes some milliseconds, so Ctrl-C is heard


@dataclass(frozen=True)
class Sampler:
    """`fill(state, out)` fills `out` and advances the generator whose four words are `state`."""

    fill: Fill
    effort: float = 1.0
    """The mean number of elementary variates in one draw."""
    is_sequential: bool = True
    """Whether the draws are the same however they are cut into blocks."""

    @property
    def largest_block(self) -> int:
        return max(1, int(BLOCK_EFFORT / self.effort))

    def draw(self, state: np.ndarray, count: int) -> np.ndarray:
        out = np.empty(count)
        self.fill(state, out)
        return out


def generator_states(seed: np.random.SeedSequence, count: int) -> np.ndarray:
    """States of independent generators. Asking for more leaves the first ones as they were."""
    return seed.generate_state(4 * count, np.uint64).reshape(count, 4)


def jump_tables(rows: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """The holds and the moves of a chain, from each state's rates and their outcomes."""
    holds = np.zeros(len(rows), HOLD)
    moves = [np.zeros(0, variates.ALIAS)]
    first = 0
    for state, (rates, outcomes) in enumerate(rows):
        possible = rates > 0
        if count := int(possible.sum()):
            holds[state] = 1 / rates[possible].sum(), count, first
            moves.append(variates.alias_table(rates[possible], outcomes[possible]))
            first += count
    return holds, np.concatenate(moves)


def sampler(law: model.Law) -> Sampler:
    found = _sampler(law)
    if found.effort > MOST_EFFORT:
        raise model.NoAnswerError(
            f"one draw from this {law.kind} law takes {found.effort:.2g} random numbers, past the "
            f"simulator's limit of {MOST_EFFORT:.0g}; describe the duration by a simpler law"
        )
    return found


def _sampler(law: model.Law) -> Sampler:
    match law:
        case model.Deterministic():
            return Sampler(partial(_constant, law.mean))
        case model.Exponential() | model.Erlang() | model.Gamma():
            return Sampler(partial(_gamma, law.shape, law.mean / law.shape))
        case model.Uniform():
            return Sampler(partial(_uniform, law.low, law.high))
        case model.Lognormal():
            variance = math.log1p(law.scv)
            return Sampler(partial(_lognormal, math.log(law.mean) - variance / 2, variance**0.5))
        case model.Weibull():
            return Sampler(partial(_weibull, law.shape, law.mean / math.gamma(1 + 1 / law.shape)))
        case model.Pareto():
            return Sampler(partial(_pareto, law.shape, law.mean * (law.shape - 1) / law.shape))
        case model.Empirical():
            return Sampler(partial(_empirical, np.array(law.samples)))
        case model.Hyperexponential():
            table = _choices(law.probabilities)
            return Sampler(partial(_hyperexponential, table, np.array(law.means)), 2, False)
        case model.PhaseType():
            return _phase_type_sampler(*law.representation)
        case model.Mixture():
            parts = [_sampler(part) for part in law.laws]
            effort = float(np.dot(law.probabilities, [part.effort for part in parts]))
            return Sampler(partial(_mixture, _choices(law.probabilities), parts), 1 + effort, False)
        case model.Sum():
            parts = [_sampler(part) for part in law.laws]
            return Sampler(partial(_sum, parts), sum(part.effort for part in parts), False)
        case model.RandomSum():
            term = _sampler(law.law)
            terms = np.dot(law.counts, range(len(law.counts))) + law.repeat / (1 - law.repeat)
            fill = partial(_random_sum, _choices(law.counts), law.repeat, term)
            return Sampler(fill, 1 + float(terms) * term.effort, False)
        case model.ScipyLaw():
            return Sampler(partial(_from_scipy, law), 1, False)
    raise model.NoAnswerError(f"the simulator cannot draw from a {type(law).__name__}")


def _phase_type_sampler(alpha: np.ndarray, generator: np.ndarray) -> Sampler:
    leaving = -generator.diagonal()
    within = generator + np.diag(leaving)
    exits = leaving - within.sum(axis=1)
    exits[exits < 1e-14 * leaving] = 0
    rates = np.block([[within, exits[:, None]], [alpha, 0]])
    holds, moves = jump_tables([(row, np.arange(len(rates))) for row in rates])
    jumps = float(alpha @ np.linalg.solve(-generator, leaving))
    return Sampler(partial(_phase_type, holds, moves), 2 * jumps)


def _choices(probabilities: tuple[float, ...]) -> np.ndarray:
    return jump_tables([(np.array(probabilities), np.arange(len(probabilities)))])[1]


def _choose(table: np.ndarray, state: np.ndarray, scratch: np.ndarray) -> np.ndarray:
    variates.fill_choices(state, scratch, table)
    return scratch.astype(np.intp)


def _constant(value: float, state: np.ndarray, out: np.ndarray) -> None:
    out.fill(value)


def _gamma(shape: float, scale: float, state: np.ndarray, out: np.ndarray) -> None:
    if shape not in range(1, 7):
        variates.fill_gamma(state, out, float(shape), scale)
        return
    if shape == 1:
        variates.fill_uniform(state, out, 1.0, -1.0)
    else:
        variates.fill_products(state, out, int(shape))
    variates.take_logarithms(out, -float(scale))


def _uniform(low: float, high: float, state: np.ndarray, out: np.ndarray) -> None:
    variates.fill_uniform(state, out, low, high - low)


def _lognormal(mean: float, deviation: float, state: np.ndarray, out: np.ndarray) -> None:
    variates.fill_normal(state, out, mean, deviation)
    np.exp(out, out=out)


def _weibull(shape: float, scale: float, state: np.ndarray, out: np.ndarray) -> None:
    _gamma(1, 1.0, state, out)
    out **= 1 / shape
    out *= scale


def _pareto(shape: float, least: float, state: np.ndarray, out: np.ndarray) -> None:
    _gamma(1, 1 / shape, state, out)
    np.exp(out, out=out)
    out *= least


def _empirical(samples: np.ndarray, state: np.ndarray, out: np.ndarray) -> None:
    variates.fill_uniform(state, out, 0.0, float(len(samples)))
    samples.take(out.astype(np.intp), out=out, mode="clip")


def _hyperexponential(
    table: np.ndarray, means: np.ndarray, state: np.ndarray, out: np.ndarray
) -> None:
    chosen = _choose(table, state, out)
    _gamma(1, 1.0, state, out)
    out *= means.take(chosen)


def _phase_type(holds: np.ndarray, moves: np.ndarray, state: np.ndarray, out: np.ndarray) -> None:
    variates.fill_phase_type(state, out, holds, moves)


def _mixture(table: np.ndarray, parts: list[Sampler], state: np.ndarray, out: np.ndarray) -> None:
    chosen = _choose(table, state, out).astype(np.uint16)
    counts = np.bincount(chosen).tolist()
    draws = [part.draw(state, count) for part, count in zip(parts, counts, strict=False) if count]
    out[chosen.argsort(kind="stable")] = np.concatenate(draws)


def _sum(parts: list[Sampler], state: np.ndarray, out: np.ndarray) -> None:
    parts[0].fill(state, out)
    for part in parts[1:]:
        out += part.draw(state, len(out))


def _random_sum(
    table: np.ndarray, repeat: float, term: Sampler, state: np.ndarray, out: np.ndarray
) -> None:
    counts = _choose(table, state, out)
    if repeat:  # the whole part of an exponential is geometric
        _gamma(1, -1 / math.log(repeat), state, out)
        counts += out.astype(np.intp)
    owners = np.repeat(np.arange(len(out)), counts)
    out[:] = np.bincount(owners, term.draw(state, len(owners)), len(out)) if len(owners) else 0.0


def _from_scipy(law: model.ScipyLaw, state: np.ndarray, out: np.ndarray) -> None:
    bits = np.random.SFC64(0)
    bits.state = {**bits.state, "state": {"state": state}}
    out[:] = law.frozen.rvs(size=len(out), random_state=np.random.Generator(bits))
    state[:] = bits.state["state"]["state"]
    if not ((out >= 0) & (out < math.inf)).all():
        raise model.NoAnswerError("a scipy.stats distribution drew a negative or non-finite time")


UNIT_UNIFORM = Sampler(partial(_uniform, 0.0, 1.0))
UNIT_EXPONENTIAL = Sampler(partial(_gamma, 1.0, 1.0))
