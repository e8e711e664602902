"""A trace as the fitter sees it."""

import numpy as np

from bmapq.traces.lindley import replay_waits

_BINS_PER_E = 25


class Sample:
    """Arrival times and service times on the fitter's clock, and the gaps in a histogram.

    ``gaps[i]`` ends with a batch of ``sizes[i]``. The first batch is given a gap of average length.
    Gaps below ``shortest`` count as that long. They are too short to matter to a queue, and
    phases quick enough for them would make the model slow to solve.
    """

    def __init__(
        self, times: np.ndarray, services: np.ndarray | None, *, lightest_load: float = 0.1
    ) -> None:
        epochs, self._starts, self.sizes = np.unique(times, return_index=True, return_counts=True)
        gaps = np.diff(epochs)
        self.mean_gap = float(gaps.mean() / self.sizes.mean())
        self.times = (times - times[0]) / self.mean_gap
        self.services = 1.0 if services is None else services / services.mean()
        self.gaps = np.concatenate([[gaps.mean()], gaps]) / self.mean_gap
        self.shortest = max(min(lightest_load, float(np.median(self.gaps))) / 10, 1e-5)
        clipped = np.maximum(self.gaps, self.shortest)
        self.bins = np.unique(np.round(_BINS_PER_E * np.log(clipped)), return_inverse=True)[1]
        self.bin_gaps = np.bincount(self.bins, clipped) / np.bincount(self.bins)

    def waits(self, load: float) -> np.ndarray:
        return replay_waits(self.times, load * self.services)

    def backlogs(self, load: float) -> np.ndarray:
        """The work that the batch at the end of each gap finds."""
        return self.waits(load)[self._starts]
