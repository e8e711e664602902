"""Phase-type laws: times to absorption of a finite Markov chain."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmapq.model import checks
from bmapq.model.errors import InputError
from bmapq.model.flow import DenseFlow, Flow
from bmapq.model.laws.base import Law
from bmapq.model.laws.doubling import exponential
from bmapq.model.markov import stationary_vector

MOST_PHASES = 500


class PhaseTypeLaw(Law):
    """The time until a finite Markov chain, started by alpha and run by T, is absorbed."""

    @cached_property
    def representation(self) -> tuple[np.ndarray, np.ndarray]:
        """(alpha, T) as arrays."""
        alpha, generator = self._representation()
        return checks.read_only(alpha), checks.read_only(generator)

    def _representation(self) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError

    @cached_property
    def exit_rates(self) -> np.ndarray:
        """-T e, with what is only rounding made zero."""
        generator = self.representation[1]
        rates = -generator.sum(axis=1)
        return checks.read_only(np.where(rates > -1e-14 * generator.diagonal(), rates, 0.0))

    def _moment(self, order: int) -> float:
        """k! alpha (-T)^-k e."""
        vector, generator = self.representation
        for k in range(1, order + 1):
            vector = k * np.linalg.solve(-generator.T, vector)
        return float(vector.sum())

    def _horizon(self, floor: float, degree: int) -> float:
        alpha, generator = self.representation
        time, survivors = self.mean, exponential(DenseFlow(generator), self.mean)
        while (alpha @ survivors).sum() * (time / self.mean) ** degree > floor:
            time, survivors = 2 * time, survivors @ survivors
        return time

    def _weights(self, rate: float, count: int, discounts: np.ndarray) -> np.ndarray:
        """alpha (rate R)^j R t, with R = (rate + s - T)^-1 and t the exit rates."""
        alpha, generator = self.representation
        weights = np.empty((len(discounts), count), discounts.dtype)
        chunk = max(1, 2**22 // (len(alpha) * max(count, len(alpha))))
        for first in range(0, len(discounts), chunk):
            shifts = rate + discounts[first : first + chunk, None, None]
            inverse = np.linalg.inv(shifts * np.eye(len(alpha)) - generator.T)
            columns, step = inverse @ alpha[:, None], rate * inverse
            while columns.shape[-1] < count:
                later = step @ columns[..., : count - columns.shape[-1]]
                columns, step = np.concatenate([columns, later], axis=-1), step @ step
            weights[first : first + chunk] = self.exit_rates @ columns
        return weights

    def _complement(self, s: np.ndarray) -> np.ndarray:
        alpha, generator = self.representation
        return np.array(
            [x * np.linalg.solve(x * np.eye(len(alpha)) - generator.T, alpha).sum() for x in s]
        )

    def _expect_by_products(self, flow: Flow) -> np.ndarray:
        """Eliminate the phases one by one from the graph of paths to absorption.

        An edge holds its probability and the average of exp(T t) over the time it takes.
        """
        alpha, generator = self.representation
        end = len(alpha)
        edges = [{j: (p, flow.identity()) for j, p in enumerate(alpha) if p}]
        for phase, row in enumerate(np.column_stack([generator, self.exit_rates])):
            stay = flow.resolvent(-row[phase])
            edges.append({j: (r / -row[phase], stay) for j, r in enumerate(row) if r > 0})
        for phase in range(end - 1, -1, -1):
            onward = edges.pop()
            if phase in onward:
                repeat, loop = onward.pop(phase)
                loops, leave = flow.geometric(loop, repeat), sum(p for p, _ in onward.values())
                onward = {j: (p / leave, flow.product(loops, a)) for j, (p, a) in onward.items()}
            for source in (source for source in edges if phase in source):
                into, before = source.pop(phase)
                for target, (out, after) in onward.items():
                    direct, average = source.get(target, (0.0, 0.0))
                    total = direct + into * out
                    through = into * out / total * flow.product(before, after)
                    source[target] = (total, direct / total * average + through)
        return edges[0][end][1]

    def _product_count(self, flow: Flow) -> float:
        generator = self.representation[1]
        cyclic = np.triu(generator, 1).any() and np.tril(generator, -1).any()
        return len(generator) ** 3 + 20 * len(generator) if cyclic else 4 * len(generator)


@dataclass(frozen=True)
class PhaseType(PhaseTypeLaw):
    """Absorption time of the chain that starts by `alpha` and moves by the sub-generator `T`.

    Parameters
    ----------
    alpha : sequence of float
        The probability of starting in each phase.
    T : square matrix
        Rates between the phases. What a row lacks to sum to 0 is its rate of absorption.

    Examples
    --------
    >>> PhaseType([1, 0], [[-2, 2], [0, -2]]).mean
    1.0
    """

    alpha: tuple[float, ...]
    T: tuple[tuple[float, ...], ...]
    kind = "phase-type"

    def __post_init__(self) -> None:
        alpha, generator = checks.probabilities("alpha", self.alpha), checks.array("T", self.T, 2)
        if len(generator) > MOST_PHASES:
            raise InputError(f"has more than the limit of {MOST_PHASES} phases", "T")
        checks.same_length("alpha", alpha, len(generator), "row of T")
        moves = checks.off_diagonal_rates("T", generator).sum(axis=1)
        checks.balance_diagonal("T", generator, np.maximum(moves, -generator.diagonal()))
        checks.store(self, alpha=alpha, T=checks.frozen(generator))
        absorbing = np.pad(generator, (1, 0))
        absorbing[1:, 0] = self.exit_rates
        if stationary_vector(absorbing) is None:
            raise InputError("never ends from some phase: a row must sum to less than 0", "T")
        checks.store(self, mean=self._moment(1))
        self._store_spread()

    def _representation(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.alpha), np.array(self.T)


@dataclass(frozen=True)
class Hyperexponential(PhaseTypeLaw):
    """Exponential with mean `means[i]`, with probability `probabilities[i]`.

    Parameters
    ----------
    probabilities : sequence of float
        Of each branch.
    means : sequence of float or str
        Of each branch.

    Examples
    --------
    >>> Hyperexponential([0.75, 0.25], ["1s", "9s"]).mean
    3.0
    """

    probabilities: tuple[float, ...]
    means: tuple[float, ...]
    kind = "hyperexponential"

    def __post_init__(self) -> None:
        chances = checks.probabilities("probabilities", self.probabilities)
        means = checks.members(
            "means", checks.measured_vector("means", self.means, "time"), MOST_PHASES
        )
        checks.same_length("means", means, len(chances), "probability")
        means = tuple(checks.time("means", mean) for mean in means)
        checks.store(self, probabilities=chances, means=means, mean=float(np.dot(chances, means)))
        self._store_spread()

    def _representation(self) -> tuple[np.ndarray, np.ndarray]:
        return np.array(self.probabilities), np.diag([-1 / mean for mean in self.means])

    def _horizon(self, floor: float, degree: int) -> float:
        return max(self.means) * (
            degree + math.sqrt(-2 * degree * math.log(floor)) - math.log(floor)
        )
