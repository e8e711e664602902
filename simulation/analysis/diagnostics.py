"""Dangers that a run's own output may not show, but the model does: heavy tails, slow phases."""

import math
from functools import cached_property

import numpy as np

from bmapq.model import Law, Metric, NoAnswerError, Queue
from bmapq.model.metrics import LEVELS
from bmapq.simulation.analysis.layout import power_needed
from bmapq.simulation.analysis.support import Support
from bmapq.simulation.analysis.time_scales import memory_time

TAIL_ERROR = 0.05  # the relative error in a law's own sample moment that is too large to ignore
PHASE_ERROR = 0.15  # the same for the time spent in a phase
LEAST_LOOKS = 15  # at the longest stage of a pool
PHASE_SHARE = 1e-3  # of the time or of the arrivals, below which a phase is ignored


class Diagnostics:
    """Each method gives the reason to distrust a run, or None."""

    def __init__(self, support: Support, *, services_given: bool = False) -> None:
        self.support, self.queue = support, support.queue
        self.services_given = services_given

    def heavy_tail(self, metric: Metric, draws: float, relative_error: float) -> str | None:
        """Whether the estimator's variance is infinite, or far more than `draws` draws show."""
        return self.infinite_variance(metric) or self._unexplored_tail(
            metric, draws, relative_error
        )

    def infinite_variance(self, metric: Metric) -> str | None:
        order = self._order(metric)
        law = min(self._laws(metric), key=lambda law: law.tail_index, default=None)
        if law is None or law.tail_index > 2 * order:
            return None
        easier = ", or ask for a quantile" if order > 1 and law.tail_index > 2 else ""
        return (
            f"the estimator has infinite variance: a {law.kind} duration has tail index "
            f"{law.tail_index:g}, and this metric needs more than {2 * order:g}. A longer run will "
            f"not help; use the exact solver{easier}"
        )

    def _unexplored_tail(self, metric: Metric, draws: float, relative_error: float) -> str | None:
        """A law's own moments may imply a far larger error than the run has shown."""
        order = int(self._order(metric))
        for law in self._laws(metric) if order else ():
            needed = _spread_of_power(law, order) / max(TAIL_ERROR, 1.5 * relative_error) ** 2
            if draws < needed:
                return (
                    f"rare long draws of a {law.kind} duration decide this metric, and the run "
                    f"has seen too few; simulate {math.ceil(needed / draws):,} times as much"
                )
        return None

    def tail_skewness(self, metric: Metric, draws: float, relative_error: float) -> float:
        """The skewness that long-tailed laws add to an estimator; a rule of thumb.

        Their third moments rest on draws that no run will see, so this follows Lyapunov's ratio
        of order 5/2 instead, which falls as the fourth root of the number of draws. It is scaled
        by the law's share in the error, and by a fifth, at which lognormal service is covered well.
        """
        order = int(self._order(metric))
        spread = max((_spread_of_power(law, order) for law in self._laws(metric)), default=0.0)
        if not (spread and relative_error):
            return 0.0
        share = min(1.0, math.sqrt(spread / draws) / relative_error)
        return share**3 * math.sqrt(spread) / draws**0.25 / 5

    def rare_stage(self, time: float, customers: int, level_error: float) -> str | None:
        """A stage may be so long that it matters though the run has not met it.

        A stage of length X adds about rate X^2 / 2 to the area under the level. If that alone
        exceeds the run's standard error, then the run has seen none or hardly any. In a pool
        the other servers carry on.
        """
        queue = self.queue
        if queue.servers.count > 1 or queue.patience or queue.timetable.minimums.any():
            return None
        rate = max(
            arrivals.mean_rate for _, arrivals in [(0, queue.arrivals), *queue.arrival_levels]
        )
        stages = [("service", law, 1.0) for _, law in queue.service_levels]
        stages += [("vacation", row.length, row.probability) for _, row in queue.vacations]
        rests = [("vacation", queue.idle.vacation, 1.0)] if queue.idle.vacation else []
        rests += [("set-up", queue.setup.length, queue.setup.probability)] if queue.setup else []
        for index, (name, law, chance) in enumerate(stages + rests):
            area = law.mean * min(rate * law.mean * (1 + law.scv), self.support.top) / 2
            if not level_error * time < area < math.inf or law not in queue.laws:
                continue
            chance *= self._expiry_chance if index >= len(stages) else 1
            if chance * customers * area > level_error * time / 2:
                return (
                    f"a long {name} (mean {law.mean:g}) is too rare for this run, yet may decide "
                    "the value; simulate far more customers, or use the exact solver"
                )
        return None

    def lingering_looks(self, time: float) -> float:
        """How many times over this much time holds a pool's longest stage."""
        return max(1.0, time / memory_time(self.queue) / 2)

    def long_stage(self, time: float) -> str | None:
        """A pool's slow stage, as a rule its keep-alive, must have come round many times."""
        needed = 2 * LEAST_LOOKS * memory_time(self.queue) if self.queue.servers.count > 1 else 0.0
        if time >= needed:
            return None
        return (
            f"the run is short beside the pool's longest stage (mean {memory_time(self.queue):g}); "
            f"simulate at least {math.ceil(min(needed / max(time, 1e-300), 1e18)):,} times as many "
            "customers"
        )

    def slow_phases(self, time: float) -> str | None:
        """Why this much simulated time does not do justice to the arrival process's phases."""
        if time >= self._mixing_time:
            return None
        return (
            "the arrival process switches phase too seldom for a run this short; simulate at "
            f"least {math.ceil(min(self._mixing_time / max(time, 1e-300), 1e18)):,} times as many "
            "customers"
        )

    def _laws(self, metric: Metric) -> list[Law]:
        """The durations that can be drawn out to any length, unlike a keep-alive or patience."""
        queue = self.queue
        if metric.quantity == "workload" and metric.clock:
            return [queue.service_at(1)]
        cut_short = (queue.idle.keep_alive is not None) + (queue.patience is not None)
        laws = list(queue.laws[: len(queue.laws) - cut_short])
        services = {id(queue.service), *(id(law) for _, law in queue.service_levels)}
        return [law for law in laws if not (self.services_given and id(law) in services)]

    def _order(self, metric: Metric) -> float:
        """One duration X adds about X to this power to the metric's total."""
        power, bounded = power_needed(metric), self.support.top < math.inf
        if metric.clock:
            return power if metric.quantity in ("time", "wait", "sojourn", "workload") else 0
        if self.support.replayed:
            return 0 if metric.quantity in LEVELS else power
        if self.queue.servers.count > 1 or self.queue.patience:
            return self._order_in_pool(metric)
        if metric.quantity.startswith("busy_period"):
            return max(power, 1) if metric.quantity == "busy_period" or not bounded else 0
        if not bounded or metric.quantity == "workload":
            return power + 1  # X delays about X customers, each by about X
        return power if metric.quantity in ("wait", "sojourn") else 1

    def _order_in_pool(self, metric: Metric) -> float:
        """A line builds up only while long durations hold all the servers that the load can spare.

        See Scheller-Wolf and Vesilo, "Structural interpretation and derivation of necessary and
        sufficient conditions for delay moments in FIFO multiserver queues".
        """
        queue, power = self.queue, power_needed(metric)
        own = {"sojourn": power, "busy_period": power, "workload": power + 1}.get(
            metric.quantity, 1
        )
        if queue.patience or self.support.top < math.inf or metric.quantity == "active_servers":
            return max(own, 1)
        spare = max(1, math.ceil(queue.servers.count * (1 - queue.load)))
        return max(own, 1 + power / spare)

    @cached_property
    def _expiry_chance(self) -> float:
        """A bound on the probability that the keep-alive runs out, whatever the phase."""
        keep_alive, silent = self.queue.idle.keep_alive, self.queue.arrivals.matrices[0]
        if keep_alive is None or not self.queue.admitted(0, len(self.queue.arrivals.matrices) - 1):
            return 1.0
        return float(keep_alive.matrix_transform(silent).sum(axis=1).max())

    @cached_property
    def _mixing_time(self) -> float:
        return _mixing_time(self.queue)


