"""Fitting a scenario to a trace."""

import functools
import math
import os
from dataclasses import replace

import numpy as np

from bmapq.files import Scenario
from bmapq.model import BMAP, Arrivals, Deterministic, InputError, Law, Poisson, Queue, checks
from bmapq.model.policies import MOST_SERVERS
from bmapq.model.units import format_time
from bmapq.progress import task
from bmapq.traces.checks.cautions import cautions
from bmapq.traces.checks.comparison import Replay, Simulation, check_gaps, check_wait, trial
from bmapq.traces.checks.findings import Order
from bmapq.traces.counts import CountedTrace
from bmapq.traces.description import describe
from bmapq.traces.fitter.chain import GapChain
from bmapq.traces.fitter.sample import Sample
from bmapq.traces.fitter.slow_rate import SlowRate, remainder, slow_rate
from bmapq.traces.reader.read import as_trace
from bmapq.traces.result import Fit
from bmapq.traces.service import ASSUMED_LOAD, service_law
from bmapq.traces.trace import Trace

TUNED_LOADS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
CHECKED_LOADS = (0.25, 0.45, 0.65, 0.85)
MOST_PHASES = 48
LARGEST_BATCH = 2000
MOST_PLACED = 1_000_000
"""Counts of more requests than this are fitted with no arrival placed."""

_LEAST_LOAD = 1e-4
_MOST_ENTRIES = 100_000  # in all the matrices together, which bounds the phases under large batches


