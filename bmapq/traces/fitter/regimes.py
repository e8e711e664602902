"""Cutting a trace into regimes of rising intensity.

EM on its own spends every phase on the shape of the gaps, where the likelihood is, and none on
the rare long surges, where the waiting is. So the surges are marked out beforehand.
"""

from collections.abc import Sequence

import numpy as np

from bmapq.traces.fitter.sample import Sample

_SHARE_OF_WAITING = 0.5
_FEWEST_GAPS = 10


def label_regimes(sample: Sample, loads: Sequence[float]) -> np.ndarray:
    """A regime for each gap: 0 if quiet, and higher if it swamps even a quicker server."""
    labels = np.zeros(sample.gaps.size, dtype=np.int64)
    for regime, load in enumerate(sorted(loads, reverse=True), start=1):
        labels[_surges(sample.backlogs(load))] = regime
    labels[np.bincount(labels)[labels] < _FEWEST_GAPS] = np.bincount(labels).argmax()
    return np.unique(labels, return_inverse=True)[1]


def _surges(backlogs: np.ndarray) -> np.ndarray:
    """Marks the climb to the peak in those busy periods that hold most of the waiting."""
    opens = backlogs <= 0
    opens[0] = True
    starts = np.flatnonzero(opens)
    period = np.cumsum(opens) - 1
    areas = np.add.reduceat(backlogs, starts)
    ranked = np.sort(areas)[::-1]
    least = ranked[np.searchsorted(np.cumsum(ranked), _SHARE_OF_WAITING * ranked.sum())]
    index = np.arange(backlogs.size)
    at_top = backlogs == np.maximum.reduceat(backlogs, starts)[period]
    peaks = np.maximum.reduceat(np.where(at_top, index, 0), starts)
    return (areas >= least)[period] & (index <= peaks[period]) & ~opens
