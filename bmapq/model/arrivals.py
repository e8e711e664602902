"""Arrival processes. Every one is a batch Markovian arrival process, D = [D0, D1, ...]."""

import reprlib
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bmapq.model import checks
from bmapq.model.errors import InputError
from bmapq.model.laws.base import Law
from bmapq.model.laws.gamma import GammaLaw
from bmapq.model.laws.phase_type import MOST_PHASES, PhaseTypeLaw
from bmapq.model.markov import stationary_vector

LARGEST_BATCH = 10_000
MOST_ENTRIES = 10_000_000


class Arrivals:
    """A BMAP: Dk[i, j] is the rate of moving from phase i to j with a batch of k customers."""

    kind: ClassVar[str]
    matrices: np.ndarray
    """D0, ..., DK, read-only, with shape (K + 1, phases, phases) and K >= 1."""
    stationary: np.ndarray
    """The stationary distribution of the phase."""
    mean_rate: float
    """Customers per unit time, in the long run."""

    @property
    def phases(self) -> int:
        return self.matrices.shape[1]

    def _store_matrices(self, key: str, matrices: np.ndarray) -> None:
        """Keep the rates, with D0's diagonal set to balance them."""
        count = len(matrices)
        while count > 2 and not matrices[count - 1].any():
            count -= 1
        matrices = matrices[:count].copy()
        diagonal = matrices[0].reshape(-1)[:: matrices.shape[1] + 1]
        diagonal[:] = 0
        np.negative(matrices.sum(axis=(0, 2)), out=diagonal)
        stationary = stationary_vector(matrices.sum(axis=0))
        if stationary is None:
            raise InputError(
                "the phases fall into groups that never reach each other, so the arrival rate "
                "depends on the start; add a rate between the groups",
                key,
            )
        rate = float(np.arange(len(matrices)) @ matrices.sum(axis=2) @ stationary)
        checks.store(self, matrices=checks.read_only(matrices), mean_rate=rate)
        checks.store(self, stationary=checks.read_only(stationary))


def as_arrivals(value: Any, key: str) -> Arrivals:
    if not isinstance(value, Arrivals):
        found = reprlib.repr(value)
        raise InputError(f"must be an arrival process, such as Poisson(rate=1), not {found}", key)
    return value


def blank_matrices(key: str, largest_batch: int, phases: int) -> np.ndarray:
    """Zero matrices D0, ..., DK, if the limits allow that many."""
    if phases > MOST_PHASES:
        raise InputError(f"gives {phases:,} phases, past the limit of {MOST_PHASES}", key)
    if largest_batch > LARGEST_BATCH:
        raise InputError(f"gives batches past the limit of {LARGEST_BATCH:,}", key)
    if (largest_batch + 1) * phases**2 > MOST_ENTRIES:
        raise InputError(f"gives matrices past the limit of {MOST_ENTRIES:,} entries in all", key)
    return np.zeros((max(largest_batch, 1) + 1, phases, phases))


@dataclass(frozen=True)
class Poisson(Arrivals):
    """Single customers at a constant `rate`.

    Parameters
    ----------
    rate : float or str
        Customers per unit time, such as 10 or "600/min".

    Examples
    --------
    >>> Poisson("600/min").mean_rate
    10.0
    """

    rate: float
    kind = "poisson"

    def __post_init__(self) -> None:
        checks.store(self, rate=checks.rate("rate", self.rate))
        self._store_matrices("rate", np.array([[[0.0]], [[self.rate]]]))


@dataclass(frozen=True)
class MMPP(Arrivals):
    """Poisson at `rates[i]` while the Markov chain with this `generator` is in phase i.

    Parameters
    ----------
    generator : square matrix
        Rates of moving between the phases; each row sums to 0.
    rates : sequence of float or str
        The arrival rate in each phase.

    Examples
    --------
    >>> MMPP([[-1, 1], [1, -1]], rates=[3, 1]).mean_rate
    2.0
    """

    generator: tuple[tuple[float, ...], ...]
    rates: tuple[float, ...]
    kind = "mmpp"

    def __post_init__(self) -> None:
        generator = checks.array("generator", self.generator, 2)
        rates = checks.measured_vector("rates", self.rates, "rate")
        checks.same_length("rates", rates, len(generator), "row of the generator")
        matrices = blank_matrices("generator", 1, len(generator))
        matrices[0], matrices[1] = checks.off_diagonal_rates("generator", generator), np.diag(rates)
        checks.balance_diagonal("generator", generator, matrices[0].sum(axis=1))
        checks.store(self, generator=checks.frozen(generator), rates=rates)
        self._store_matrices("generator", matrices)


