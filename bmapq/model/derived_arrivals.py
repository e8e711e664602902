"""Arrival processes made from others: merged, in batches, or at another rate."""

import functools
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from bmapq.model import checks
from bmapq.model.arrivals import LARGEST_BATCH, Arrivals, as_arrivals, blank_matrices
from bmapq.model.errors import BmapqWarning, InputError

BATCH_CUT = 1e-14
"""The share of the second moment that cutting an unbounded law of batch sizes may leave out."""


@dataclass(frozen=True)
class Superposition(Arrivals):
    """Independent processes merged; the last part's phase changes fastest in the joint phase.

    Parameters
    ----------
    parts : sequence of Arrivals
        The processes; their numbers of phases multiply.

    Examples
    --------
    >>> from bmapq import Poisson
    >>> Superposition([Poisson(1), Poisson(2)]).mean_rate
    3.0
    """

    parts: tuple[Arrivals, ...]
    kind = "superposition"

    def __post_init__(self) -> None:
        parts = checks.members("parts", self.parts, 1000)
        checks.store(self, parts=tuple(as_arrivals(part, "parts") for part in parts))
        merged = functools.reduce(_kronecker_sums, (part.matrices for part in self.parts))
        self._store_matrices("parts", merged)


def _kronecker_sums(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    merged = blank_matrices(
        "parts", max(len(first), len(second)) - 1, first.shape[1] * second.shape[1]
    )
    merged[: len(first)] += np.kron(first, np.eye(second.shape[1]))
    merged[: len(second)] += np.kron(np.eye(first.shape[1]), second)
    return merged


@dataclass(frozen=True)
class Batched(Arrivals):
    """Each customer of `arrivals` becomes a batch: of k, with probability `sizes[k - 1]`.

    Parameters
    ----------
    arrivals : Arrivals
        When the batches come.
    sizes : sequence of float, or a frozen discrete scipy.stats distribution
        An unbounded law, such as `scipy.stats.geom(0.5)`, is cut where the larger sizes hold
        less than 1e-14 of its second moment. A warning states the cut and its error;
        `len(sizes)` is then the cut, and `omitted` the probability beyond it.

    Examples
    --------
    >>> from bmapq import Poisson
    >>> Batched(Poisson(2), sizes=[0.5, 0.5]).mean_rate
    3.0
    """

    arrivals: Arrivals
    sizes: tuple[float, ...]
    kind = "batched"
    omitted = 0.0

    def __post_init__(self) -> None:
        single = as_arrivals(self.arrivals, "arrivals").matrices
        sizes, omitted = _cut(self.sizes) if hasattr(self.sizes, "pmf") else (self.sizes, 0.0)
        checks.store(self, sizes=checks.probabilities("sizes", sizes), omitted=omitted)
        matrices = blank_matrices("sizes", (len(single) - 1) * len(self.sizes), single.shape[1])
        total = np.ones(1)
        for rates in single:
            matrices[: len(total)] += total[:, None, None] * rates
            total = np.convolve(total, (0.0, *self.sizes))
        self._store_matrices("sizes", matrices)


def _cut(law: Any) -> tuple[np.ndarray, float]:
    """P(1), ..., P(K) of a discrete scipy law, and the probability of the sizes past K."""
    counts = np.arange(1, 4 * LARGEST_BATCH + 1)
    chances = np.asarray(law.pmf(counts))
    if law.support()[0] < 1 or law.support()[0] % 1:
        raise InputError("must be whole numbers from 1 on; shift the law, as with loc=1", "sizes")
    beyond = np.cumsum((counts**2 * chances)[::-1])[::-1]
    needed = beyond > (0 if law.support()[1] <= LARGEST_BATCH else BATCH_CUT * beyond[0])
    largest = int(np.count_nonzero(needed))
    if not 0 < largest <= LARGEST_BATCH:
        raise InputError(f"has too much weight past the limit of {LARGEST_BATCH:,}", "sizes")
    omitted = float(chances[largest:].sum())
    if omitted:
        warnings.warn(
            f"sizes: batches are cut at {largest}; larger ones have probability {omitted:.1e}, "
            f"and hold {beyond[largest] / beyond[0]:.1e} of the second moment",
            BmapqWarning,
            stacklevel=4,
        )
    return chances[:largest], omitted


@dataclass(frozen=True)
class Scaled(Arrivals):
    """`arrivals` on a faster or slower clock, so that `rate` customers come per unit time.

    Parameters
    ----------
    arrivals : Arrivals
        The process. Its bursts get shorter as its rate gets higher.
    rate : float or str
        Customers per unit time, such as 10 or "600/min".

    Examples
    --------
    >>> from bmapq import Poisson
    >>> Scaled(Poisson(1), "120/min").mean_rate
    2.0
    """

    arrivals: Arrivals
    rate: float
    kind = "scaled"

    def __post_init__(self) -> None:
        original = as_arrivals(self.arrivals, "arrivals")
        checks.store(self, rate=checks.rate("rate", self.rate, checks.positive))
        if not original.mean_rate:
            raise InputError("brings no customers, so it cannot be scaled to a rate", "arrivals")
        self._store_matrices("rate", original.matrices * (self.rate / original.mean_rate))
