"""Holding a fitted queue against the replay of its trace, and saying where to distrust it."""

from dataclasses import dataclass

import numpy as np

from bmapq.model import NoAnswerError, Queue, Scaled
from bmapq.traces.description import Description
from bmapq.traces.fitter.targets import NEGLIGIBLE_WAIT
from bmapq.traces.lindley import replay_waits
from bmapq.traces.trace import Trace

TOLERANCE = 0.3
_FEW_ARRIVALS = 1000


@dataclass(frozen=True)
class WaitCheck:
    """Mean waits in seconds, with the service times scaled to give this load.

    ``predicted`` is the solver's value for the fitted model (NaN if it refused), ``poisson`` the
    Pollaczek-Khinchine formula's, and ``tuned`` says whether the fit aimed at this load.
    """

    load: float
    service_time: float
    replayed: float
    predicted: float
    poisson: float
    tuned: bool

    @property
    def error(self) -> float:
        """Predicted / replayed - 1."""
        return self.predicted / self.replayed - 1 if self.replayed else np.nan

    @property
    def parts(self) -> bool:
        """Whether the two differ by over 30%, and by over a fiftieth of a service time."""
        allowed = max(TOLERANCE * self.replayed, NEGLIGIBLE_WAIT * self.service_time)
        return not abs(self.predicted - self.replayed) <= allowed


@dataclass(frozen=True)
class GapCheck:
    """The shares of the gaps that are longer than ``gap`` seconds."""

    gap: float
    observed: float
    predicted: float

    @property
    def parts(self) -> bool:
        """Whether the shares differ by over a factor of two."""
        return not self.observed / 2 <= self.predicted <= 2 * self.observed


def check_wait(trace: Trace, queue: Queue, load: float, *, tuned: bool) -> WaitCheck:
    """Slower service is the same queue as quicker arrivals, on another clock."""
    from bmapq.analytic import solve

    factor = load / queue.load
    service = queue.service
    services = service.mean if trace.services is None else trace.services
    quicker = Scaled(queue.arrivals, queue.arrivals.mean_rate * factor)
    try:
        predicted = factor * solve(Queue(quicker, service))["wait.mean"]
    except NoAnswerError:
        predicted = np.nan
    return WaitCheck(
        load=load,
        service_time=factor * service.mean,
        replayed=float(replay_waits(trace.times, factor * services).mean()),
        predicted=predicted,
        poisson=factor * service.mean * load * (1 + service.scv) / (2 * (1 - load)),
        tuned=tuned,
    )


def cautions(
    trace: Trace,
    description: Description,
    queue: Queue,
    waits: tuple[WaitCheck, ...],
    gaps: tuple[GapCheck, ...],
) -> tuple[str, ...]:
    """Plain warnings, the gravest first."""
    found = []
    if queue.load >= 1:
        found.append(
            f"The scenario's load is {queue.load:.3g}: one server cannot keep up, so it has no "
            "steady state without a buffer. Check the unit of the service times."
        )
    if refused := [f"{check.load:.3g}" for check in waits if np.isnan(check.predicted)]:
        found.append(f"The solver has no answer for the model at load {', '.join(refused)}.")
    if parted := [check for check in waits if check.parts and not np.isnan(check.predicted)]:
        places = "; ".join(
            f"at load {check.load:.3g} it gives {check.predicted:.3g} s "
            f"against {check.replayed:.3g} s"
            for check in parted
        )
        found.append(
            f"The model's mean wait is more than {TOLERANCE:.0%} off the replay's: {places}. "
            "Do not rely on it there; replay the trace instead (bmapq simulate --trace)."
        )
    if parted_gaps := [check for check in gaps if check.parts]:
        places = "; ".join(
            f"{check.predicted:.2%} over {check.gap:.3g} s against {check.observed:.2%}"
            for check in parted_gaps
        )
        found.append(
            f"The model's long gaps differ from the trace's: {places}. "
            "Confirm a keep-alive of about that length by replay."
        )
    if len(trace) < _FEW_ARRIVALS:
        found.append(
            f"{len(trace):,} arrivals are few: another such trace may behave quite otherwise."
        )
    elif queue.load < 1:
        found += _replay_cautions(trace, description, queue)
    return tuple(found)


def _replay_cautions(trace: Trace, description: Description, queue: Queue) -> list[str]:
    """Whether the replay itself depends on the period, or on the order of the services."""
    services = queue.service.mean if trace.services is None else trace.services
    waits = replay_waits(trace.times, services)
    negligible = NEGLIGIBLE_WAIT * queue.service.mean
    first, second = (half.mean() for half in np.array_split(waits, 2))
    found = []
    if max(first, second) > 2 * min(first, second) + negligible:
        found.append(
            f"At load {queue.load:.3g} the replayed wait is {first:.3g} s in the first half of the "
            f"trace and {second:.3g} s in the second. Another period may differ as much."
        )
    elif description.drifts:
        found.append(
            f"The rate drifts between {min(description.period_rates):.3g} and "
            f"{max(description.period_rates):.3g} a second. The model averages over busy and "
            "quiet periods; to plan for the peak, fit the peak alone."
        )
    if trace.services is not None:
        random = np.random.default_rng(0)
        shuffled = [
            replay_waits(trace.times, random.permutation(services)).mean() for _ in range(5)
        ]
        low, high = (1 - TOLERANCE) * min(shuffled), (1 + TOLERANCE) * max(shuffled)
        if not low - negligible <= waits.mean() <= high + negligible:
            found.append(
                f"The order of the service times matters: shuffled, they give a wait of "
                f"{np.mean(shuffled):.3g} s instead of {waits.mean():.3g} s. The model draws them "
                "independently and its arrivals make up the difference, so keep its service law."
            )
    return found
