"""Tuning a chain on a pool, or under a schedule, where no gradient is at hand.

The search tunes on a stand-in: one server as quick as the whole pool, with no schedule. The chain
is then simulated on the real thing, the stand-in's targets are moved by the error found there, and
it is tuned again. This is space mapping (Bandler et al., "Space mapping technique for
electromagnetic optimization").
"""

from collections.abc import Callable

import numpy as np

from bmapq.progress import task
from bmapq.traces.fitter.chain import GapChain
from bmapq.traces.fitter.search import Candidate, candidate
from bmapq.traces.fitter.targets import Targets

Trial = Callable[[GapChain, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From a chain and its exact mean and p99 wait on the stand-in, to the errors in their logarithms
on the real thing, and how many times as fast they are expected to move as the stand-in's."""

_ROUNDS = 4
_CONTENDERS = 3
_GOOD_ENOUGH = 0.12
_LONGEST_STEP = 0.7


def corrected(tried: list[Candidate], targets: Targets, trial: Trial) -> list[Candidate]:
    """The candidates, with first the one that does best on the real thing after correction."""
    results: list[tuple[float, int, Candidate]] = []
    with task("tuning by simulation", total=_CONTENDERS * (_ROUNDS + 1)) as bar:
        for index, current in enumerate(tried[:_CONTENDERS]):
            for remaining in reversed(range(_ROUNDS + 1)):
                bar.update(1)
                if not np.isfinite(current.misfit):
                    break
                errors, leverage = trial(current.chain, targets.own_waits(current.own_logs))
                worst = float(np.abs(errors).max())
                results.append((max(worst, _GOOD_ENOUGH) + 0.03 * current.misfit, index, current))
                if worst <= _GOOD_ENOUGH or not remaining:
                    break
                steps = (errors / leverage).clip(-_LONGEST_STEP, _LONGEST_STEP)
                aimed = targets.aimed_at(current.own_logs - steps, 4 * leverage)
                current = candidate(current.chain, current.regimes, aimed)
            if results and min(each[0] for each in results) < 2 * _GOOD_ENOUGH:
                break
    if not results:
        return tried
    _, index, best = min(results, key=lambda each: each[0])
    return [best, *tried[:index], *tried[index + 1 :]]
