"""Fitting a scenario to a trace."""

import math
import os

import numpy as np

from bmapq.files import Scenario
from bmapq.model import BMAP, Arrivals, Deterministic, InputError, Law, Poisson, Queue, checks
from bmapq.traces.comparison import GapCheck, cautions, check_wait
from bmapq.traces.description import describe
from bmapq.traces.fitter.chain import GapChain
from bmapq.traces.fitter.sample import Sample
from bmapq.traces.reader.read import as_trace
from bmapq.traces.result import Fit, Order
from bmapq.traces.service import service_law
from bmapq.traces.trace import Trace

TUNED_LOADS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
CHECKED_LOADS = (0.25, 0.45, 0.65, 0.85)
MOST_PHASES = 48
LARGEST_BATCH = 2000

_DEFAULT_LOAD = 0.5
_LEAST_LOAD = 1e-4
_MOST_ENTRIES = 100_000  # in all the matrices together, which bounds the phases under large batches


def fit(
    trace: Trace | str | os.PathLike[str],
    *,
    service_time: float | None = None,
    load: float | None = None,
    max_phases: int = 24,
) -> Fit:
    """A MAP, or a BMAP if times are shared, that queues as the trace does.

    Models of several orders are estimated by EM and then tuned so that their waits match the
    trace's at loads 0.1, 0.2, ..., 0.9 and at the scenario's own, while their gaps and dispersion
    stay close to the data. A larger order is chosen only if it does clearly better. The result
    is the same on every run.

    Args:
        trace: A Trace, or a file to read with no options.
        service_time: A fixed service time in seconds, in place of any that the trace records.
        load: The load to scale the service times to. If the trace records none and neither
            option is given, service takes a fixed time that makes the load 0.5.
        max_phases: The most phases that the model may have.
    """
    from bmapq.traces.fitter.search import search
    from bmapq.traces.fitter.targets import Targets

    trace = as_trace(trace)
    max_phases = checks.whole("max_phases", max_phases, 1, MOST_PHASES)
    description = describe(trace)
    largest = max(description.batch_sizes)
    if largest > LARGEST_BATCH:
        raise InputError(
            f"{trace.name}: {largest:,} arrivals share one time, past the limit of "
            f"{LARGEST_BATCH:,} for a batch; if the clock is coarse, give --spread"
        )
    trace, service, notices = _with_service(trace, description.rate, service_time, load)
    own = float(f"{description.rate * service.mean:.6g}")
    tuned = _loads_to_tune(own)
    sample = Sample(trace.times, trace.services, lightest_load=tuned[0])
    candidates = search(
        sample,
        Targets(sample, np.array(tuned), own_load=own),
        min(max_phases, math.isqrt(_MOST_ENTRIES // largest)),
    )
    chain = candidates[0].chain
    queue = Queue(_arrivals(chain, sample.mean_gap), service)
    shown = sorted({*tuned, *CHECKED_LOADS, *([own] if own < 1 else [])})
    waits = tuple(check_wait(trace, queue, each, tuned=each in tuned) for each in shown)
    gaps = _check_gaps(sample, chain)
    return Fit(
        trace=trace,
        description=description,
        scenario=Scenario(
            queue,
            name=trace.name,
            description=f"Fitted to {len(trace):,} arrivals. Times are in seconds.",
        ),
        waits=waits,
        gaps=gaps,
        orders=tuple(Order(each.chain.phases, each.regimes, each.misfit) for each in candidates),
        notices=(*trace.notices, *notices),
        warnings=cautions(trace, description, queue, waits, gaps),
    )


def _with_service(
    trace: Trace, rate: float, service_time: float | None, load: float | None
) -> tuple[Trace, Law, list[str]]:
    """The trace with the service times to replay (none for a fixed time), and their law."""
    if service_time is not None and load is not None:
        raise InputError("give a service time or a load, not both")
    notices = []
    if service_time is not None:
        services, mean = None, checks.positive("service_time", service_time)
    elif load is not None:
        services, mean = trace.services, checks.positive("load", load) / rate
    elif trace.services is not None:
        services, mean = trace.services, float(trace.services.mean())
    else:
        services, mean = None, _DEFAULT_LOAD / rate
        notices.append(
            f"the trace has no service times, so the scenario gets a fixed one of {mean:.4g} s "
            f"(load {_DEFAULT_LOAD}); --service-time or --load sets another"
        )
    if not 1e-12 < rate * mean < 1e12:
        raise InputError(f"{trace.name}: the load would be {rate * mean:.3g}; check the units")
    if services is None:
        law: Law = Deterministic(mean)
    else:
        services = services * (mean / services.mean())
        law, condensed = service_law(services)
        notices += [condensed] if condensed else []
    return Trace(trace.times, services, name=trace.name, notices=trace.notices), law, notices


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


def _check_gaps(sample: Sample, chain: GapChain) -> tuple[GapCheck, ...]:
    """At the gaps' median and higher quantiles, as far as ten longer gaps were seen."""
    points = np.unique(np.quantile(sample.gaps, [0.5, 0.9, 0.99, 0.999])) * (1 + 1e-6)
    longer = np.array([(sample.gaps > point).sum() for point in points])
    return tuple(
        GapCheck(float(point * sample.mean_gap), float(count / sample.gaps.size), float(tail))
        for point, count, tail in zip(points, longer, chain.gap_tail(points), strict=True)
        if count >= 10
    )
