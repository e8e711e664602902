"""How much more traffic a setting can take and still meet the goals."""

from dataclasses import replace

from bmapq.studies.points.values import Settings
from bmapq.studies.sizing.trials import Trials

PERCENTAGES = (10, 25, 50, 100, 200, 400, 900)
MOST_HEADROOM = PERCENTAGES[-1] / 100
_BUDGET = 2_000_000


def headroom_of(trials: Trials, settings: Settings) -> float:
    """The share, in whole percent, by which the traffic can rise before a goal is first lost.

    A simulated trial that is too close to call goes by its estimates, so the share is one too.
    """
    if how := trials.simulation:
        trials = replace(trials, simulation=replace(how, budget=min(how.budget, _BUDGET)))

    def holds(percent: int) -> bool:
        return trials(settings, 1 + percent / 100).looks_met

    low, high = 0, None
    for percent in PERCENTAGES:
        if not holds(percent):
            high = percent
            break
        low = percent
    while high is not None and high - low > (max(2, low // 5) if how else 1):
        middle = (low + high) // 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low / 100
