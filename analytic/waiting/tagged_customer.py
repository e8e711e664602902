"""Follow one customer, when its wait depends on those who arrive behind it.

Let f_r(b, phase) be the transform of the remaining wait with r customers ahead and b behind. Once
b reaches B, one less than the last level at which a rule of the server changes, the rules of the
highest levels hold to the end and f_r is the closed form of `work_ahead.py`. So the difference g_r
from that form lives on b < B, and it dies out as r grows, because others arrive. Backwards in
time, with S and V the service and the vacation slot as discounted operators on (b, phase):

    start_r = S leave_(r - 1) + (S - b) v c^(r - 1)     a service starts with r ahead
    leave_r = V start_r + (V - v) c^r                   a departure leaves r ahead
"""

import bisect
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bmapq.analytic.embedded.stages import stage_rules
from bmapq.analytic.embedded.transforms import TransformAlgebra
from bmapq.analytic.linalg import banded_kernels as kernels
from bmapq.analytic.linalg.banded import Banded, require_room
from bmapq.analytic.linalg.blocks import add_product
from bmapq.analytic.linalg.kernel import kernel
from bmapq.analytic.waiting.stage_found import TICK_FLOOR, StageFound, TooManyTicks, tick_rate
from bmapq.analytic.waiting.work_ahead import WorkAhead
from bmapq.model import Law, NoAnswerError, Queue

MOST_STATES = 1500
MOST_TICKS = 20_000


def _over_ticks(weights: np.ndarray, powers: np.ndarray) -> np.ndarray:
    return np.einsum("...j,...jd->...d", weights, powers)


def behind_that_matter(queue: Queue) -> int:
    """B: how many may stand behind a customer before more make no difference to its wait."""
    rules = [*stage_rules(queue, "service"), *stage_rules(queue, "vacation")]
    return max(queue.idle.threshold, *(level for level, _, _ in rules)) - 1


@dataclass(frozen=True)
class Place:
    """g at the end of each stage, for a customer with `ahead` others in front during it.

    ends[stage][j] = P^j g, on (behind, phase, term), up to the tick from which it stays as it is.
    A stage that an arrival ends has the one row g. A stage where g is zero has no entry.
    """

    ahead: int
    ends: dict[str, np.ndarray]