def fit(
    trace: Trace | str | os.PathLike[str],
    *,
    service_time: float | str | None = None,
    load: float | None = None,
    max_phases: int = 24,
    servers: int = 1,
    schedule: bool | None = None,
) -> Fit:
    """Fit a Markovian arrival process, with batches if times are shared, that queues like a log.

    Models of several orders are estimated by EM, and then tuned so that their mean and p99 waits
    match the replayed log's: above all at the scenario's own load, and also at 0.1, 0.2, ..., 0.9.
    The result is the same on every run.

    Parameters
    ----------
    trace : Trace or path
        A file is read with no options.
    service_time : float or str, optional
        A fixed service time, in seconds or as in "27ms", in place of any that the log records.
    load : float, optional
        The load on each server to scale the service times to. If the log records none and neither
        this nor `service_time` is given, service takes a fixed time that makes the load 0.5.
    max_phases : int
        The most phases that the model may have, up to 48.
    servers : int
        The size of the pool on which the fit is tuned and checked.
    schedule : bool, optional
        Whether a schedule takes over the daily cycle or the drift, and leaves the bursts to the
        arrival process. By default it does only for a log of counts.

    Returns
    -------
    Fit
        The scenario, and how far to trust it.

    Examples
    --------
    >>> times = np.random.default_rng(0).exponential(0.1, 20_000).cumsum()
    >>> fitted = fit(Trace(times), service_time="50ms")
    >>> fitted.arrivals.kind, fitted.warnings
    ('poisson', ())
    """
    trace = as_trace(trace)
    max_phases = checks.whole("max_phases", max_phases, 1, MOST_PHASES)
    servers = checks.whole("servers", servers, 1, MOST_SERVERS)
    description = describe(trace)
    largest = max(description.batch_sizes)
    if largest > LARGEST_BATCH:
        raise InputError(
            f"{trace.name}: {largest:,} arrivals share one time, past the limit of "
            f"{LARGEST_BATCH:,} for a batch; if the clock is coarse, give --spread"
        )
    counted = trace if isinstance(trace, CountedTrace) else None
    slow = slow_rate(trace) if schedule or (schedule is None and counted) else None
    times = None
    if counted and slow:
        arrivals = remainder(counted.counts, slow, max_phases)
        if arrivals.phases == 1:  # More phases would only learn how the arrivals were placed.
            max_phases = 1
    if not (counted and slow and len(counted) > MOST_PLACED):
        times = counted.placed if counted else trace.times
        arrivals = Poisson(Trace(slow.steady_times(times) if slow else times).rate)
    assumed = service_time is None and load is None and trace.services is None
    trace, service, notices = _with_service(trace, arrivals.mean_rate / servers, service_time, load)
    queue = Queue(arrivals, service, servers=servers, schedule=slow.schedule() if slow else None)
    about = f"Fitted to {len(trace):,} arrivals. Times are in seconds."
    result = Fit(
        trace=trace,
        description=description,
        scenario=Scenario(queue, name=trace.name, description=about),
        waits=(),
        gaps=(),
        orders=(),
        notices=(*trace.notices, *notices, *_about_the_schedule(slow)),
        warnings=(),
        slow_rate=slow,
        service_is_assumed=assumed,
    )
    replay = None
    if times is not None:
        services = 1.0 if trace.services is None else trace.services / trace.services.mean()
        replay = Replay(times, services, arrivals.mean_rate, servers, slow)
        result = _with_bursts(result, replay, min(max_phases, math.isqrt(_MOST_ENTRIES // largest)))
    return replace(result, warnings=cautions(result, replay))


def _with_bursts(result: Fit, replay: Replay, max_phases: int) -> Fit:
    """The fit with a tuned chain in place of its Poisson arrivals, and with the checks of it."""
    from bmapq.traces.fitter.correction import corrected
    from bmapq.traces.fitter.search import search
    from bmapq.traces.fitter.targets import Targets

    slow, own = replay.slow, float(f"{result.queue.load:.6g}")
    # Under a schedule, the waits are made while the rate is high.
    aim = round(min(0.9, own * slow.busy_factor), 6) if slow and own < 1 else own
    tuned = _loads_to_tune(aim)
    steady = slow.steady_times(replay.times) if slow else replay.times
    sample = Sample(steady, result.trace.services, lightest_load=tuned[0])
    targets = Targets(sample, np.array(tuned), own_load=aim)
    candidates = search(sample, targets, max_phases)
    if not replay.is_plain and targets.own.any():
        candidates = corrected(candidates, targets, functools.partial(trial, replay, own))
    chain = candidates[0].chain
    queue = replace(result.queue, arrivals=_arrivals(chain, sample.mean_gap))
    tuned = _loads_to_tune(own)
    shown = sorted({*tuned, *CHECKED_LOADS, *([own] if own < 1 else [])})
    simulation, waits = Simulation(chain, replay), []
    with task("checking the fit", total=len(shown)) as bar:
        for each in shown:
            aimed = each in tuned if replay.is_plain else each == own
            waits.append(check_wait(replay, queue, simulation, each, tuned=aimed))
            bar.update(1)
    return replace(
        result,
        scenario=replace(result.scenario, queue=queue),
        waits=tuple(waits),
        gaps=() if isinstance(result.trace, CountedTrace) else check_gaps(sample, chain),
        orders=tuple(Order(each.chain.phases, each.regimes, each.misfit) for each in candidates),
        blocks=replay.blocks(own) if own < 1 else (),
    )


def _with_service(
    trace: Trace, rate: float, service_time: float | str | None, load: float | None
) -> tuple[Trace, Law, list[str]]:
    """The trace with the service times to replay (none for a fixed time), and their law.

    ``rate`` is that of the arrivals to each server.
    """
    if service_time is not None and load is not None:
        raise InputError("give a service time or a load, not both")
    notices = []
    if service_time is not None:
        services, mean = None, float(checks.time("service_time", service_time))
    elif load is not None:
        services, mean = trace.services, checks.positive("load", load) / rate
    elif trace.services is not None:
        services, mean = trace.services, float(trace.services.mean())
    else:
        services, mean = None, ASSUMED_LOAD / rate
        notices.append(
            "the trace has no service times, so the scenario gets a fixed one of "
            f"{format_time(mean)} (load {ASSUMED_LOAD}); --service-time or --load sets another"
        )
    if not 1e-12 < rate * mean < 1e12:
        raise InputError(f"{trace.name}: the load would be {rate * mean:.3g}; check the units")
    if services is None:
        law: Law = Deterministic(mean)
    else:
        services = services * (mean / services.mean())
        law, condensed = service_law(services)
        notices += [condensed] if condensed else []
    if trace.services is not None:
        trace = Trace(trace.times, services, name=trace.name, notices=trace.notices)
    return trace, law, notices


def _about_the_schedule(slow: SlowRate | None) -> list[str]:
    if slow is None:
        return []
    period = format_time(slow.period, 3)
    shape = f"follows a cycle of {period}"
    if not slow.repeats:
        shape = (
            f"follows the log's drift, as no cycle shows twice in it, and repeats after {period}"
        )
    factors = f"{slow.factors.min():.3g} to {slow.factors.max():.3g} times the mean rate"
    return [f"the schedule {shape}, from {factors}; its time 0 is the start of the log"]


def _loads_to_tune(own: float) -> list[float]:
    """The standard loads and the scenario's own; below them, also a bridge to its own."""
    extra = {own} if _LEAST_LOAD <= own < 0.99 else set()
    if extra and own < 0.04:
        extra.add(float(f"{math.sqrt(own * TUNED_LOADS[0]):.2g}"))
    return sorted({*TUNED_LOADS, *extra})


def _arrivals(chain: GapChain, mean_gap: float) -> Arrivals:
    """The chain on the trace's clock, with its rates rounded so that a file of them is short."""
    matrices = chain.matrices() / mean_gap
    if matrices.shape == (2, 1, 1):
        return Poisson(1 / mean_gap)
    rounded = np.vectorize(lambda rate, digits: float(f"{rate:.{digits}g}"))
    negligible = matrices < 1e-12 * -np.diag(matrices[0])[:, None] / len(matrices)
    matrices = rounded(np.where(negligible, 0.0, matrices), 7)
    np.fill_diagonal(matrices[0], rounded(-matrices.sum(axis=(0, 2)), 15))
    return BMAP(matrices.tolist())
