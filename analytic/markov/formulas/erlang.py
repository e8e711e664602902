"""Poisson arrivals at a plain pool: Erlang's formulas B, C and A, with or without a buffer.

The level is a birth-death process. Its probabilities are products of ratios, taken outwards from
the likeliest level, so nothing overflows. With no room to wait they hold for any service law
(Sevastyanov's theorem), and `offered_wait` gives them for any patience law.
"""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bmapq.analytic.distribution import Distribution
from bmapq.analytic.markov.chain.phase_type import order
from bmapq.analytic.markov.chain.size import TooLargeError
from bmapq.analytic.markov.distributions import CountsWithTail, Duration, ListedCounts
from bmapq.analytic.markov.flows import Flows
from bmapq.analytic.markov.formulas import active_servers, busy_pmf, server_means
from bmapq.analytic.markov.numerics.geometric import GeometricTail
from bmapq.analytic.value import Value
from bmapq.model import Metric, NoAnswerError, Queue

if TYPE_CHECKING:
    from bmapq.analytic.markov.formulas.offered_wait import OfferedWait

_MOST_LEVELS = 30_000_000
_UNDERFLOW = 720.0


class Erlang:
    """M/M/c with any patience and any buffer, and M/G/c/c.

    `_pmf` is the law of the level; if that has a geometric tail, only up to c, and `_beyond` is
    the rest.
    """

    def __init__(self, queue: Queue) -> None:
        self.queue, self._count, self._rate = queue, queue.servers.count, queue.arrivals.mean_rate
        self._drain = self._count / queue.service.mean
        self._room = queue.capacity - self._count if queue.capacity else math.inf
        patience = queue.patience if self._room else None
        self._general = patience is not None and (order(patience) != 1 or patience.mass_at_zero > 0)
        self._impatience = 1 / patience.mean if patience and not self._general else 0.0
        self._geometric = not (queue.buffer or patience)
        self._distributions: dict[str, Distribution] = {}
        weights = (
            self._with_any_patience() if self._general else self._products(self._longest_line())
        )
        beyond = weights[-1] * self._rate / (self._drain - self._rate) if self._geometric else 0.0
        total = weights.sum() + beyond
        self._pmf, self._beyond = weights / total, beyond / total

    def _longest_line(self) -> int:
        """Past it the probabilities underflow."""
        rate, drain, impatience = self._rate, self._drain, self._impatience
        lengths = [0 if self._geometric else self._room]
        if rate < drain:
            lengths.append(_UNDERFLOW / math.log(drain / rate) + 1)
        if impatience:
            spread = math.sqrt(2 * _UNDERFLOW * max(rate, drain) / impatience)
            lengths.append(max(rate - drain, 0) / impatience + spread + _UNDERFLOW / 2)
        if min(lengths) > _MOST_LEVELS:
            raise TooLargeError(f"more levels than the limit of {_MOST_LEVELS:,}")
        return int(min(lengths))

    def _products(self, line: int) -> np.ndarray:
        """Weights of the levels up to c + line, the largest being 1."""
        count = self._count
        deaths = np.arange(1.0, count + line + 1)
        deaths[:count] *= self._drain / count
        deaths[count:] = self._drain + self._impatience * (deaths[count:] - count)
        mode, weights = int(deaths.searchsorted(self._rate)), np.ones(len(deaths) + 1)
        (self._rate / deaths[mode:]).cumprod(out=weights[mode + 1 :])
        (deaths[:mode][::-1] / self._rate).cumprod(out=weights[:mode][::-1])
        weights[weights < 1e-305] = 0
        return weights

    def _with_any_patience(self) -> np.ndarray:
        free, offered = self._products(0)[:-1], self._offered
        load = self._rate * self.queue.service.mean
        mode = int(free.argmax())
        log_last = np.log(load / np.arange(mode + 1, self._count)).sum() + math.log(free[mode])
        log_busy = float(log_last) + offered.log_scale
        self._unit = math.exp(min(log_busy, 0))
        free = free * math.exp(-max(log_busy, 0))
        weights = np.concatenate([free, self._unit * offered.line()])
        self._unit /= weights.sum()
        return weights

    @cached_property
    def _offered(self) -> "OfferedWait":
        from bmapq.analytic.markov.formulas.offered_wait import OfferedWait

        return OfferedWait(self.queue)

    @cached_property
    def _busy(self) -> np.ndarray:
        return busy_pmf(self.queue, self._pmf, self._beyond)

    @cached_property
    def _flows(self) -> Flows:
        servers, line = server_means(self.queue, self._busy), self._pmf[self._count :]
        served = servers["busy"] / self.queue.service.mean
        if self._general:
            offered = self._offered
            leaving = offered.density * offered.weights * (1 - offered.staying)
            abandoning = self._rate * self._unit * float(leaving.sum())
        else:
            abandoning = self._impatience * float(line @ np.arange(len(line), dtype=float))
        lost = self._rate * float(line[-1]) if len(line) > self._room else 0.0
        return Flows(servers, self._rate, served, served, lost, abandoning)

    @property
    def residuals(self) -> dict[str, float]:
        return {"flow": self._flows.imbalance}

    def value(self, metric: Metric) -> Value | None:
        if metric.statistic is not None:
            return None
        error = self._offered.error if self._general else 0.0
        return self._flows.value(self.queue, metric.quantity, error)

    def distribution(self, quantity: str) -> Distribution:
        if quantity not in self._distributions:
            make = self._duration if quantity in ("wait", "sojourn") else self._count_of
            self._distributions[quantity] = make(quantity)
        return self._distributions[quantity]

    def _count_of(self, quantity: str) -> Distribution:
        if quantity.startswith("phase"):
            return ListedCounts(quantity, np.ones(1))
        if quantity == "active_servers":
            return active_servers(self.queue, self._busy)
        pmf, base, weight = self._pmf, self._count, 1.0
        if quantity == "waiting":
            pmf, base = np.append(pmf[: base + 1].sum(), pmf[base + 1 :]), 0
        elif quantity == "customers_at_departure":
            rates = np.minimum(np.arange(1, len(pmf)), base) / self.queue.service.mean
            pmf, base = pmf[1:] * rates / self._flows.served, base - 1
            weight = self._drain / self._flows.served
        if not self._geometric:
            return ListedCounts(quantity, pmf)
        ratio = np.array([[self._rate / self._drain]])
        tail = GeometricTail(self._pmf[-1] * ratio, ratio[None])
        return CountsWithTail(quantity, pmf, tail, np.array([base]), np.array([weight]))

    def _duration(self, quantity: str) -> Distribution:
        at_once = float(self._pmf[: self._count].sum())
        if not self._room and quantity == "sojourn":
            from bmapq.analytic.markov.formulas.survival import LawDuration

            return LawDuration(quantity, self.queue.service)
        if self._general:
            offered = self._offered
            later = np.array(
                [self._unit * (offered.density * offered.weights * offered.staying).sum()]
            )
        elif self._geometric:
            later = self._pmf[-1:] + self._beyond
        else:  # From place n in the line, a customer is served with chance a / (a + n).
            found = self._pmf[self._count : self.queue.capacity]
            later = found / (1 + np.arange(1.0, len(found) + 1) * (self._impatience / self._drain))
        served = at_once + later.sum()
        if not served > 0:
            raise NoAnswerError(f"{quantity} is out of reach: the share served underflows")
        if quantity == "wait" and not self._general:
            first = self._drain - self._rate if self._geometric else self._drain + self._impatience
            return StagedWait(at_once / served, later / served, first, self._impatience)
        from bmapq.analytic.markov.formulas.offered_wait import ServedTime

        return ServedTime(quantity, self._offered, at_once / served, later.sum() / served)