@dataclass(frozen=True)
class Bursty(Arrivals):
    """Traffic that alternates between calm (phase 0) and bursts (phase 1): a two-phase MMPP.

    Parameters
    ----------
    rate : float or str
        Customers per unit time in the long run, bursts included.
    peak : float
        The rate in a burst, as a multiple of `rate`.
    burst : float or str
        The mean length of a burst.
    share : float
        The fraction of the time that bursts fill.

    Examples
    --------
    >>> traffic = Bursty(rate="600/min", peak=3, burst="5s", share=0.2)
    >>> traffic.matrices[1].diagonal().round(9).tolist()
    [5.0, 30.0]
    """

    rate: float
    peak: float
    burst: float
    share: float
    kind = "bursty"

    def __post_init__(self) -> None:
        rate, burst = checks.rate("rate", self.rate), checks.time("burst", self.burst)
        peak, share = checks.non_negative("peak", self.peak), checks.positive("share", self.share)
        if peak < 1:
            raise InputError(f"is a multiple of the rate, so at least 1, not {peak:g}", "peak")
        if share >= 1:
            raise InputError(f"is a fraction of the time, such as 0.1, not {share:g}", "share")
        if peak * share > 1 + checks.FLOAT_ROUNDING:
            raise InputError(
                f"bursts at {peak:g} times the rate for {share:g} of the time would alone exceed "
                f"the rate; lower the share to {1 / peak:.3g} or less, or lower the peak",
                "share",
            )
        checks.store(self, rate=rate, peak=peak, burst=burst, share=share)
        calm = rate * max(0.0, 1 - peak * share) / (1 - share)
        switches = [[0, share / (1 - share) / burst], [1 / burst, 0]]
        self._store_matrices("burst", np.array([switches, np.diag([calm, peak * rate])]))


@dataclass(frozen=True)
class BMAP(Arrivals):
    """The general process: `D[k]` brings a batch of k, and the rows of their sum add to zero.

    Parameters
    ----------
    D : sequence of square matrices
        D0, D1, ..., DK.

    Examples
    --------
    >>> BMAP([[[-1]], [[0.5]], [[0.5]]]).mean_rate
    1.5
    """

    D: tuple[tuple[tuple[float, ...], ...], ...]
    kind = "bmap"

    def __post_init__(self) -> None:
        given = checks.array("D", self.D, 3)
        if len(given) < 2:
            raise InputError("needs at least D0 and D1", "D")
        matrices = blank_matrices("D", len(given) - 1, given.shape[1])
        matrices[0] = checks.off_diagonal_rates("D[0]", given[0])
        for size in range(1, len(given)):
            matrices[size] = checks.rates(f"D[{size}]", given[size])
        checks.balance_diagonal("D", given[0], matrices.sum(axis=(0, 2)))
        checks.store(self, D=checks.frozen(given))
        self._store_matrices("D", matrices)


@dataclass(frozen=True)
class IPP(Arrivals):
    """Equal on-off sources, each Poisson at `rate` while on. The phase counts those that are on.

    Parameters
    ----------
    rate : float or str
        Of one source while it is on.
    mean_on, mean_off : float or str
        The mean lengths of the exponential on and off periods.
    sources : int
        How many independent sources there are.

    Examples
    --------
    >>> IPP(rate=2, mean_on=1, mean_off=1, sources=4).phases
    5
    """

    rate: float
    mean_on: float
    mean_off: float
    sources: int = 1
    kind = "ipp"

    def __post_init__(self) -> None:
        checks.store(
            self,
            rate=checks.rate("rate", self.rate),
            mean_on=checks.time("mean_on", self.mean_on),
            mean_off=checks.time("mean_off", self.mean_off),
            sources=checks.whole("sources", self.sources, 1, MOST_PHASES - 1),
        )
        on = np.arange(self.sources + 1.0)
        switches = np.diag(on[:0:-1] / self.mean_off, 1) + np.diag(on[1:] / self.mean_on, -1)
        self._store_matrices("sources", np.array([switches, np.diag(self.rate * on)]))


@dataclass(frozen=True)
class Renewal(Arrivals):
    """Independent gaps with an exponential, Erlang, hyperexponential or phase-type law.

    Parameters
    ----------
    gap : law
        The time between two arrivals.

    Examples
    --------
    >>> from bmapq import Erlang
    >>> Renewal(Erlang(phases=2, mean=0.5)).mean_rate
    2.0
    """

    gap: Law
    kind = "renewal"

    def __post_init__(self) -> None:
        gap = self.gap
        if isinstance(gap, PhaseTypeLaw):
            matrices = blank_matrices("gap", 1, len(gap.exit_rates))
            alpha, matrices[0] = gap.representation
            matrices[1] = np.outer(gap.exit_rates, alpha)
        elif isinstance(gap, GammaLaw) and gap.shape.is_integer():
            matrices = blank_matrices("gap", 1, int(gap.shape))
            matrices[0] = np.eye(int(gap.shape), k=1) * (gap.shape / gap.mean)
            matrices[1, -1, 0] = gap.shape / gap.mean
        else:
            raise InputError("must be exponential, erlang, hyperexponential or phase-type", "gap")
        self._store_matrices("gap", matrices)
