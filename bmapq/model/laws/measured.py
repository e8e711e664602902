"""The base of laws that are known through their atoms or their density."""

import math
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np

from bmapq.model.errors import NoAnswerError
from bmapq.model.flow import DEFAULT_FLOOR, Flow
from bmapq.model.laws.base import Law
from bmapq.model.laws.doubling import average, doublings
from bmapq.model.laws.measure import Measure
from bmapq.model.laws.panels import fit_density
from bmapq.model.laws.quadrature import ORDER

_LONGEST = 64
"""A tail is followed to 2^64 means; what lies beyond becomes one atom with the same moment."""


class MeasuredLaw(Law):
    """A law that integrates by its `Measure`."""

    @abstractmethod
    def _measure(self, floor: float, degree: int) -> Measure:
        """The law, short of a tail that holds less than `floor` of E X^degree."""

    def _weights(self, rate: float, count: int, discounts: np.ndarray) -> np.ndarray:
        if rate + discounts.real.min(initial=0) < -1e-12 / self.mean and self._unbounded:
            raise NoAnswerError(f"the transform of a {self.kind} law needs Re s >= 0")
        if not rate:
            return self._measure(DEFAULT_FLOOR, 0).transform(discounts)[:, None] * np.eye(1, count)
        if len(discounts) > 1 or discounts.any() or np.iscomplexobj(discounts):
            return self._measure(1e-300, 0).poisson_weights(rate, count, discounts)
        kept = self._plain_weights
        if rate not in kept or kept[rate].shape[1] < count:
            if len(kept) > 8:
                kept.clear()
            kept[rate] = self._measure(1e-300, 0).poisson_weights(rate, count, np.zeros(1))
        return kept[rate][: len(discounts), :count].copy()

    @cached_property
    def _plain_weights(self) -> dict[float, np.ndarray]:
        """The longest undiscounted weights so far, by rate."""
        return {}

    def _weights_time(self, count: int) -> float:
        return 1500 + 5 * count

    def _complement(self, s: np.ndarray) -> np.ndarray:
        return self._measure(DEFAULT_FLOOR, 0).transform(s, complement=True)

    @property
    def _unbounded(self) -> bool:
        return False

    def _expect_by_products(self, flow: Flow) -> np.ndarray:
        return average(self._measure(flow.floor, self._finite_degree(flow.degree)), flow)

    def _product_count(self, flow: Flow) -> float:
        longest = self._horizon(flow.floor, self._finite_degree(flow.degree))
        return ORDER * (5 + doublings(flow, min(longest, 2.0**_LONGEST * self.mean)))


class DensityLaw(MeasuredLaw):
    """A law with a density on an interval."""

    @property
    def _support(self) -> tuple[float, float]:
        return 0.0, math.inf

    @abstractmethod
    def _density(self, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def _survival(self, x: np.ndarray) -> np.ndarray: ...

    def _cdf(self, x: np.ndarray) -> np.ndarray:
        return 1 - self._survival(x)

    @property
    def breakpoints(self) -> tuple[float, ...]:
        return tuple(end for end in self._support if 0 < end < math.inf)

    @property
    def longest(self) -> float:
        return self._support[1]

    @property
    def _unbounded(self) -> bool:
        return self.longest == math.inf

    @staticmethod
    def _tail_ratios() -> np.ndarray:
        return np.exp2(np.arange(1, 4 * _LONGEST + 1) / 4)

    @cached_property
    def _tail_table(self) -> tuple[np.ndarray, np.ndarray]:
        """Times in units of the mean, and the logarithm of the probability of exceeding each."""
        ratios = self._tail_ratios()
        with np.errstate(all="ignore"):
            return ratios, np.log(np.maximum(self._survival(self.mean * ratios), 0))

    def _horizon(self, floor: float, degree: int) -> float:
        if not self._unbounded:
            return self._support[1]
        ratios, log_survival = self._tail_table
        heavy = np.flatnonzero(log_survival + degree * np.log(ratios) > math.log(floor) - 3)
        first_light = heavy[-1] + 1 if heavy.size else 0
        return self.mean * float(ratios[first_light]) if first_light < len(ratios) else math.inf

    @cached_property
    def _measures(self) -> dict[tuple[float, int], Measure]:
        return {}

    def _measure(self, floor: float, degree: int) -> Measure:
        if (floor, degree) not in self._measures:
            self._measures[floor, degree] = self._fit(floor, degree)
        return self._measures[floor, degree]

    def _fit(self, floor: float, degree: int) -> Measure:
        horizon = self._horizon(floor, degree)
        low, high = self._support[0], min(horizon, 2.0**_LONGEST * self.mean)
        measure, mass = fit_density(self._density, self._cdf, low, high, self.mean, floor)
        if not abs(mass - 1) < 1e-10:
            raise NoAnswerError(f"the density of the {self.kind} law integrates to {mass:.12g}")
        measure = replace(measure, densities=measure.densities / mass, masses=measure.masses / mass)
        if horizon < math.inf or not degree:
            return measure
        points, masses = measure.nodes(np.arange(len(measure.starts)))
        found = masses @ ((low + measure.span * points) / high) ** degree
        beyond = self.moment(degree) / high**degree - found
        if beyond < 1e-15 * found:
            return measure
        atoms, masses = np.append(measure.atoms, 1.0), np.append(measure.masses, beyond)
        return replace(measure, atoms=atoms, masses=masses)