class StagedWait(Duration):
    """With chance `chances[n]`, a sum of n + 1 exponential times with rates `first + k * step`.

    The stages that end within x count as a linear birth process does: they are negative binomial,
    or Poisson if the step is 0.
    """

    def __init__(self, atom: float, chances: np.ndarray, first: float, step: float) -> None:
        super().__init__("wait")
        self._atom, self._chances, self._first, self._step = atom, chances, first, step
        self._rates = first + step * np.arange(len(chances), dtype=float)

    def _moment(self, order: int) -> float:
        sums = np.ones(len(self._rates))
        for _ in range(order):
            sums = (sums / self._rates).cumsum()
        return math.factorial(order) * float(self._chances @ sums)

    def _transform(self, s: np.ndarray) -> np.ndarray:
        stages = ((self._rates / (self._rates + point)).cumprod() for point in s)
        return self._atom + np.array([self._chances @ each for each in stages])

    def _tail(self, x: float) -> tuple[float, float]:
        if not x or len(self._rates) < 2:
            return float(self._chances.sum()) * math.exp(-self._first * x), 0.0
        span = -math.expm1(-self._step * x) / self._step if self._step else x
        logs = np.log(span * self._rates[:-1] / np.arange(1.0, len(self._rates))).cumsum()
        ended = np.exp(np.append(0.0, logs) - self._first * x)
        return float(ended.cumsum() @ self._chances), 0.0
