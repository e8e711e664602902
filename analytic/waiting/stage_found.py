"""What an arriving customer finds: a stage under way, and how long it has lasted.

Time within a stage is counted in ticks: the steps of the counting process, uniformized as
P = I + T / rate (Jensen's method).
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmapq.analytic.embedded.rules import TIMED_STAGES, stage_rules
from bmapq.analytic.linalg.banded import MOST_ENTRIES, Banded, require_room
from bmapq.analytic.stationary.equilibrium import Equilibrium
from bmapq.analytic.waiting.split_stage import Exponentials
from bmapq.model import Law, NoAnswerError

MOST_TICKS = 200_000
TICK_FLOOR = 1e-17
"""The chance that a stage may have of outlasting its last tick."""

SLACK = 1.1
"""Ticks are this much faster than any state is left, so the powers of P settle and do not cycle."""


class TooManyTicks(NoAnswerError):
    """A stage outlasts as many ticks as there is time or room for."""

    limit = 0

    @classmethod
    def past(cls, limit: int) -> "TooManyTicks":
        error = cls(
            f"following a customer through one stage takes more than the limit of {limit:,} "
            "uniformization steps here: the fastest phase is too fast for the longest stage. The "
            "mean is not affected, and simulation gives the rest"
        )
        error.limit = limit
        return error


@dataclass(frozen=True)
class StageFound:
    """One law of one stage, for each customer served.

    ticks[i, level, phase] is the rate of its starts times P^i, up to the tick at which the stage
    has surely ended or nothing changes any more. A stage that an arrival ends ("warm", "idle")
    has no law, and its one row is the fraction of time.
    """

    stage: str
    law: Law | None
    rate: float
    ticks: np.ndarray

    @cached_property
    def exponentials(self) -> Exponentials:
        assert self.law
        return Exponentials.fitted(self.law, self.rate, len(self.ticks))


def tick_rate(counting: Banded) -> float:
    m = counting.phases
    corner = counting.closing[counting.levels :].reshape(-1, counting.closing.shape[2])
    fastest = np.abs(counting.body[:, :, :m].diagonal(axis1=1, axis2=2)).max(initial=0)
    return SLACK * max(fastest, np.abs(corner.diagonal()).max())


def stages_found(
    equilibrium: Equilibrium,
    per: float,
    degree: int = 0,
    timed: Collection[str] = TIMED_STAGES,
    levels: int | None = None,
) -> list[StageFound]:
    """The stages that an arrival ends and the `timed` ones, with rates divided by `per`.

    They are followed on so many `levels`, by default all that are listed, and for long enough to
    give moments of that `degree`.
    """
    counting, m = equilibrium.counting, equilibrium.counting.phases
    listed, rate = levels or len(equilibrium.customers.head), tick_rate(counting)
    found = [
        StageFound(stage, None, rate, time.head[None, :listed] / per)
        for stage, time in equilibrium.times.items()
        if stage not in TIMED_STAGES
    ]
    for stage in (stage for stage in equilibrium.starts if stage in timed):
        rules, starts = stage_rules(equilibrium.queue, stage), equilibrium.starts[stage]
        by_law: dict[Law, np.ndarray] = {}
        highs = [*(rule[0] for rule in rules[1:]), listed]
        for (low, law, chance), high in zip(rules, highs, strict=True):
            if law and chance and low < listed:
                states = slice(low * m, min(high, listed) * m)
                row = by_law.setdefault(law, np.zeros_like(starts))
                row[:, states] = chance * starts[:, states] / per
        for law, row in by_law.items():
            reach = law.useful_count(rate, TICK_FLOOR, degree) + 1
            found.append(StageFound(stage, law, rate, _ticks(counting, row, listed, rate, reach)))
    return found


def joining_rates(masses: np.ndarray, counting: Banded) -> np.ndarray:
    """[n - 1, j, phase, p]: the rate of customers whose batch makes level n, with j behind them.

    They arrive to masses[p, level, phase], and count only up to the last of those levels.
    """
    rows = counting.block_rows(0, masses.shape[1])
    levels, m, width = rows.shape
    require_room(levels * width * len(masses), "the places of a customer in its batch")
    rates = np.zeros((levels - 1, width // m - 1, m, len(masses)), masses.dtype)
    for size in range(1, width // m):
        block = rows[:-size, :, size * m : (size + 1) * m]
        rates[size - 1 :, size - 1] = block.swapaxes(1, 2) @ masses[:, :-size].transpose(1, 2, 0)
    return np.cumsum(rates[:, ::-1], axis=1)[:, ::-1]


def _ticks(counting: Banded, row: np.ndarray, listed: int, rate: float, reach: int) -> np.ndarray:
    size = listed * counting.phases
    limit, mass, ticks = min(MOST_TICKS, MOST_ENTRIES // (2 * size)), row.sum(), [row[0, :size]]
    while len(ticks) < reach:
        if len(ticks) > limit:
            raise TooManyTicks.past(limit)
        change = counting.apply(row) / rate
        row = row + change
        ticks.append(row[0, :size])
        if np.abs(change[0, :size]).sum() <= 3e-16 * max(ticks[-1].sum(), 1e-5 * mass):
            break
    return np.reshape(ticks, (len(ticks), listed, counting.phases))
