"""Laws built from other laws: mixtures, sums, and sums of a random number of terms."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from bmapq.model import checks
from bmapq.model.errors import InputError
from bmapq.model.flow import Flow
from bmapq.model.laws.atoms import Atoms
from bmapq.model.laws.base import Law
from bmapq.model.laws.from_scipy import as_law

MOST_PARTS = 1000
DEEPEST_NESTING = 8
_MOST_ATOMS, _MOST_REPEATS = 10_000, 64


class CompoundLaw(Law):
    """A law that combines `parts`."""

    parts: tuple[Law, ...]
    """The laws that can be drawn from."""

    def _store_parts(self, key: str, parts: tuple[Law, ...], mean: float) -> None:
        depth = 1 + max((getattr(part, "_depth", 0) for part in parts), default=0)
        if depth > DEEPEST_NESTING:
            raise InputError(f"nests laws past the limit of {DEEPEST_NESTING} deep", key)
        checks.store(self, parts=parts, mean=mean, _depth=depth)
        self._store_spread()

    @property
    def tail_index(self) -> float:
        return min((part.tail_index for part in self.parts), default=math.inf)

    @property
    def breakpoints(self) -> tuple[float, ...]:
        return tuple(sorted({time for part in self.parts for time in part.breakpoints}))

    @property
    def mass_at_zero(self) -> float:
        return float(self._combine([np.array([[part.mass_at_zero]]) for part in self.parts])[0, 0])

    def _moment(self, order: int) -> float:
        return math.factorial(order) * float(self._moment_series(order + 1)[0, order])

    def _weights(self, rate: float, count: int, discounts: np.ndarray) -> np.ndarray:
        return self._combine([part._weights(rate, count, discounts) for part in self.parts])

    def _moment_series(self, count: int) -> np.ndarray:
        """E X^k / k! for k < count, which combine just as mixed-Poisson weights do."""
        return self._combine(
            [
                part._moment_series(count)
                if isinstance(part, CompoundLaw)
                else np.array([[part.moment(k) / math.factorial(k) for k in range(count)]])
                for part in self.parts
            ]
        )

    def _combine(self, series: list[np.ndarray]) -> np.ndarray:
        """The power series of the whole from those of the parts, each along its last axis."""
        raise NotImplementedError

    def _product_count(self, flow: Flow) -> float:
        return sum(min(p._product_count(flow), p._series_cost(flow)) + 1 for p in self.parts)

    def _weights_time(self, count: int) -> float:
        return sum(part._weights_time(count) + count * count / 3000 for part in self.parts)


def _laws(values: object) -> tuple[Law, ...]:
    return tuple(as_law(law, "laws") for law in checks.members("laws", values, MOST_PARTS))


def _either(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The complement of a product, from those of its factors."""
    return first + second - first * second


