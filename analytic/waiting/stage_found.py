"""What an arriving customer finds: a stage under way, and how long it has lasted."""

from dataclasses import dataclass

import numpy as np

from bmapq.analytic.embedded.stages import stage_rules
from bmapq.analytic.linalg.banded import MOST_ENTRIES, Banded
from bmapq.analytic.stationary.equilibrium import Equilibrium
from bmapq.model import Law, NoAnswerError

MOST_TICKS = 200_000
TICK_FLOOR = 1e-17
"""The chance that a stage may have of outlasting its last tick."""


class TooManyTicks(NoAnswerError):
    def __init__(self, ticks: int) -> None:
        super().__init__(
            f"following a customer through one stage takes more than the limit of {ticks:,} "
            "uniformization steps here: the fastest phase is too fast for the longest stage. The "
            "mean is not affected, and simulation gives the rest"
        )


@dataclass(frozen=True)
class StageFound:
    """One law of one stage, for each customer served.

    ticks[i] is the rate of its starts times P^i, over the listed levels and the phases, up to the
    tick at which the stage has surely ended or nothing changes any more. A stage that an arrival
    ends ("warm", "idle") has no law, and its one row is the fraction of time.
    """

    stage: str
    law: Law | None
    ticks: np.ndarray


def tick_rate(counting: Banded) -> float:
    """A uniformization rate with some slack, so that the powers of P settle and do not cycle."""
    m = counting.phases
    corner = counting.closing[counting.levels :].reshape(-1, counting.closing.shape[2])
    fastest = np.abs(counting.body[:, :, :m].diagonal(axis1=1, axis2=2)).max(initial=0)
    return 1.1 * max(fastest, np.abs(corner.diagonal()).max())


def rests_found(equilibrium: Equilibrium, per: float) -> list[StageFound]:
    """The stages that an arrival ends, with rates divided by `per`."""
    times = equilibrium.times
    return [
        StageFound(name, None, times[name].head[None] / per)
        for name in ("warm", "idle")
        if name in times
    ]


def stages_found(equilibrium: Equilibrium, per: float, degree: int = 0) -> list[StageFound]:
    """Every source, with rates divided by `per`."""
    counting, m = equilibrium.counting, equilibrium.counting.phases
    sources = rests_found(equilibrium, per)
    listed, rate = len(equilibrium.customers.head), tick_rate(counting)
    for stage, starts in equilibrium.starts.items():
        rules = stage_rules(equilibrium.queue, stage)
        by_law: dict[Law, np.ndarray] = {}
        for (low, law, chance), high in zip(
            rules, [*(r[0] for r in rules[1:]), listed], strict=True
        ):
            if law and chance and low < listed:
                levels = slice(low * m, min(high, listed) * m)
                row = by_law.setdefault(law, np.zeros_like(starts))
                row[:, levels] = chance * starts[:, levels] / per
        for law, row in by_law.items():
            reach = law.useful_count(rate, TICK_FLOOR, degree) + 1
            sources.append(StageFound(stage, law, _ticks(counting, row, listed, rate, reach)))
    return sources


def _ticks(counting: Banded, row: np.ndarray, listed: int, rate: float, reach: int) -> np.ndarray:
    size = listed * counting.phases
    limit, mass, ticks = min(MOST_TICKS, MOST_ENTRIES // (2 * size)), row.sum(), [row[0, :size]]
    while len(ticks) < reach:
        if len(ticks) > limit:
            raise TooManyTicks(limit)
        change = counting.apply(row) / rate
        row = row + change
        ticks.append(row[0, :size])
        if np.abs(change[0, :size]).sum() <= 3e-16 * max(ticks[-1].sum(), 1e-5 * mass):
            break
    return np.reshape(ticks, (len(ticks), listed, counting.phases))
