"""What the structure of a pool alone says about a metric. See `support.py`."""

import math
from functools import cached_property

from bmapq.model import Metric
from bmapq.simulation.analysis.support import ANY, Range, Support, law_range
from bmapq.simulation.engines.experiment import Experiment


def support_of(experiment: Experiment) -> Support:
    queue = experiment.queue
    kind = PoolSupport if queue.pool_features else Support
    return kind(queue, start=experiment.start_level, replayed=experiment.recording is not None)


class PoolSupport(Support):
    """Few of a lone server's bounds hold once customers overtake each other or give up."""

    def range(self, metric: Metric) -> Range:
        queue, (shortest, longest) = self.queue, self._service
        at_start = metric.clock == "t" and not metric.when and not queue.start.steady
        match metric.quantity:
            case "customers" if at_start and self._nobody_leaves_at_once:
                return self.start, self.start
            case "customers" | "customers_at_arrival":
                return 0, self.top - (metric.clock == "departure")
            case "customers_at_departure":
                return 0, self.top - 1
            case "waiting":
                return 0, max(self.top - queue.servers.count, 0) if self._is_prompt else self.top
            case "active_servers":
                return self._fewest_active(metric), queue.servers.count
            case "departures" if not metric.when and shortest:
                return 0, 0
            case "phase_at_arrival" | "phase_at_departure":
                return 0, queue.phases - 1
            case "wait":
                return self._wait
            case "sojourn":
                return shortest, self._wait[1] + longest
        return ANY

    @cached_property
    def _nobody_leaves_at_once(self) -> bool:
        patience = self.queue.patience
        return self._service[0] > 0 and (patience is None or law_range(patience)[0] > 0)

    @cached_property
    def _is_prompt(self) -> bool:
        """Whether nobody waits while a server is free."""
        queue = self.queue
        wakes_at_once = not (self._setup[1] or queue.idle.vacation) and queue.idle.threshold == 1
        return (wakes_at_once or self._never_rests) and not self._pause

    @cached_property
    def _never_rests(self) -> bool:
        queue = self.queue
        least = min(queue.timetable.minimums.min(), queue.servers.minimum)
        return least == queue.servers.count and queue.start.servers in (None, least)

    def _fewest_active(self, metric: Metric) -> float:
        """A server on an idle vacation does not wake for the minimum until that ends."""
        queue = self.queue
        if self._never_rests:
            return queue.servers.count
        return 0 if queue.idle.vacation else int(queue.timetable.minimums.min())

    @cached_property
    def _wait(self) -> Range:
        queue = self.queue
        if self._is_prompt and self.top <= queue.servers.count:
            return 0.0, 0.0
        if queue.patience is None:
            return ANY
        bound = self._setup[1] if queue.servers.setups == "bound" else 0.0
        return 0.0, law_range(queue.patience)[1] + bound

    def _can_abandon(self) -> bool:
        return self.queue.patience is not None and not (
            self._is_prompt and self.top <= self.queue.servers.count
        )

    def _server_states(self, metric: Metric) -> set[str]:
        queue, idle, rests = self.queue, self.queue.idle, not self._never_rests
        kept_warm = queue.timetable.minimums.any() or queue.servers.minimum
        states = {
            "busy": True,
            "setup": rests and self._setup[1] > 0,
            "vacation": self._pause > 0 or (rests and idle.vacation is not None),
            "warm": kept_warm or idle.keep_alive is not None,
            "idle": rests and idle.policy != "multiple-vacations",
        }
        return {name for name, possible in states.items() if possible}

    @cached_property
    def _pause(self) -> float:
        """At time 0 a vacation may follow at the top level too."""
        rows = self.queue.vacations
        return math.inf if any(row.probability and n <= self.top for n, row in rows) else 0.0
