"""The bands of frequencies in which a queue may oscillate for long, judged from its laws alone.

A band too many costs a few values of the transform, so the estimates here are rough and generous.
"""

import math
from collections.abc import Iterator

import numpy as np

from bmapq.analytic.inversion.landmarks import REGULAR_SCV, periods_of
from bmapq.model import Arrivals, Law, Mixture, Queue
from bmapq.model.laws.compound import CompoundLaw

Band = tuple[float, float]
"""The lowest frequency, in cycles per unit time, and the width."""

Stages = tuple[tuple[Law, float], ...]
"""Stages that follow one another, each with the chance that it happens."""

_MOST_FREQUENCIES = 2000
_STEPS_PER_HARMONIC = 50


def bands_of(queue: Queue) -> set[Band]:
    """Those of busy cycles, of repeated vacations, and of services of a few lengths."""
    cycles = list(_regular_cycles(queue))
    bands = _octaves(0.5 / max(cycles), 3 / min(cycles)) if cycles else set()
    bands.update(_revivals(queue))
    if queue.vacations or queue.idle.policy == "multiple-vacations":
        for period in periods_of(queue):
            bands |= {((k - 0.5) / period, 1 / period) for k in _harmonics(queue, period)}
    for stages in rounds_of(queue):
        bands.update(_resonances(stages))
    if queue.idle.vacation and queue.idle.policy == "multiple-vacations":
        bands.update(_resonances(((queue.idle.vacation, 1.0),)))
    return bands


def rounds_of(queue: Queue) -> set[Stages]:
    """The service and the vacation that one customer takes, at each level where they differ."""
    levels = {1} | {max(1, level) for level, _ in (*queue.service_levels, *queue.vacations)}
    return {_round_at(queue, level) for level in levels}


def transform_of(stages: Stages, s: np.ndarray) -> np.ndarray:
    """E exp(-s X) for the time X that the stages take."""
    return np.prod([1 + chance * (law.transform(s) - 1) for law, chance in stages], axis=0)


def arrivals_by_level(queue: Queue) -> list[Arrivals]:
    """Those of an empty queue, of one about to wake, and of a long one."""
    levels = (0, queue.idle.threshold - 1, queue.homogeneous_from)
    return list({id(arrivals): arrivals for arrivals in map(queue.arrivals_at, levels)}.values())


def _round_at(queue: Queue, level: int) -> Stages:
    vacation = queue.vacation_at(level)
    pause = [(vacation.length, vacation.probability)] if vacation and vacation.probability else []
    return (queue.service_at(level), 1.0), *pause


def _off_duty(queue: Queue) -> Stages:
    """The timed stages between two busy periods."""
    stages = [(law, 1.0) for law in (queue.idle.keep_alive, queue.idle.vacation) if law]
    return *stages, *([(queue.setup.length, queue.setup.probability)] if queue.setup else [])


def _mean(stages: Stages) -> float:
    return sum(chance * law.mean for law, chance in stages)


def _octaves(lowest: float, highest: float) -> set[Band]:
    count = math.ceil(math.log2(highest / lowest))
    return {(lowest * 2**octave,) * 2 for octave in range(count)}


def _regular_cycles(queue: Queue) -> Iterator[float]:
    """Rough lengths of the busy cycle, at each arrival rate that makes it regular."""
    setups: list[Law | None] = [queue.setup.length] if queue.setup else []
    if queue.idle.vacation or queue.idle.threshold > 1:
        setups += [None] if not queue.setup or queue.setup.probability < 1 else []
    for setup in setups:
        for arrivals in filter(lambda arrivals: arrivals.mean_rate, arrivals_by_level(queue)):
            phases = arrivals.phases
            # Only arrivals that change the phase can be more regular than Poisson's.
            scv = 1 / phases if (arrivals.matrices[1:] * (1 - np.eye(phases))).any() else 1
            usual, _ = _rest(queue, setup, arrivals.mean_rate, scv)
            for rate in _rates(arrivals, 3 * usual):
                mean, variance = _rest(queue, setup, rate, scv)
                if variance < REGULAR_SCV * mean**2:
                    yield from (mean + busy for busy in _busy_periods(queue, rate, rate * mean))


def _rates(arrivals: Arrivals, time: float) -> list[float]:
    """The mean rate, and that from each phase over an exponential time with this mean."""
    matrices = arrivals.matrices
    by_phase = np.arange(len(matrices)) @ matrices.sum(axis=2)
    averaging = np.eye(arrivals.phases) - time * matrices.sum(axis=0)
    averaged = np.linalg.lstsq(averaging, by_phase, rcond=None)[0]
    return [arrivals.mean_rate, *averaged[averaged > 1e-6 * arrivals.mean_rate].tolist()]


def _rest(queue: Queue, setup: Law | None, rate: float, scv: float) -> tuple[float, float]:
    """The rough mean and variance of the time without service between two wakings."""
    idle = queue.idle
    parts = [(idle.threshold / rate, scv * idle.threshold / rate**2)]
    parts += [(law.mean, law.scv * law.mean**2) for law in (idle.vacation, setup) if law]
    if idle.keep_alive:
        goes_cold = max(1e-12, float(idle.keep_alive.transform(np.array([rate])).real[0]))
        warm = (1 / goes_cold - 1) / rate
        parts.append((warm, max(0.0, warm - idle.keep_alive.mean) ** 2))
    return sum(mean for mean, _ in parts), sum(variance for _, variance in parts)