class TaggedCustomer:
    """The recursion above; `counting` must list B levels beyond every place asked for."""

    def __init__(self, work: WorkAhead, counting: Banded) -> None:
        self._work, self._algebra, self._queue = work, work.algebra, work.queue
        self._counting, self.rate = counting, tick_rate(counting)
        self.behind = behind_that_matter(self._queue)
        self._states = self.behind * counting.phases
        if self._states > MOST_STATES:
            raise NoAnswerError(
                f"the wait depends on up to {self.behind:,} later arrivals; with the phases that "
                f"is past the limit of {MOST_STATES:,} states for more than its mean"
            )
        stages = ("service", "vacation", "setup", "idle_vacation")
        self._rules = {stage: stage_rules(self._queue, stage) for stage in stages}
        degree = getattr(self._algebra, "order", -1) + 1
        self._reach = {
            stage: max(
                (
                    law.useful_count(self.rate, TICK_FLOOR, degree) + 1
                    for _, law, p in rules
                    if law and p
                ),
                default=1,
            )
            for stage, rules in self._rules.items()
        }
        self._known_weights: dict[int, np.ndarray] = {}
        self._room = 64
        self._asleep: np.ndarray | None = None

    def places(self) -> Iterator[Place]:
        """For 0, 1, ... customers ahead."""
        work, algebra = self._work, self._algebra
        plain, leave = work.own, np.zeros((self._states, len(algebra.one)), algebra.one.dtype)
        for ahead in range(self._counting.top):
            step, ends = self._generator(ahead + 1) / self.rate + np.eye(self._states), {}
            if ahead:
                plain = algebra.times(plain, work.vacation)
                ends["service"] = self._powers("service", step, leave)
                start = self._through("service", ahead, ends["service"], plain, work.service)
                plain = algebra.times(plain, work.service)
            elif work.quantity == "sojourn":
                start = self._through("service", 0, leave[None], algebra.one, work.service)
            else:
                start = leave
            leave = awake = start
            ends["warm"] = start[None]
            if self._rules["vacation"]:
                ends["vacation"] = self._powers("vacation", step, start)
                leave = self._through("vacation", ahead, ends["vacation"], plain, work.vacation)
            if self._rules["setup"]:
                ends["setup"] = self._powers("setup", step, start)
                awake = self._averaged(*self._rules["setup"][0][1:], ends["setup"])
            asleep = self._until_threshold(ahead, step, awake, algebra.times(plain, work.setup))
            ends["idle"] = asleep[None]
            if self._rules["idle_vacation"]:
                ends["idle_vacation"] = self._powers("idle_vacation", step, asleep)
            yield Place(ahead, {stage: rows for stage, rows in ends.items() if rows.any()})

    def _generator(self, low: int) -> np.ndarray:
        """T on B levels from `low` on; levels above the top have no transitions."""
        window = np.zeros((self._states, self._states))
        _fill_window(window, self._counting.arrays, low, self._counting.top)
        return window

    def _powers(self, stage: str, step: np.ndarray, values: np.ndarray) -> np.ndarray:
        """step^j @ values, until the stage has surely ended or they change no more."""
        if not values.any():
            return values[None]
        limit, reach = min(MOST_TICKS, 20_000_000 // values.size), self._reach[stage]
        columns = np.ascontiguousarray(values).view(float)
        while True:
            powers = np.zeros((min(self._room, reach), *columns.shape))
            powers[0] = columns
            count = _settle(powers, step, 1e-3 * np.abs(columns).max(axis=0))
            if count or len(powers) == reach:
                return powers[: count or reach].view(values.dtype)
            if self._room >= limit:
                raise TooManyTicks(limit)
            self._room = min(limit, 2 * self._room)

    def _weights(self, law: Law, count: int) -> np.ndarray:
        if len(self._known_weights.get(id(law), ())) < count:
            self._known_weights[id(law)] = self._algebra.weights(law, self.rate, count + count // 2)
        return self._known_weights[id(law)][:count]

    def _averaged(self, law: Law | None, chance: float, powers: np.ndarray) -> np.ndarray:
        """The discounted stage, taken with this probability, applied to powers[0]."""
        if not (law and chance):
            return powers[0]
        algebra, weights = self._algebra, self._weights(law, len(powers))
        total = algebra.times(weights, powers, _over_ticks)
        total += algebra.times(algebra.transform(law) - weights.sum(axis=0), powers[-1])
        return chance * total + (1 - chance) * powers[0]

    def _through(
        self, stage: str, ahead: int, powers: np.ndarray, plain: np.ndarray, top_slot: np.ndarray
    ) -> np.ndarray:
        """g before a stage whose law depends on the level; `plain` is the closed form after it."""
        algebra, m, rules = self._algebra, self._counting.phases, self._rules[stage]
        result = np.empty_like(powers[0])
        first = bisect.bisect_right(rules, ahead + 1, key=lambda rule: rule[0]) - 1
        for index in range(first, len(rules)):
            low, law, chance = rules[index]
            high = rules[index + 1][0] if index + 1 < len(rules) else ahead + 1 + self.behind
            rows = slice(max(0, low - ahead - 1) * m, (high - ahead - 1) * m)
            if rows.start >= self._states:
                break
            change = algebra.times(algebra.sometimes(law, chance) - top_slot, plain)
            result[rows] = self._averaged(law, chance, powers[:, rows]) + change
        return result

    def _until_threshold(
        self, ahead: int, step: np.ndarray, awake: np.ndarray, plain: np.ndarray
    ) -> np.ndarray:
        """g for a sleeping server, from g and the closed form at the moment that it wakes."""
        algebra, idle, m = self._algebra, self._queue.idle, self._counting.phases
        below = max(0, idle.threshold - 1 - ahead) * m
        if not below:
            return awake
        result = awake.copy()
        result[:below] = 0
        if idle.policy == "multiple-vacations" and idle.vacation:
            onward = self._averaged(idle.vacation, 1, self._powers("idle_vacation", step, result))
            known = onward[:below] + algebra.times(
                algebra.transform(idle.vacation) - algebra.one, plain
            )
        else:
            known = self.rate * step[:below] @ result - algebra.times(algebra.s, plain)
        inverse = self._sleep_inverse()[-below:, -below:]
        result[:below] = algebra.times(inverse, known[:, None], np.matmul)[:, 0]
        return result

    def _sleep_inverse(self) -> np.ndarray:
        """(I - V)^-1 for repeated vacations, else (s - T)^-1, from level 1 to the threshold."""
        if self._asleep is None:
            algebra, idle = self._algebra, self._queue.idle
            size = (idle.threshold - 1) * self._counting.phases
            generator, eye = self._generator(1)[:size, :size], np.eye(size)
            if idle.policy == "multiple-vacations" and idle.vacation:
                powers = self._powers("idle_vacation", eye + generator / self.rate, eye)
                stay = np.tensordot(powers, self._weights(idle.vacation, len(powers)), (0, 0))
                matrix = eye[..., None] * algebra.one - stay
            else:
                matrix = eye[..., None] * algebra.s - generator[..., None] * algebra.one
            self._asleep = algebra.invert(matrix)
        return self._asleep


def correction(
    work: WorkAhead, counting: Banded, sources: list[StageFound], negligible: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The average of g over arriving customers, and the size of g where the counting chain ran out.

    Places are followed until g is below `negligible`, or to the end of the listed levels.
    """
    algebra, m = work.algebra, counting.phases
    customer = TaggedCustomer(work, counting)
    states, size = customer.behind * m, 0 * negligible
    tallies = [_Tally(source, counting, states) for source in sources]
    last = counting.top if work.queue.buffer else counting.top - customer.behind - 1
    for place in customer.places():
        for tally in tallies:
            tally.add(place)
        size = np.max([0 * size, *(np.abs(g[0]).max(axis=0) for g in place.ends.values())], axis=0)
        if place.ahead + 1 >= last or (
            place.ahead > customer.behind and (size <= negligible).all()
        ):
            break
    return sum((tally.total(algebra, customer.rate) for tally in tallies), 0 * algebra.one), size


class _Tally:
    """For one source: sums over places of (arrivals at tick i) times (g after j more ticks)."""

    def __init__(self, source: StageFound, counting: Banded, states: int) -> None:
        self._source, self._counting, self._states = source, counting, states
        self._ticks = source.ticks.reshape(len(source.ticks), -1)
        self._landed = np.zeros((len(self._ticks), counting.blocks * counting.phases + states))
        self._pending: list[tuple[np.ndarray, np.ndarray]] = []
        self._settled: np.ndarray | None = None
        self._changing = np.zeros((len(self._ticks), 0, 0))

    def add(self, place: Place) -> None:
        # Whoever finds at most r and brings the level above r has a customer in place r.
        kernels.push(self._landed, self._ticks, place.ahead, place.ahead, self._counting.arrays)
        first = (place.ahead + 1) * self._counting.phases
        arrivals = self._landed[:, first : first + self._states]
        used = np.flatnonzero(arrivals.any(axis=0))
        if used.size and self._source.stage in place.ends:
            self._pending.append((arrivals[:, used], place.ends[self._source.stage][:, used]))
            if sum(powers.size for _, powers in self._pending) > 2_000_000:
                self._multiply_out()

    def total(self, algebra: TransformAlgebra, rate: float) -> np.ndarray:
        self._multiply_out()
        law, settled = self._source.law, self._settled
        if settled is None or law is None:
            return 0 * algebra.one if settled is None else settled[0]
        lasting = algebra.times(algebra.residual(law, rate, len(settled)), settled).sum(axis=0)
        return lasting + algebra.split_sum(law, rate, self._changing)

    def _multiply_out(self) -> None:
        """Many places in one matrix product, since its result is far larger than its factors."""
        if not self._pending:
            return
        arrivals = np.hstack([rates for rates, _ in self._pending])
        limits = np.vstack([powers[-1] for _, powers in self._pending])
        count = max(self._changing.shape[1], *(len(powers) for _, powers in self._pending))
        require_room(
            2 * len(arrivals) * count * limits.shape[1], "following a customer through a stage"
        )
        changes, row = np.zeros((len(limits), count, limits.shape[1]), limits.dtype), 0
        for rates, powers in self._pending:
            changes[row : row + rates.shape[1], : len(powers)] = (powers - powers[-1]).swapaxes(
                0, 1
            )
            row += rates.shape[1]
        terms = (arrivals @ changes.view(float).reshape(row, -1)).view(limits.dtype)
        earlier, self._changing = self._changing, terms.reshape(len(arrivals), count, -1)
        self._changing[:, : earlier.shape[1], : earlier.shape[2]] += earlier
        self._settled = arrivals @ limits + (0 if self._settled is None else self._settled)
        self._pending.clear()


@kernel
def _fill_window(window: np.ndarray, counting: kernels.Matrix, low: int, top: int) -> None:
    body, row_of, closing = counting
    m, levels = closing.shape[1], len(row_of)
    end = min(low * m + len(window), (top + 1) * m)
    for state in range(low * m, end):
        level, i = divmod(state, m)
        row = window[state - low * m]
        for c in range(level * m, min(end, levels * m, level * m + body.shape[2])):
            row[c - low * m] = body[row_of[level], i, c - level * m]
        for c in range(max(levels, level) * m, end):
            row[c - low * m] = closing[level, i, c - levels * m]


@kernel
def _settle(powers: np.ndarray, step: np.ndarray, slack: np.ndarray) -> int:
    """powers[j] = step @ powers[j - 1]; returns the count at which nothing changes, else 0."""
    _, states, width = powers.shape
    for j in range(1, len(powers)):
        add_product(powers[j], 0, step, 0, powers[j - 1], 0, width)
        moving = False
        for i in range(states):
            for c in range(width):
                new = powers[j, i, c]
                moving |= abs(new - powers[j - 1, i, c]) > 4e-16 * max(abs(new), slack[c])
        if not moving:
            return j + 1
    return 0
