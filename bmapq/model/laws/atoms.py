"""The point masses of a duration, and of mixtures and sums of durations."""

from dataclasses import dataclass, field

import numpy as np

_NEGLIGIBLE = 1e-16
_MOST_PAIRS = 1_000_000
_SAME_TIME = 1e-13


@dataclass(frozen=True)
class Atoms:
    """Masses at rising times. Light atoms may be missing, but none is invented or too heavy."""

    times: np.ndarray = field(default_factory=lambda: np.empty(0))
    masses: np.ndarray = field(default_factory=lambda: np.empty(0))

    @classmethod
    def at_zero(cls, mass: float = 1.0) -> "Atoms":
        return _merged(np.zeros(1), np.array([mass]))

    def __len__(self) -> int:
        return len(self.times)

    def __add__(self, other: "Atoms") -> "Atoms":
        return _merged(np.append(self.times, other.times), np.append(self.masses, other.masses))

    def scaled(self, factor: float) -> "Atoms":
        return Atoms(self.times, factor * self.masses)

    def then(self, other: "Atoms") -> "Atoms":
        """The atoms of the sum of two independent durations."""
        few, many = sorted((self, other), key=len)
        few = few.heaviest(1 + _MOST_PAIRS // max(1, len(many)))
        sums, masses = np.add.outer(few.times, many.times), np.outer(few.masses, many.masses)
        return _merged(sums.ravel(), masses.ravel())

    def heaviest(self, count: int) -> "Atoms":
        if len(self) <= count:
            return self
        kept = np.sort(np.argsort(-self.masses, kind="stable")[:count])
        return Atoms(self.times[kept], self.masses[kept])

    def repeated(self, chances: np.ndarray, most: int) -> "Atoms":
        """Up to `most` atoms of a sum that has k terms with probability `chances[k]`."""
        total, power = Atoms(), Atoms.at_zero()
        for chance, later in zip(chances, np.cumsum(chances[::-1])[::-1], strict=True):
            heaviest = later * power.masses.max(initial=0)
            if heaviest <= (total.masses.min() if len(total) == most else _NEGLIGIBLE):
                break
            total = (total + power.scaled(chance)).heaviest(most)
            power = power.then(self).heaviest(most)
        return total

    def between(self, after: float, until: float) -> "Atoms":
        kept = (self.times > after) & (self.times <= until)
        return Atoms(self.times[kept], self.masses[kept])

    def beyond(self, times: np.ndarray) -> np.ndarray:
        """The mass after each time."""
        tails = np.append(np.cumsum(self.masses[::-1])[::-1], 0.0)
        return tails[np.searchsorted(self.times, times, side="right")]


def _merged(times: np.ndarray, masses: np.ndarray) -> Atoms:
    """Sums that differ by rounding alone become one atom."""
    order = np.flatnonzero(masses > _NEGLIGIBLE)
    order = order[np.argsort(times[order], kind="stable")]
    times, masses = times[order], masses[order]
    firsts = np.flatnonzero(np.diff(times, prepend=-np.inf) > _SAME_TIME * times)
    return Atoms(times[firsts], np.add.reduceat(masses, firsts))
