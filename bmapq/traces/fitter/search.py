"""Choosing the order: candidates from small to large, judged by how they queue."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bmapq.traces.fitter.chain import GapChain
from bmapq.traces.fitter.em import estimate_chain
from bmapq.traces.fitter.regimes import label_depths, label_regimes
from bmapq.traces.fitter.sample import Sample
from bmapq.traces.fitter.targets import Targets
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


@dataclass(frozen=True)
class Candidate:
    chain: GapChain
    regimes: int
    misfit: float  # the sum of squared errors

    @property
    def score(self) -> float:
        return self.misfit + _PHASE_PRICE * self.chain.phases


def search(sample: Sample, targets: Targets, max_phases: int) -> list[Candidate]:
    """The candidates that were tried, best first.

    The search ends early at one that is close at every load and, in all, no further off than
    chance would put a Poisson process from its own trace.
    """
    chance = min(_POOR, 0.04 + 600 / sample.gaps.size)
    tried: list[Candidate] = []
    seen = set()
    for regimes, share in _designs(sample, tried):
        count = int(regimes.max()) + 1
        if count > max_phases:
            continue
        start = estimate_chain(sample, regimes, max(count, round(share * max_phases)))
        too_large = any(each.score < _PHASE_PRICE * start.phases for each in tried)
        identity = start.shapes.tobytes() + start.means.tobytes()
        if too_large or identity in seen:
            continue
        seen.add(identity)
        chain, misfit, worst = tune(start, targets)
        tried.append(Candidate(chain, count, misfit))
        if misfit <= chance and worst <= _CLOSE:
            break
    return sorted(tried, key=lambda candidate: candidate.score)


def _designs(sample: Sample, tried: list[Candidate]) -> Iterator[tuple[np.ndarray, float]]:
    """Regimes of surges first, and of depths only if all of those do poorly."""
    for loads, share in _SURGE_DESIGNS:
        yield label_regimes(sample, loads), share
    if min(candidate.misfit for candidate in tried) > _POOR:
        for count in (2, 3, 4):
            yield label_depths(sample, count), 1.0
