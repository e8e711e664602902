"""Laws made of atoms: a fixed time, and a list of samples."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmapq.model import checks
from bmapq.model.errors import InputError
from bmapq.model.flow import Flow
from bmapq.model.laws.atoms import Atoms
from bmapq.model.laws.doubling import doublings, exponential
from bmapq.model.laws.measure import Measure
from bmapq.model.laws.measured import MeasuredLaw
from bmapq.model.laws.poisson import mix_poisson

MOST_SAMPLES = 10_000_000


class AtomicLaw(MeasuredLaw):
    """A law on finitely many times."""

    @property
    @abstractmethod
    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        """The times, in rising order, and their probabilities."""

    @property
    def breakpoints(self) -> tuple[float, ...]:
        times = self.atoms[0]
        return checks.frozen(times[times > 0])

    @property
    def mass_at_zero(self) -> float:
        times, masses = self.atoms
        return float(masses[0]) if times[0] == 0 else 0.0

    def _moment(self, order: int) -> float:
        times, masses = self.atoms
        return float(masses @ times**order)

    @property
    def point_masses(self) -> Atoms:
        return Atoms(*self.atoms)

    @property
    def longest(self) -> float:
        return float(self.atoms[0][-1])

    def _horizon(self, floor: float, degree: int) -> float:
        return self.longest

    def _weights(self, rate: float, count: int, discounts: np.ndarray) -> np.ndarray:
        return mix_poisson(*self.atoms, rate, count, discounts)

    def _weights_time(self, count: int) -> float:
        return 60 + len(self.atoms[0]) * count / 25

    def _measure(self, floor: float, degree: int) -> Measure:
        times, masses = self.atoms
        span = float(times[-1]) or 1.0
        return Measure(0.0, span, times / span, masses)

    def _product_count(self, flow: Flow) -> float:
        times = self.atoms[0]
        return 12 + len(times) * doublings(flow, times[-1])


@dataclass(frozen=True)
class Deterministic(AtomicLaw):
    """A fixed time.

    Parameters
    ----------
    mean : float or str
        The time. Wherever a law is expected, the time alone means the same.

    Examples
    --------
    >>> Deterministic("10min").mean
    600.0
    """

    mean: float
    kind = "deterministic"
    bare = False
    """Whether a time stood for this law, as in keep_alive="10min"; it is then saved so."""

    def __post_init__(self) -> None:
        checks.store(self, mean=checks.time("mean", self.mean, checks.non_negative), scv=0.0)

    @cached_property
    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array([self.mean]), np.ones(1)

    def _expect_by_products(self, flow: Flow) -> np.ndarray:
        return exponential(flow, self.mean)


@dataclass(frozen=True, repr=False)
class Empirical(AtomicLaw):
    """One of `samples`, each as likely as the others.

    Parameters
    ----------
    samples : sequence of float
        Measured times; up to ten million.

    Examples
    --------
    >>> Empirical([1, 2, 6]).mean
    3.0
    """

    samples: tuple[float, ...]
    kind = "empirical"

    def __post_init__(self) -> None:
        samples = checks.measured_vector("samples", self.samples, "time")
        if len(samples) > MOST_SAMPLES:
            raise InputError(f"has more than the limit of {MOST_SAMPLES:,} entries", "samples")
        checks.store(self, samples=samples, mean=float(np.mean(samples)))
        self._store_spread()

    def __repr__(self) -> str:
        if len(self.samples) <= 20:
            return f"Empirical(samples={self.samples})"
        return f"Empirical(<{len(self.samples):,} samples with mean {self.mean:.6g}>)"

    @cached_property
    def atoms(self) -> tuple[np.ndarray, np.ndarray]:
        times, counts = np.unique(self.samples, return_counts=True)
        return checks.read_only(times), checks.read_only(counts / len(self.samples))
