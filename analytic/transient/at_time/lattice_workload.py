"""The workload's distribution at time t, when every service lasts a whole number of slots.

V(t) then has atoms that move with t, and a double inversion would smear them. Instead, let z(t)
count the services begun by t, by level and phase at t as if they never ended. Then
Z(a) = z(t - a) exp(Q a) counts those of age a or more, and z jumps only where the level does. With
S the work of those waiting, a service of length X leaves V <= x if X + S - x <= age < X.
"""

import numpy as np

from bmapq.analytic.inversion.landmarks import SNAP, lattice_step
from bmapq.analytic.transient.limits import MOST_ENTRIES, require
from bmapq.analytic.transient.statistics import Estimate, inverse_for
from bmapq.analytic.transient.transforms.level_by_level import LevelByLevel
from bmapq.model import Law
from bmapq.model.laws.poisson import poisson_bound, poisson_pmf

_FINEST_SLOT = 2000
_NOISE = 1e-13


def slot_of(law: Law) -> float | None:
    """The length of which every duration is a multiple, if there is one that is not too short."""
    slot = lattice_step(law.breakpoints)
    if slot is None or law.mean > _FINEST_SLOT * slot:
        return None
    steady, turned = law.transform(1 / law.mean + np.array([0, 2j * np.pi / slot]))
    return slot if abs(turned - steady) < 1e-10 else None


class LatticeWorkload:
    """P(V(t) <= x) for t up to `latest`. Beyond `largest`, it is that at `largest`."""

    def __init__(self, method: LevelByLevel, slot: float, latest: float, largest: float) -> None:
        self._method, self._chain = method, method.powers.chain
        self._slot, self._largest = slot, largest
        most = int(largest / slot) + 2
        self._lengths = self._slot_pmf(most + int(latest / slot) + 2)
        # sums[n, k] is the chance that n services take k slots, for as long as it matters.
        sums = [np.eye(1, most)[0]]
        while len(sums) < method.powers.counting.blocks and sums[-1].sum() > _NOISE:
            require(len(sums) * len(self._lengths), MOST_ENTRIES / 10, "numbers in one table")
            sums.append(_convolved(sums[-1], self._lengths[:most])[:most])
        self._sums = np.array(sums)
        self._inverse = inverse_for(
            method.queue, method.meter, self._transform, method.at_once, growth=1
        )

    def _slot_pmf(self, count: int) -> np.ndarray:
        """The law of a service in slots, from its transform on a circle."""
        size = 8 * count
        require(size, MOST_ENTRIES / 10, "numbers in one table")
        damping = 36 / size
        s = (damping + 2j * np.pi * np.arange(size // 2 + 1) / size) / self._slot
        damped = np.fft.irfft(self._chain.queue.service_at(1).transform(s), size)[:count]
        pmf = damped * np.exp(damping * np.arange(count))
        return np.trim_zeros(np.where(pmf > _NOISE, pmf, 0), "b") if pmf.max() > _NOISE else 0 * pmf

    def _transform(self, s: np.ndarray) -> np.ndarray:
        """By level: z in each phase, and then the probability that no service is going on."""
        now, levels = self._method(s), len(self._sums)
        endless, _ = now.matrices.generator.repeat_below(now.starts["service"], levels, 0.0)
        both = np.concatenate([now.by_level(endless), now.off_duty[:, None]], axis=1)
        return both[:levels].transpose(2, 0, 1)

    def cdf(self, time: float, points: np.ndarray) -> Estimate:
        """The values and their errors, each as a column."""
        found = np.array([self._at(time, min(x, self._largest)) for x in points])
        return found[:, :1], found[:, 1:]

    def _at(self, time: float, x: float) -> tuple[float, float]:
        slot, lengths = self._slot, self._lengths
        whole = int(x / slot * (1 + SNAP))
        fitting = self._sums[:, : whole + 1]
        waiting = np.vstack([0 * fitting[:1], fitting[:-1]])
        # The weights, by level, of Z at the youngest ages that will do, and at the services' ends.
        totals = _convolved(waiting, lengths)
        weights = np.hstack(
            [
                totals[:, : whole + 1].sum(axis=1, keepdims=True),
                totals[:, whole + 1 :],
                -np.outer(waiting.sum(axis=1), lengths),
            ]
        )
        youngest = slot * np.arange(whole + 1, totals.shape[1]) - max(x, slot * whole)
        ages = np.concatenate([[0], youngest, slot * np.arange(len(lengths))])
        used = (ages <= time + SNAP * (time + x)) & (np.abs(weights).max(axis=0) > _NOISE)
        used[0] = True
        ages, weights = ages[used], weights[:, used]
        began = np.where(time - ages > SNAP * (time + x), time - ages, 0.0)
        values, errors = self._inverse(np.append(time, began[1:]))
        aged = self._aged(np.stack([values, errors], axis=-1)[:, :, :-1], ages)
        idle = fitting.sum(axis=1)
        return (
            idle @ values[0, :, -1] + (weights * aged[..., 0]).sum(),
            idle @ errors[0, :, -1] + (np.abs(weights) * aged[..., 1]).sum(),
        )

    def _aged(self, masses: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """masses[a] exp(Q ages[a]), summed over the phases, with the level as first axis."""
        means = self._chain.rate * ages
        count = int(poisson_bound(means.max(), 1e-15))
        by_level = np.ascontiguousarray(masses.transpose(1, 2, 0, 3))
        total = np.zeros_like(by_level[:, 0])
        for block, later in self._chain.powers(by_level, count, 0, len(by_level)):
            chances = poisson_pmf(means, np.arange(block.start, block.stop))
            total += np.einsum("aj,jnac->nac", chances, later.sum(axis=2))
        return total


def _convolved(rows: np.ndarray, other: np.ndarray) -> np.ndarray:
    length = rows.shape[-1] + len(other) - 1
    size = 1 << length.bit_length()
    return np.fft.irfft(np.fft.rfft(rows, size) * np.fft.rfft(other, size), size)[..., :length]