def _spread_of_power(law: Law, order: int) -> float:
    """The squared coefficient of variation of X^order, if far above an exponential's; else 0."""
    try:
        spread = law.moment(2 * order) / (law.moment(order) ** 2 or math.inf) - 1
    except (NoAnswerError, OverflowError):  # too large for a float
        return 0.0
    return spread if 10 * math.comb(2 * order, order) < spread < math.inf else 0.0


def _mixing_time(queue: Queue) -> float:
    """The run time after which the share of time in each phase is known to `PHASE_ERROR`.

    Over a time T that share has variance 2 p_i Z_ii / T, with Z the deviation matrix.
    """
    arrivals = queue.arrivals
    if arrivals.phases == 1:
        return 0.0
    generator, shares = arrivals.matrices.sum(axis=0), arrivals.stationary
    rates = np.arange(len(arrivals.matrices)) @ arrivals.matrices.sum(axis=2)
    scale = max(shares @ np.abs(generator.diagonal()), np.abs(generator).max() * 1e-9)
    deviation = np.linalg.inv(scale * shares - generator).diagonal() - shares / scale
    matter = (shares > PHASE_SHARE) | (shares * rates > PHASE_SHARE * arrivals.mean_rate)
    return float((2 * deviation[matter] / shares[matter]).max(initial=0)) / PHASE_ERROR**2
