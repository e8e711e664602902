"""Cutting a trace into regimes, each of which gets states of its own.

EM on its own spends every phase on the shape of the gaps, where the likelihood is, and none on
the rare long surges, where the waiting is. So the surges are marked out beforehand.
"""

from collections.abc import Sequence

import numpy as np

from bmapq.traces.fitter.sample import Sample

_SHARE_OF_WAITING = 0.5
_NEARLY_FULL = 0.98
_FEWEST_GAPS = 10


def label_regimes(sample: Sample, loads: Sequence[float]) -> np.ndarray:
    """A regime for each gap: 0 if quiet, and higher if it swamps even a quicker server."""
    labels = np.zeros(sample.gaps.size, dtype=np.int64)
    for regime, load in enumerate(sorted(loads, reverse=True), start=1):
        labels[_surges(sample.backlogs(load))] = regime
    return _numbered(labels)


def label_depths(sample: Sample, count: int) -> np.ndarray:
    """A regime for each gap, by how far the arrivals before it are ahead of their mean rate.

    In scheduled or paced traffic a lead is soon paid back by longer gaps. These regimes let a
    chain learn that.
    """
    leads = np.roll(sample.backlogs(_NEARLY_FULL) + sample.sizes, 1)
    return _numbered(np.searchsorted(np.quantile(leads, np.arange(1, count) / count), leads))


def label_stages(sample: Sample, count: int) -> np.ndarray:
    """A regime for each gap: the trace cut into consecutive stages, passed in turn.

    A surge that one regime holds lasts a geometric time, which makes the 99th percentile of the
    wait at least 4.6 times its mean. A surge of several stages has a steadier size, as Erlang's
    method of stages has it, and can follow a trace whose longest waits are not far above the rest.
    """
    progress = np.cumsum(sample.sizes + sample.gaps)
    stages = (count * progress / progress[-1]).astype(np.int64).clip(max=count - 1)
    return np.unique(stages, return_inverse=True)[1]


def _numbered(labels: np.ndarray) -> np.ndarray:
    """Labels from 0 up, without the regimes that are too small to estimate."""
    labels[np.bincount(labels)[labels] < _FEWEST_GAPS] = np.bincount(labels).argmax()
    return np.unique(labels, return_inverse=True)[1]


def _surges(backlogs: np.ndarray) -> np.ndarray:
    """Marks the climb to the peak in those busy periods that hold half of all the waiting."""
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
