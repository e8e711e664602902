"""Follow one customer, when its wait depends on those who arrive behind it.

Let f_r(b, phase) be the transform of the remaining wait with r customers ahead and b behind. Once
b reaches B, one less than the last level at which a rule of the server changes, the rules of the
highest levels hold to the end and f_r is the closed form of `work_ahead.py`. So the difference g_r
from that form lives on b < B, and it dies out as r grows, because others arrive. Backwards in
time, with S and V the service and the vacation slot as discounted operators on (b, phase):

    start_r = S leave_(r - 1) + (S - b) v c^(r - 1)     a service starts with r ahead
    leave_r = V start_r + (V - v) c^r                   a departure leaves r ahead

If only a threshold depends on the level, both are zero, and what is left of g is the time until
the server wakes, which is the same for every r.
"""

import bisect
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bmapq.analytic.embedded.rules import TIMED_STAGES, stage_rules
from bmapq.analytic.embedded.transforms import MomentSeries, TransformAlgebra, TransformValues
from bmapq.analytic.linalg import banded_kernels as kernels
from bmapq.analytic.linalg.banded import Banded
from bmapq.analytic.waiting.split_stage import split_moments
from bmapq.analytic.waiting.stage_found import StageFound, tick_rate
from bmapq.analytic.waiting.threshold import BelowThreshold, UntilThreshold
from bmapq.analytic.waiting.window import Window
from bmapq.analytic.waiting.work_ahead import WorkAhead
from bmapq.model import NoAnswerError, Queue

MOST_STATES = 1500
MOST_STATES_WHILE_IDLE = 20_000
"""For a threshold alone, and no idle vacation; then no matrix on all of them is formed."""


def behind_that_matter(queue: Queue) -> int:
    """B: how many may stand behind a customer before more make no difference to its wait."""
    return max(queue.idle.threshold, last_change_when_busy(queue)) - 1


def last_change_when_busy(queue: Queue) -> int:
    """The last level from which services or vacations follow a new rule; 1 if none does."""
    return max(
        level for stage in ("service", "vacation") for level, *_ in stage_rules(queue, stage)
    )


def require_few_states(queue: Queue) -> None:
    behind, simple = behind_that_matter(queue), last_change_when_busy(queue) == 1
    limit = MOST_STATES_WHILE_IDLE if simple and not queue.idle.vacation else MOST_STATES
    if behind * queue.phases > limit:
        raise NoAnswerError(
            f"the wait depends on up to {behind:,} later arrivals; with the phases that "
            f"is past the limit of {limit:,} states for more than its mean"
        )


@dataclass(frozen=True)
class Place:
    """g at the end of each stage, for a customer with `ahead` others in front during it.

    ends[stage][j] = P^j g, on (behind, phase, algebra) and with P uniformized at `rate`, up to the
    tick from which it stays as it is. A stage that an arrival ends has the one row g. A stage
    where g is zero has no entry, and rows of g that are zero or out of reach may be left off.
    """

    ahead: int
    rate: float
    ends: dict[str, np.ndarray]


class TaggedCustomer:
    """The recursion above, on a process that lists B levels beyond every place asked for."""

    def __init__(self, work: WorkAhead, counting: Banded) -> None:
        queue = work.queue
        require_few_states(queue)
        self._work, self._algebra, self._counting = work, work.algebra, counting
        self.behind, self.rate = behind_that_matter(queue), tick_rate(counting)
        self._rules = {stage: stage_rules(queue, stage) for stage in TIMED_STAGES}
        self._laws = {
            stage: [law for _, law, chance in rules if law and chance]
            for stage, rules in self._rules.items()
        }
        self._asleep = None
        if queue.idle.threshold > 1:
            self._below = self._window(1, queue.idle.threshold - 1)
            self._asleep = UntilThreshold(BelowThreshold(queue.idle, self._below), self._algebra)

    def places(self) -> Iterator[Place]:
        """For 0, 1, ... customers ahead."""
        if self._asleep and last_change_when_busy(self._work.queue) == 1:
            return self._places_while_asleep(self._asleep)
        return self._places_under_any_rules()

    def _window(self, low: int, count: int) -> Window:
        return Window(self._counting, low, count, self._algebra, self.rate)

    def _places_while_asleep(self, asleep: UntilThreshold) -> Iterator[Place]:
        work, times, window = self._work, self._algebra.times, self._below
        _, m, batch = window.rows.shape
        powers = window.powers(self._laws["idle_vacation"], asleep.alone())
        plain = times(work.own, work.setup)
        for ahead in range(self.behind):
            ends = times(plain, powers[:, ahead * m : ahead * m + max(m, batch)])
            yield Place(ahead, window.rate, {"idle": ends[:1], "idle_vacation": ends})
            plain = times(plain, work.each)

    def _places_under_any_rules(self) -> Iterator[Place]:
        work, algebra, laws = self._work, self._algebra, self._laws
        plain = work.own
        leave = np.zeros((self.behind * self._counting.phases, len(plain)), plain.dtype)
        for ahead in range(self._counting.top):
            window, ends = self._window(ahead + 1, self.behind), {}
            if ahead:
                plain = algebra.times(plain, work.vacation)
                ends["service"] = window.powers(laws["service"], leave)
                start = self._through("service", ahead, window, ends["service"], plain)
                plain = algebra.times(plain, work.service)
            elif work.quantity == "sojourn":
                start = self._through("service", 0, window, leave[None], algebra.one)
            else:
                start = leave
            leave = resting = start
            ends["warm"] = start[None]
            if laws["vacation"]:
                ends["vacation"] = window.powers(laws["vacation"], start)
                leave = self._through("vacation", ahead, window, ends["vacation"], plain)
            if laws["setup"]:
                ends["setup"] = window.powers(laws["setup"], start)
                resting = window.averaged(*self._rules["setup"][0][1:], ends["setup"])
            if self._asleep:
                woken = algebra.times(plain, work.setup)
                resting = self._asleep.before_waking(window, resting, woken, ahead + 1)
            ends["idle"] = resting[None]
            ends["idle_vacation"] = window.powers(laws["idle_vacation"], resting)
            yield Place(ahead, window.rate, {stage: g for stage, g in ends.items() if g[0].any()})

    def _through(
        self, stage: str, ahead: int, window: Window, powers: np.ndarray, plain: np.ndarray
    ) -> np.ndarray:
        """g before a stage whose law depends on the level; `plain` is the closed form after it."""
        algebra, m, rules = self._algebra, self._counting.phases, self._rules[stage]
        result, top_slot = np.empty_like(powers[0]), getattr(self._work, stage)
        first = bisect.bisect_right(rules, ahead + 1, key=lambda rule: rule[0]) - 1
        for index in range(first, len(rules)):
            low, law, chance = rules[index]
            high = rules[index + 1][0] if index + 1 < len(rules) else ahead + 1 + self.behind
            rows = slice(max(0, low - ahead - 1) * m, (high - ahead - 1) * m)
            if rows.start >= len(result):
                break
            change = algebra.times(algebra.sometimes(law, chance) - top_slot, plain)
            result[rows] = window.averaged(law, chance, powers[:, rows]) + change
        return result