def _convolve(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    count = left.shape[1]
    return np.array([np.convolve(a, b)[:count] for a, b in zip(left, right, strict=True)])


@dataclass(frozen=True)
class Mixture(CompoundLaw):
    """A draw from `laws[i]`, with probability `probabilities[i]`.

    Parameters
    ----------
    probabilities : sequence of float
        Of each part.
    laws : sequence of law
        The parts.

    Examples
    --------
    >>> Mixture([0.75, 0.25], ["1s", "5s"]).mean
    2.0
    """

    probabilities: tuple[float, ...]
    laws: tuple[Law, ...]
    kind = "mixture"

    def __post_init__(self) -> None:
        chances, laws = checks.probabilities("probabilities", self.probabilities), _laws(self.laws)
        checks.same_length("laws", laws, len(chances), "probability")
        checks.store(self, probabilities=chances, laws=laws)
        used = tuple(law for chance, law in zip(chances, laws, strict=True) if chance)
        self._store_parts("laws", used, float(np.dot(chances, [law.mean for law in laws])))

    def _combine(self, series: list[np.ndarray]) -> np.ndarray:
        return np.tensordot([chance for chance in self.probabilities if chance], series, 1)

    def _complement(self, s: np.ndarray) -> np.ndarray:
        return self._combine([part._complement(s) for part in self.parts])

    @property
    def point_masses(self) -> Atoms:
        pairs = zip(self.probabilities, self.laws, strict=True)
        return sum((law.point_masses.scaled(chance) for chance, law in pairs), Atoms())

    @property
    def longest(self) -> float:
        return max(part.longest for part in self.parts)

    def _horizon(self, floor: float, degree: int) -> float:
        return max(part._horizon(floor, degree) for part in self.parts)

    def _expect_by_products(self, flow: Flow) -> np.ndarray:
        return self._combine([part.expect(flow) for part in self.parts])


@dataclass(frozen=True)
class Sum(CompoundLaw):
    """The sum of one independent draw from each of `laws`.

    Parameters
    ----------
    laws : sequence of law
        The independent steps.

    Examples
    --------
    >>> from bmapq import Exponential
    >>> Sum(["1s", Exponential("2s")]).mean
    3.0
    """

    laws: tuple[Law, ...]
    kind = "sum"

    def __post_init__(self) -> None:
        checks.store(self, laws=_laws(self.laws))
        self._store_parts("laws", self.laws, sum(law.mean for law in self.laws))

    def _combine(self, series: list[np.ndarray]) -> np.ndarray:
        return functools.reduce(_convolve, series)

    def _complement(self, s: np.ndarray) -> np.ndarray:
        return functools.reduce(_either, (part._complement(s) for part in self.parts))

    @property
    def point_masses(self) -> Atoms:
        total = self.parts[0].point_masses
        for part in self.parts[1:]:
            total = total.then(part.point_masses).heaviest(_MOST_ATOMS)
        return total

    @property
    def longest(self) -> float:
        return sum(part.longest for part in self.parts)

    def _horizon(self, floor: float, degree: int) -> float:
        return sum(part._horizon(floor, degree) for part in self.parts)

    def _expect_by_products(self, flow: Flow) -> np.ndarray:
        return functools.reduce(flow.product, (part.expect(flow) for part in self.parts))


@dataclass(frozen=True)
class RandomSum(CompoundLaw):
    """The sum of a random number of independent draws from `law`.

    First come k terms, with probability `counts[k]`. Then, with probability `repeat`, comes one
    more, again and again. The transform is P(f(s)), as in section 4.2 of Ferrandiz, "The
    BMAP/GI/1 queue with server set-up times and server vacations".

    Parameters
    ----------
    law : law
        Of one term.
    counts : sequence of float
        `counts[k]` is the probability of k terms to begin with.
    repeat : float
        The probability, each time, of one term more.

    Examples
    --------
    >>> RandomSum("1s", repeat=0.5).mean
    2.0
    """

    law: Law
    counts: tuple[float, ...] = (0.0, 1.0)
    repeat: float = 0.0
    kind = "random-sum"

    def __post_init__(self) -> None:
        counts = checks.members("counts", checks.probabilities("counts", self.counts), MOST_PARTS)
        repeat = checks.between("repeat", self.repeat, 0, 0.9999)
        checks.store(self, law=as_law(self.law, "law"), counts=counts, repeat=repeat)
        terms = float(np.dot(counts, range(len(counts)))) + repeat / (1 - repeat)
        if not terms:
            raise InputError("never gives a term; give a count above 0 some probability", "counts")
        self._store_parts("law", (self.law,), terms * self.law.mean)

    def _combine(self, series: list[np.ndarray]) -> np.ndarray:
        (term,) = series
        total = np.zeros_like(term)
        for chance in reversed(self.counts):
            total = _convolve(total, term)
            total[:, 0] += chance
        if self.repeat:  # Divide by (1 - p f) / (1 - p), one coefficient at a time.
            scale = 1 / (1 - self.repeat * term[:, 0])
            for j in range(term.shape[1]):
                earlier = np.einsum("sj,sj->s", total[:, :j], term[:, j:0:-1])
                total[:, j] = ((1 - self.repeat) * total[:, j] + self.repeat * earlier) * scale
        return total

    def _complement(self, s: np.ndarray) -> np.ndarray:
        term = self.law._complement(s)
        total, of_count = 0 * term, 0 * term
        for chance in self.counts:
            total, of_count = total + chance * of_count, _either(of_count, term)
        return _either(total, self.repeat * term / (1 - self.repeat + self.repeat * term))

    def _weights_time(self, count: int) -> float:
        products = len(self.counts) * count * count / 3000 + (8 * count if self.repeat else 0)
        return self.law._weights_time(count) + products

    @property
    def point_masses(self) -> Atoms:
        more = (1 - self.repeat) * self.repeat ** np.arange(_MOST_REPEATS)
        return self.law.point_masses.repeated(np.convolve(self.counts, more), _MOST_ATOMS)

    @property
    def longest(self) -> float:
        return math.inf if self.repeat else (len(self.counts) - 1) * self.law.longest

    def _horizon(self, floor: float, degree: int) -> float:
        """The most terms, each at its longest; or Bernstein's bound, if that is less."""
        depth = 5 * degree - math.log(floor)
        terms = len(self.counts) - 1 + (depth / -math.log(self.repeat) if self.repeat else 0)
        terms = math.ceil(terms)
        longest = self.law._horizon(max(floor / terms, 1e-320), degree)
        deviation = math.sqrt(2 * terms * depth * self.law.moment(2))
        return min(terms * longest, terms * self.law.mean + deviation + longest * depth)

    def _expect_by_products(self, flow: Flow) -> np.ndarray:
        term, identity = self.law.expect(flow), flow.identity()
        total = self.counts[-1] * identity
        for chance in reversed(self.counts[:-1]):
            total = flow.product(term, total) + chance * identity
        return flow.product(total, flow.geometric(term, self.repeat)) if self.repeat else total

    def _product_count(self, flow: Flow) -> float:
        return super()._product_count(flow) + len(self.counts) + (20 if self.repeat else 0)
