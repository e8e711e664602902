"""The level that the n-th departure leaves, and its time: step the embedded chain n times.

The results are the coefficients of the transforms in Theorems 1, 2 and 4 of Lucantoni, "Further
transient analysis of the BMAP/G/1 queue", for any rules.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from numpy.polynomial.polynomial import polyval

from bmapq.analytic.embedded.rules import TIMED_STAGES, stage_rules
from bmapq.analytic.linalg.masses import padded
from bmapq.analytic.transient.by_index.clocks import Clock, DiscountClock, MomentClock
from bmapq.analytic.transient.by_index.folding import settled
from bmapq.analytic.transient.by_index.stepping import Stepper, last_server_change
from bmapq.analytic.transient.limits import MOST_JUMPS, STEP
from bmapq.analytic.transient.statistics import (
    Values,
    count_quantile,
    from_cdfs,
    from_counts,
    from_moments,
    inverse_for,
    moment_order,
    whens,
)
from bmapq.analytic.transient.uniformization import UniformizedChain, jumps_within, support
from bmapq.analytic.transient.weights import lagrange
from bmapq.analytic.value import Value
from bmapq.model import Metric, Queue
from bmapq.progress import task


def evaluate(queue: Queue, metrics: Sequence[Metric]) -> Values:
    """All the `@departure` metrics."""
    chain = UniformizedChain(queue)
    values: Values = {}
    pgfs = [metric for metric in metrics if metric.statistic == "pgf"]
    levels = [m for m in metrics if m.quantity == "customers" and m not in pgfs]
    times = [metric for metric in metrics if metric.quantity == "time"]
    if pgfs:
        values |= _pgfs(chain, pgfs)
    if levels:
        values |= _levels(chain, levels)
    if times:
        values |= _times(chain, times)
    return values


def countdown(chain: UniformizedChain, steps: int) -> Iterator[int]:
    """The steps left after each one. Refuses early when, at the latest pace, they are too many."""
    chain.meter.foresee(STEP * steps)
    with task("stepping from departure to departure", total=steps) as bar:
        for left in range(steps - 1, -1, -1):
            before = chain.meter.spent
            yield left
            chain.meter.foresee((chain.meter.spent - before) * left / 2)
            bar.update()


def points_at_once(chain: UniformizedChain, nesting: int = 1) -> int:
    """How many points s fit in the processor's cache, and in memory.

    A point needs memory for a stage's number of jumps to the power `nesting`.
    """
    rules = [rule for stage in TIMED_STAGES for rule in stage_rules(chain.queue, stage)]
    jumps = max(jumps_within(law, chain.rate) for _, law, chance in rules if law and chance)
    entries = max(min(jumps, MOST_JUMPS) ** nesting, chain.phases * chain.queue.start.customers)
    return max(4, min(160, 2000 // chain.phases**2, 5_000_000 // entries))


def from_transforms(
    chain: UniformizedChain,
    metrics: Sequence[Metric],
    transforms: Callable[[np.ndarray], np.ndarray],
    scale: float,
    nesting: int = 1,
) -> Values:
    """The lsts, cdfs, tails and quantiles of durations X_n, one for each of `whens`.

    `transforms(s)` gives E exp(-s X_n), with a row for each s and a column for each n.
    """
    places = whens(metrics)
    values: Values = {}
    for s in {metric.argument or 0 for metric in metrics if metric.statistic == "lst"}:
        row = transforms(np.array([s + 0j]))[0].real if s else np.ones(len(places))
        asked = [m for m in metrics if (m.statistic, m.argument) == ("lst", s)]
        values |= {m: Value(float(row[places[m.when or 0]]), 1e-12) for m in asked}
    if rest := [metric for metric in metrics if metric not in values]:
        columns = [places[when] for when in whens(rest)]

        def of_cdfs(s: np.ndarray) -> np.ndarray:
            return transforms(s)[:, columns] / s[:, None]

        inverse = inverse_for(chain.queue, chain.meter, of_cdfs, points_at_once(chain, nesting))
        values |= from_cdfs(rest, inverse, scale)
    return values


def _levels(chain: UniformizedChain, metrics: Sequence[Metric]) -> Values:
    """Moments and the cdf up to `highest`, which doubles until it holds every quantile."""
    indices, order = whens(metrics), max(map(moment_order, metrics))
    asked = [int(m.argument or 0) for m in metrics if m.statistic in ("pmf", "cdf", "tail")]
    if any(metric.statistic == "quantile" for metric in metrics):
        asked.append(chain.queue.start.customers + 64)
    highest = int(min(max(asked, default=0), chain.ceiling))
    while True:
        compute = partial(_level_table, chain, list(indices), order, highest)
        table, errors, _ = settled(chain, compute, highest)
        rows = {when: (table[place], errors[place]) for when, place in indices.items()}
        found = {metric: _read_level(metric, order, *rows[metric.when or 0]) for metric in metrics}
        values = {metric: value for metric, value in found.items() if value is not None}
        if len(values) == len(found):
            return values
        highest *= 2


def _pgfs(chain: UniformizedChain, metrics: Sequence[Metric]) -> Values:
    """Sums of z^level over the masses."""
    indices = whens(metrics)
    arguments = sorted({metric.argument or 0 for metric in metrics})

    def compute(jumps: int) -> tuple[np.ndarray, list[MomentClock]]:
        clock = MomentClock(chain.rate, 0, 1.0, 0, jumps)
        pmfs = _level_pmfs(chain, clock, list(indices))
        return np.array([polyval([1, *arguments], pmf) for pmf in pmfs]), [clock]

    table, errors, _ = settled(chain, compute)
    places = {m: (indices[m.when or 0], 1 + arguments.index(m.argument or 0)) for m in metrics}
    return {m: Value(float(table[at]), float(errors[at])) for m, at in places.items()}


def _read_level(metric: Metric, order: int, row: np.ndarray, errors: np.ndarray) -> Value | None:
    if metric.statistic == "var":
        return Value(float(row[order + 1]), float(errors[order + 1]))
    if moment_order(metric):
        return from_moments(metric, row, errors)
    cdf, errors = row[order + 2 :], errors[order + 2 :]
    if metric.statistic == "quantile":
        return count_quantile(metric.argument or 0, cdf, errors)
    return from_counts(metric, lambda k: (cdf[: k + 1][-1], errors[: k + 1][-1]))


def _level_table(
    chain: UniformizedChain, indices: list[float], order: int, highest: int, jumps: int
) -> tuple[np.ndarray, list[MomentClock]]:
    """For each index: the moments from 0 to `order`, the variance, and the cdf up to `highest`."""
    unbounded = math.isinf(chain.ceiling)
    clock = MomentClock(chain.rate, 0, 1.0, order if unbounded else 0, jumps)
    rows = []
    for pmf in _level_pmfs(chain, clock, indices, highest):
        levels = np.arange(len(pmf), dtype=float)
        offsets = levels - np.average(levels, weights=np.abs(pmf))
        variance = pmf @ offsets**2 - (pmf @ offsets) ** 2 if order > 1 else 0.0
        moments = [*(pmf @ levels**k for k in range(order + 1)), variance]
        orders = np.array([*range(order + 1), min(order, 2)])
        exact = np.where(unbounded & (orders >= clock.tail_index), math.inf, moments)
        rows.append([*exact, *np.cumsum(padded(pmf, highest + 1)[: highest + 1])])
    return np.array(rows), [clock]


def _level_pmfs(
    chain: UniformizedChain, clock: MomentClock, indices: list[float], highest: int = 0
) -> Iterator[np.ndarray]:
    """At each index. Far above `highest`, they keep only the moments up to the clock's degree."""
    stepper, queue = Stepper(chain, clock), chain.queue
    masses, last, wanted = stepper.start(), int(indices[-1]), set(indices)
    for left in countdown(chain, last):
        masses = stepper.next_departure(masses)
        if clock.folded and math.isinf(chain.ceiling):
            clear = max(queue.homogeneous_from, queue.start.customers, highest + 1) + left
            spread = max(clear, chain.rise(clock.most_jumps) // 2)
            masses = _folded(masses, clear, spread, clock.degree)
        if last - left in wanted:
            yield masses.sum(axis=(1, 2))


def _folded(masses: np.ndarray, clear: int, spread: int, degree: int) -> np.ndarray:
    """Move what lies above `clear + spread` to a few levels from `clear` up, keeping its moments.

    Those masses cannot come down to where the rules change, so only their moments matter.
    """
    edge = clear + spread + 1
    if len(masses) > edge:
        nodes = np.linspace(edge - 1, clear, degree + 1).round()
        shares = lagrange(nodes, np.arange(edge, len(masses), dtype=float))
        masses[nodes.astype(int)] += np.tensordot(shares, masses[edge:], 1)
    return masses[:edge]


def _totals(
    chain: UniformizedChain, clock: Clock, indices: Sequence[float]
) -> Iterator[np.ndarray]:
    """The clock's channels for the time of each of the departures, in rising order."""
    last, wanted, steady = int(indices[-1]), set(indices), last_server_change(chain.queue)
    stepper = Stepper(chain, clock, steady + last - 1)
    masses, given = stepper.start(), 0
    for left in countdown(chain, last):
        # From this level up, every remaining service is of the last kind, and none waits.
        stepper.top = steady + left
        masses = stepper.next_departure(masses)
        if last - left in wanted:
            given += 1
            yield masses.sum(axis=(0, 1))
        if not support(masses):
            break
    yield from [0 * clock.zero] * (len(indices) - given)


def departure_times(
    chain: UniformizedChain, s: np.ndarray, indices: Sequence[float], horizon: float = math.inf
) -> np.ndarray:
    """E exp(-s T_n) for each s (rows) and each n of the rising indices."""
    return np.array(list(_totals(chain, DiscountClock(chain.rate, s, horizon), indices))).T


def _times(chain: UniformizedChain, metrics: Sequence[Metric]) -> Values:
    indices, unit = whens(metrics), chain.queue.service_at(1).mean
    order = max(1, *map(moment_order, metrics))

    def moments(jumps: int) -> tuple[np.ndarray, list[MomentClock]]:
        clock = MomentClock(chain.rate, order, unit, order, jumps)
        rows = [clock.moments(total) for total in _totals(chain, clock, list(indices))]
        return np.array(rows), [clock]

    table, errors, _ = settled(chain, moments)
    values = {
        metric: from_moments(
            metric, table[indices[metric.when or 0]], errors[indices[metric.when or 0]], unit
        )
        for metric in metrics
        if moment_order(metric)
    }
    if rest := [metric for metric in metrics if not moment_order(metric)]:
        transforms = partial(departure_times, chain, indices=list(whens(rest)))
        values |= from_transforms(chain, rest, transforms, unit * table[-1, 1])
    return values
