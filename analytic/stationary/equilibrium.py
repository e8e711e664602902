"""The steady state of level and phase, at departures and in each state of the server.

The chain at departures is of M/G/1 type (Neuts), with rows that may depend on the level. Its
vector x_0 at level 0 is that of the chain watched only when the queue empties, and the others
follow by Ramaswami's recursion (`linalg/sweeps.py`). The time in a stage X that starts at the rate
y is then y E int_0^X exp(T t) dt, by Markov renewal theory.

A row over the states has shape (1, blocks * phases), in the order of `linalg/banded.py`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bmapq.analytic.embedded.counting import Tail, counting_generator
from bmapq.analytic.embedded.idle_period import IdlePeriod, busy_steps
from bmapq.analytic.embedded.stages import Stages
from bmapq.analytic.linalg import sweeps
from bmapq.analytic.linalg.banded import Banded
from bmapq.model import NoAnswerError, Queue
from bmapq.model.markov import stationary_vector

_WORTH_FORESEEING = 3e6
"""The levels squared times the phases cubed, below which the work is far from any limit."""


@dataclass(frozen=True)
class LevelMeasure:
    """A measure on (level, phase): `head[n]` at each listed level, and the rest in `tail`.

    tail[k] = sum_e C(e, k) x[len(head) + e] are the Taylor coefficients of its generating
    function at z = 1. It has no rows when the buffer is finite.
    """

    head: np.ndarray
    tail: np.ndarray

    @cached_property
    def mass(self) -> float:
        return float(self.head.sum() + self.tail[:1].sum())

    @property
    def shares(self) -> tuple[np.ndarray, float]:
        """The probability of each listed level, and of all the others together."""
        return self.head.sum(axis=1) / self.mass, self.tail[:1].sum() / self.mass

    def generating(self, z: float) -> float:
        """The sum of z^level, for a measure whose tail was closed at that z."""
        masses = np.append(self.head.sum(axis=1), self.tail[:1].sum())
        return float(masses.real @ z ** np.arange(len(masses)))

    def moment(self, order: int, centre: float = 0.0) -> float:
        """The sum of (level - centre)^order."""
        head = float((np.arange(len(self.head)) - centre) ** order @ self.head.sum(axis=1))
        if not len(self.tail):
            return head
        # Newton's forward differences write (n + e - centre)^order in the basis C(e, k).
        # They are built one factor at a time: e C(e, k) = (k + 1) C(e, k + 1) + k C(e, k).
        shares, start = [1.0], len(self.head) - centre
        for _ in range(order):
            pairs = enumerate(zip([*shares, 0.0], [0.0, *shares], strict=True))
            shares = [(start + k) * same + k * lower for k, (same, lower) in pairs]
        return head + float(self.tail[: order + 1].sum(axis=1) @ shares)


class Equilibrium:
    """One solution of the chain at departures, as rates per unit time.

    `starts[stage]` is the rate at which a stage starts in each state, as a row over the states.
    `emptied` is the law of the phase at departures that leave nobody. With `depth` > 1
    the stages also weigh their time by powers of the time that is left.
    """

    def __init__(self, queue: Queue, tail: Tail | None, depth: int, floor: float) -> None:
        self.queue, self.tail = queue, tail
        self.stages = stages = stages_of(queue, tail, depth, floor)
        self.counting = counting = stages.counting
        if counting.blocks**2 * counting.phases**3 > _WORTH_FORESEEING:
            stages.foresee()
        steps, idle = busy_steps(stages), IdlePeriod(stages)
        self.passages = sweeps.descend(*steps, counting.top, counting.phases)
        first_services = idle.starts["service"]
        emptied = stationary_vector(_finite(sweeps.returns(first_services, self.passages)[0]))
        if emptied is None:
            raise NoAnswerError("the steady state is not unique: it depends on the first phase")
        self.emptied = emptied
        departures, scale = sweeps.ascend(emptied[None] @ first_services, *steps, self.passages)
        departures[0, : counting.phases] = scale * emptied
        self._follow(idle, departures)
        total = _finite(self.measure(sum(self._times.values(), 0 * departures)).mass)
        for rows in (*self.starts.values(), *self._times.values(), self._departures):
            rows /= total

    def closed_at(self, z: complex) -> "Equilibrium":
        """The same steady state, with its tail as a generating function at the one point z."""
        if self.tail is None or z == 1:
            return self
        other = Equilibrium.__new__(Equilibrium)
        other.tail, other.stages = self.stages_at(z)
        other.queue, other.counting = self.queue, other.stages.counting
        other._follow(IdlePeriod(other.stages), self.departures_on(other.counting))
        return other

    def stages_at(self, z: complex) -> tuple[Tail, Stages]:
        """The tail and the stages of `closed_at`, with nothing computed yet."""
        assert self.tail is not None
        # A complex z tells the stages that its closing block does not conserve mass.
        tail = replace(self.tail, z=np.array([z], complex))
        counting = counting_generator(self.queue, tail)
        return tail, Stages(self.queue, counting, 1, 0, self.stages.floor)

    def departures_on(self, counting: Banded) -> np.ndarray:
        """The departures at the listed levels, as a row on a process with other closing blocks."""
        row = np.zeros((1, counting.blocks * counting.phases), counting.closing.dtype)
        row[0, : self.departures.head.size] = self.departures.head.ravel()
        return row

    def _follow(self, resting: IdlePeriod, listed: np.ndarray) -> None:
        """From the departures at the listed levels to the starts and the time of every stage."""
        stages = self.stages
        self.starts, self._times, self._departures = stage_starts(
            stages, self.tail, resting, listed
        )
        for name, starts in self.starts.items():
            self._times[name] = getattr(stages, name)[1].apply(starts)

    def measure(self, row: np.ndarray) -> LevelMeasure:
        blocks = row.reshape(-1, self.counting.phases)
        if self.tail is None:
            return LevelMeasure(blocks, blocks[:0])
        level = self.tail.level
        return LevelMeasure(blocks[:level], blocks[level + 1 : level + 1 + len(self.tail.z)])

    @cached_property
    def departures(self) -> LevelMeasure:
        """The rate of departures by what they leave behind."""
        return self.measure(self._departures)

    @cached_property
    def times(self) -> dict[str, LevelMeasure]:
        """The fraction of time by stage, level and phase."""
        return {name: self.measure(row) for name, row in self._times.items()}

    @cached_property
    def customers(self) -> LevelMeasure:
        return self.measure(sum(self._times.values(), 0 * self._departures))

    def residual_times(self, stage: str, order: int) -> LevelMeasure:
        """`times[stage]`, weighed by (the time left in the stage)^order / order!."""
        return self.measure(getattr(self.stages, stage)[order + 1].apply(self.starts[stage]))

    @cached_property
    def balance_error(self) -> float:
        """|x P - x| / |x| for the listed levels, where P is the chain at departures."""
        ends = self.measure(self.stages.service[0].apply(self.starts["service"]))
        missed = ends.head[1:] - self.departures.head[:-1]
        return float((np.abs(missed).sum() + abs(ends.mass - self.departures.mass)) / ends.mass)


def stages_of(queue: Queue, tail: Tail | None, depth: int, floor: float) -> Stages:
    """The stages of an `Equilibrium`, with nothing computed yet."""
    degree = max(depth, len(tail.z) if tail else 0)
    return Stages(queue, counting_generator(queue, tail), depth, degree, floor)


def stage_starts(
    stages: Stages, tail: Tail | None, idle: IdlePeriod, listed: np.ndarray
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], np.ndarray]:
    """From the departures at the listed levels: all starts, the waiting times, all departures."""
    m = stages.counting.phases
    emptied, departures = listed[:, :m], listed.copy()
    departures[:, :m] = 0
    starts = {name: emptied @ rows for name, rows in idle.starts.items()}
    if tail:
        departures += tail_departures(stages, tail, starts["service"], departures)
    starts["service"] += after_vacation(stages, departures)
    if stages.vacation:
        starts["vacation"] = departures.copy()
    departures[:, :m] = emptied
    return starts, {name: emptied @ rows for name, rows in idle.times.items()}, departures


def after_vacation(stages: Stages, departures: np.ndarray) -> np.ndarray:
    """The service starts that follow departures which leave customers."""
    return stages.vacation[0].apply(departures) if stages.vacation else departures


def tail_departures(
    stages: Stages, tail: Tail, first_services: np.ndarray, departures: np.ndarray
) -> np.ndarray:
    """The generating function of the departures in the tail, as a row on the counting chain.

    Ramaswami's recursion, summed: x(z) = b(z) (I - A*(z))^-1, where b and A* apply [z, G] to the
    services that end in the tail, after a departure below it and at its first level.
    """
    m, terms = stages.counting.phases, len(tail.z)
    first = (tail.level + 1) * m
    rows = np.zeros((m + 1, departures.shape[1]), stages.counting.closing.dtype)
    rows[:m, first : first + m], rows[m] = np.eye(m), departures[0]
    rows = after_vacation(stages, rows)
    rows[m] += first_services[0]
    sums = stages.service[0].apply(rows)[:, first + terms * m : first + 2 * terms * m]
    repeats, inflow = sums[:m], sums[m].copy()
    inverse = _tail_inverse(stages.queue, tail, repeats[:, :m])
    result = np.zeros_like(rows[:1])
    for k in range(terms):
        coefficient = result[0, first + k * m : first + (k + 1) * m]
        coefficient[:] = inflow[k * m : (k + 1) * m] @ inverse
        inflow[k * m :] += coefficient @ repeats[:, : (terms - k) * m]
    return result


def _tail_inverse(queue: Queue, tail: Tail, repeats: np.ndarray) -> np.ndarray:
    """(I - A*)^-1. At z = 1, pi (I - A*) = (1 - load) g gives its pivots without subtraction."""
    pi = queue.arrivals_at(tail.level).stationary
    g = None if np.iscomplexobj(repeats) else stationary_vector(tail.fundamental)
    if g is None or pi.min() < 1e-250:
        return sweeps.inverse(repeats)
    ratios = pi / pi[:, None]
    return sweeps.inverse(repeats.T * ratios, (1 - queue.load) * g / pi).T * ratios


def _finite(values: np.ndarray | float) -> np.ndarray:
    if not np.isfinite(values).all():
        raise NoAnswerError(
            "the chance of a service without an arrival is below the limit of a float (1e-308), "
            "or some phase never lets a customer in: the chain at departures cannot be solved"
        )
    return np.asarray(values)
