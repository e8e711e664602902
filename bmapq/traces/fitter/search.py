"""Choosing the order: candidates from small to large, judged by how they queue."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bmapq.progress import task
from bmapq.traces.fitter.chain import GapChain
from bmapq.traces.fitter.em import estimate_chain
from bmapq.traces.fitter.regimes import label_depths, label_regimes, label_stages
from bmapq.traces.fitter.sample import Sample
from bmapq.traces.fitter.targets import MEAN, P99, Targets
from bmapq.traces.fitter.tuning import tune

# The loads whose surges become regimes, and the share of the allowed phases to spend.
_SURGE_DESIGNS: tuple[tuple[tuple[float, ...], float], ...] = (
    ((), 0),
    ((), 1 / 4),
    ((0.8,), 1 / 4),
    ((0.5,), 1 / 2),
    ((0.85, 0.45), 1 / 2),
    ((), 1),
    ((0.8, 0.3), 3 / 4),
    ((0.85, 0.6, 0.3), 3 / 4),
    ((0.9, 0.7, 0.5, 0.25), 1),
)
_PHASE_PRICE = 0.004  # in squared errors: two and a half phases must remove one error of 10%
_CLOSE = 0.15
_POOR = 0.2
_ACCEPTED = np.log([0.78, 1.22])  # of model / replay, in the mean and the p99 at the own load
_PRESSURES = (30.0, 100.0)


@dataclass(frozen=True)
class Candidate:
    """A tuned chain. ``misfit`` sums its squared errors, and ``miss`` is by how much its worst
    error at the scenario's own load lies outside what is accepted."""

    chain: GapChain
    regimes: int
    misfit: float
    miss: float
    is_close: bool
    own_logs: np.ndarray  # its values of the targets at that load

    @property
    def score(self) -> float:
        return self.misfit + _PHASE_PRICE * self.chain.phases

    @property
    def rank(self) -> float:
        """Lower is better. A miss at the own load outweighs most faults elsewhere."""
        return self.score + (2 + 50 * self.miss if self.miss else 0)


def search(sample: Sample, targets: Targets, max_phases: int) -> list[Candidate]:
    """The candidates that were tried, best first.

    The search ends early at one that is close at every load and, in all, no further off than
    chance would put a Poisson process from its own trace. If none is accepted at the scenario's
    own load, cycles of stages are tried, and then the best are pressed harder at that load.
    """
    chance = min(_POOR, 0.05 + 800 / sample.gaps.size)
    tried: list[Candidate] = []
    seen = set()
    with task("fitting", total=len(_SURGE_DESIGNS)) as bar:
        for regimes, share, sparse in _designs(sample, tried, max_phases):
            bar.update(1)
            count = int(regimes.max()) + 1
            if count > max_phases:
                continue
            budget = max(count, round(share * max_phases))
            start = estimate_chain(sample, regimes, budget, sparse=sparse)
            too_large = any(each.rank < _PHASE_PRICE * start.phases for each in tried)
            identity = start.shapes.tobytes() + start.means.tobytes()
            if too_large or identity in seen:
                continue
            seen.add(identity)
            tried.append(candidate(start, count, targets))
            if tried[-1].misfit <= chance and tried[-1].is_close and not tried[-1].miss:
                break
    for pressure in _PRESSURES:
        if all(each.miss for each in tried):
            for index in np.argsort([each.rank for each in tried])[:2]:
                before = tried[index]
                tried[index] = candidate(before.chain, before.regimes, targets, pressure=pressure)
    return sorted(tried, key=lambda each: each.rank)


def candidate(start: GapChain, regimes: int, targets: Targets, **options: float) -> Candidate:
    """Tune a chain, and judge the result."""
    tuned = tune(start, targets, **options)
    own = tuned.errors[targets.own]
    miss = float(np.abs(own - own.clip(*_ACCEPTED)).max(initial=0))
    is_close = bool((np.abs(tuned.errors[:, [MEAN, P99]]) <= [_CLOSE, 2 * _CLOSE]).all())
    return Candidate(
        tuned.chain, regimes, tuned.misfit, miss, is_close, own + targets.logs[targets.own]
    )


def _designs(
    sample: Sample, tried: list[Candidate], max_phases: int
) -> Iterator[tuple[np.ndarray, float, bool]]:
    """Regimes, the share of the phases to spend on them, and whether the chain is sparse."""
    for loads, share in _SURGE_DESIGNS:
        yield label_regimes(sample, loads), share, False
    if min(each.misfit for each in tried) > _POOR:
        for count in (2, 3, 4):
            yield label_depths(sample, count), 1.0, False
    for count in (max_phases // 2, max_phases):
        if count > 2 and min(each.rank for each in tried) > 2:
            yield label_stages(sample, count), 1.0, True