def _busy_periods(queue: Queue, rate: float, waiting: float) -> Iterator[float]:
    """The mean time to serve those waiting and all who join, by low and high levels' rules."""
    waiting = min(waiting, queue.capacity or math.inf)
    for level in {1, max(1, int(min(waiting, queue.homogeneous_from)))}:
        if rate * (each := _mean(_round_at(queue, level))) < 1:
            yield waiting * each / (1 - rate * each)


def _revivals(queue: Queue) -> Iterator[Band]:
    """Where a cycle's few possible lengths, as with a set-up and without, come back into step.

    The modulus of its transform rises again there. The busy period stretches the cycle, and a wait
    for an arrival blurs it.
    """
    stages, rate = _off_duty(queue), queue.arrivals.mean_rate
    if not rate or not (longest := _longest_of_few(stages)):
        return
    rest = _mean(stages) + (0 if queue.idle.vacation else queue.idle.threshold / rate)
    step = 1 / (_STEPS_PER_HARMONIC / 4 * max(longest, rest))
    s = 2j * np.pi * step * np.arange(1, _affordable(stages) + 1)
    blur = 1 if queue.idle.vacation else 1 + s / max(_rates(queue.arrivals, rest))
    coherence = np.abs(transform_of(stages, s) / blur)
    revived = np.where(coherence > 1.1 * np.minimum.accumulate(coherence), coherence, 0)
    for busy in _busy_periods(queue, rate, rate * rest):
        for k in _best_by_octave(1.25 * (1 - revived), 4, 0.5):
            if (centre := k * step * rest) > 0.75:
                yield (centre - 0.6) / (rest + busy), 1.2 / (rest + busy)


def _harmonics(queue: Queue, period: float) -> list[int]:
    """The first, and in each octave the one that a busy cycle puts least out of step.

    A cycle delays the rhythm by a keep-alive, a set-up and services. A harmonic whose own period
    nearly divides that delay can outlast all the lower ones.
    """
    service = queue.service_at(1)
    stages = (service, 1.0), *_off_duty(queue)
    count = min(2 + period / (2 * service.mean or period), _affordable(stages))
    s = 2j * np.pi / period * np.arange(1, int(count) + 1)
    return [1, *_best_by_octave(np.abs(1 - transform_of(stages, s)), 2, 0)]


def _resonances(stages: Stages) -> Iterator[Band]:
    """Where the transform of a time X that repeats comes back to 1, though X is not fixed.

    That happens if X takes a few values which are nearly multiples of one period, or next to 0.
    """
    if not (longest := _longest_of_few(stages)):
        return
    step = 1 / (_STEPS_PER_HARMONIC * longest)
    s = 2j * np.pi * step * np.arange(1, _affordable(stages) + 1)
    detuning = np.abs(1 - transform_of(stages, s)) * longest / _mean(stages)
    for k in _best_by_octave(detuning, _STEPS_PER_HARMONIC // 2, 0.5):
        yield k * step - 0.25 / longest, 0.5 / longest


def _longest_of_few(stages: Stages) -> float:
    """If the stages' time may cluster at a few values, the largest of them, roughly; else 0."""
    clusters = [_clusters(law) if chance else [] for law, chance in stages]
    pairs = zip(clusters, stages, strict=True)
    several = any(len(found) + (0 < chance < 1) > 1 for found, (_, chance) in pairs)
    times = np.array([time for found in clusters for time in found])
    return float(times @ times / times.sum()) if several and times.any() else 0.0


def _clusters(law: Law) -> list[float]:
    """The times at which the law has an atom or a narrow peak; a 0 stands for a broad part."""
    if isinstance(law, Mixture):
        return [time for part in law.parts for time in _clusters(part) or [0.0]]
    if len(atoms := law.point_masses.times) > 1:
        return atoms.tolist()
    if isinstance(law, CompoundLaw) and (found := [*filter(None, map(_clusters, law.parts))]):
        return [law.mean] * max(map(len, found))
    return [law.mean] if law.scv < REGULAR_SCV else []


def _affordable(stages: Stages) -> int:
    """At how many frequencies to look; an empirical law sums over all its samples at each."""
    samples = max(len(law.breakpoints) for law, _ in stages)
    return int(np.clip(4_000_000 // (samples + 1), 3 * _STEPS_PER_HARMONIC, _MOST_FREQUENCIES))


def _best_by_octave(detuning: np.ndarray, first: int, rounding: float) -> list[int]:
    """In each octave from `first`, the k at which detuning[k - 1] is least, if it dips below 1.

    The overtones of an earlier one, whose k is off by up to `rounding`, are left out: they only
    sharpen its wave, and a sum that has found the wave follows them by itself.
    """
    best: list[int] = []
    while first <= len(detuning):
        k = first + int(detuning[first - 1 : 2 * first - 1].argmin())
        multiples = ((round(k / j), j) for j in best)
        overtone = any(
            abs(k - n * j) <= n * rounding and n * detuning[j - 1] < 2 for n, j in multiples
        )
        if detuning[k - 1] < min(1, detuning[k - 2]) and not overtone:
            best.append(k)
        first *= 2
    return best