def correction(
    work: WorkAhead, counting: Banded, found: list[StageFound], negligible: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The average of g over arriving customers, and the size of g where the levels ran out.

    Places are followed until g is below `negligible`, or to the end of the listed levels.
    """
    customer = TaggedCustomer(work, counting)
    joiners = [_Joiners(stage, counting, work.algebra, customer) for stage in found]
    last = counting.top if work.queue.buffer else counting.top - customer.behind - 1
    size = 0 * negligible
    for place in customer.places():
        for each in joiners:
            each.add(place)
        if place.ahead >= customer.behind:
            sizes = (np.abs(g[0]).max(axis=0) for g in place.ends.values())
            size = np.max([0 * size, *sizes], axis=0)
            if place.ahead + 1 >= last or (size <= negligible).all():
                break
    return sum((each.total() for each in joiners), 0 * work.algebra.one), size


class _Joiners:
    """Those who arrive during one stage: the sum over places of their rate times their g."""

    def __init__(
        self,
        found: StageFound,
        counting: Banded,
        algebra: TransformAlgebra,
        customer: TaggedCustomer,
    ) -> None:
        self._found, self._counting, self._algebra = found, counting, algebra
        self._ticks = found.ticks.reshape(len(found.ticks), -1)
        states = (counting.blocks + customer.behind) * counting.phases
        self._landed = np.zeros((len(self._ticks), states))
        self._pending: list[tuple[np.ndarray, np.ndarray]] = []
        self._entries, self._rate = 0, customer.rate
        self._settled = np.zeros((len(self._ticks), len(algebra.one)), algebra.one.dtype)
        self._total = 0 * algebra.one

    def add(self, place: Place) -> None:
        # Whoever finds at most r and brings the level above r has a customer in place r.
        kernels.push(self._landed, self._ticks, place.ahead, place.ahead, self._counting.arrays)
        if (ends := place.ends.get(self._found.stage)) is None:
            return
        first = (place.ahead + 1) * self._counting.phases
        arrivals = self._landed[:, first : first + ends.shape[1]]
        if len(used := np.flatnonzero(arrivals.any(axis=0))):
            if place.rate != self._rate or self._entries > 2_000_000:
                self._multiply_out()
            self._pending.append((arrivals[:, used], ends[:, used]))
            self._entries, self._rate = self._entries + self._pending[-1][1].size, place.rate

    def total(self) -> np.ndarray:
        self._multiply_out()
        found, algebra = self._found, self._algebra
        if found.law is None or not self._settled.any():
            return self._total + self._settled[0]
        residual = algebra.residual(found.law, found.rate, len(self._settled))
        return self._total + algebra.times(residual, self._settled).sum(axis=0)

    def _multiply_out(self) -> None:
        """Many places at once. What g settles to needs only the time left; the rest its split."""
        if not self._pending:
            return
        found, algebra = self._found, self._algebra
        arrivals = np.hstack([rates for rates, _ in self._pending])
        limits = np.vstack([powers[-1] for _, powers in self._pending])
        self._settled += arrivals @ limits
        count = max(len(powers) for _, powers in self._pending) - 1
        if found.law and found.law.mean and count:
            changes, row = np.zeros((len(limits), count, limits.shape[1]), limits.dtype), 0
            for rates, powers in self._pending:
                rows = changes[row : row + rates.shape[1], : len(powers) - 1]
                np.subtract(powers[:-1], powers[-1], out=rows.swapaxes(0, 1))
                row += rates.shape[1]
            if isinstance(algebra, TransformValues):
                split = found.exponentials.split_values
                self._total += split(algebra, found.law, self._rate, arrivals, changes)
            elif isinstance(algebra, MomentSeries):
                self._total += split_moments(algebra, found.law, self._rate, arrivals, changes)
        self._pending, self._entries = [], 0
