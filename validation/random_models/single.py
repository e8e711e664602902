"""Random laws, arrival processes and single-server queues."""

from __future__ import annotations

import math

import numpy as np

from bmapq import model
from bmapq.model import Arrivals, Law, Queue, default_metrics
from bmapq.model.metrics import LEVELS

INVERTED_SHARE = 0.08
"""How often to ask for each kind of metric that needs a Laplace inversion, which takes seconds."""


class Draw:
    """Random parts of a model. Numbers have three digits, so that a saved file is readable."""

    def __init__(self, generator: np.random.Generator) -> None:
        self.generator = generator

    def chance(self, probability: float) -> bool:
        return bool(self.generator.random() < probability)

    def whole(self, least: int, most: int) -> int:
        return int(self.generator.integers(least, most + 1))

    def number(self, least: float, most: float) -> float:
        """Uniform on a logarithmic scale."""
        return rounded(math.exp(self.generator.uniform(math.log(least), math.log(most))))

    def one_of(self, *options: str) -> str:
        return options[self.whole(0, len(options) - 1)]

    def weights(self, count: int) -> tuple[float, ...]:
        return tuple(
            ((1 + self.generator.multinomial(20 - count, np.ones(count) / count)) / 20).tolist()
        )

    def levels(self, most: int) -> list[int]:
        return sorted({self.whole(1, 7) for _ in range(self.whole(1, most))})

    def law(self, mean: float, *, nested: bool = False) -> Law:
        """A law of any kind, with about this mean."""
        mean = rounded(mean)

        def near(spread: float, factor: float = 1.0) -> float:
            return self.number(factor * mean / spread, factor * mean * spread)

        def part(factor: float) -> Law:
            return self.law(near(1.5, factor), nested=True)

        def phase_type() -> Law:
            first, second = (rounded(1 / near(2, 0.6)) for _ in range(2))
            rates = ((-first, rounded(0.7 * first)), (rounded(0.2 * second), -second))
            return model.PhaseType(self.weights(2), rates)

        makers = [
            lambda: model.Deterministic(mean),
            lambda: model.Exponential(mean),
            lambda: model.Erlang(self.whole(2, 40), mean),
            lambda: model.Gamma(self.number(0.5, 6), mean),
            lambda: model.Weibull(self.number(0.8, 3), mean),
            lambda: model.Pareto(self.number(7, 12), mean),
            lambda: model.Lognormal(mean, self.number(0.1, 1)),
            lambda: model.Uniform(near(2, 0.4) * self.chance(0.7), near(1.3, 1.5)),
            lambda: model.Hyperexponential(self.weights(2), (near(1.5, 0.5), near(1.5, 1.5))),
            phase_type,
            lambda: model.Empirical(tuple(near(3) for _ in range(self.whole(2, 6)))),
            lambda: model.Mixture(self.weights(2), (part(0.5), part(1.5))),
            lambda: model.Sum((part(0.5), part(0.5))),
            lambda: model.RandomSum(part(0.7), self.weights(3), self.number(0.05, 0.4)),
        ]
        return makers[self.whole(0, len(makers) - (4 if nested else 1))]()

    def bmap(self, phases: int, largest: int) -> Arrivals:
        """Sparse matrices, in which the phases form a cycle and every phase brings customers."""
        shape = (largest + 1, phases, phases)
        rates = self.generator.integers(1, 20, shape) * (self.generator.random(shape) < 0.5) / 20
        here = np.arange(phases)
        rates[self.whole(0, 1), here, (here + 1) % phases] += 0.25
        rates[1, here, here] += 0.1
        rates[0, here, here] = 0
        rates[0, here, here] = -rates.sum(axis=(0, 2))
        return model.BMAP(rates.round(2).tolist())

    def arrivals(self) -> Arrivals:
        def mmpp() -> Arrivals:
            up, down = self.number(0.2, 2), self.number(0.2, 2)
            rates = (self.number(1, 3), self.number(0.1, 1) * self.chance(0.8))
            return model.MMPP(((-up, up), (down, -down)), rates)

        def ipp() -> Arrivals:
            return model.IPP(1.5, self.number(0.3, 2), self.number(0.3, 2), self.whole(1, 3))

        makers = [
            lambda: model.Poisson(1.0),
            mmpp,
            ipp,
            lambda: self.bmap(self.whole(1, 3), self.whole(1, 3)),
            lambda: model.Renewal(model.Erlang(self.whole(2, 4), 1.0)),
            lambda: model.Renewal(model.Hyperexponential(self.weights(2), (0.4, 1.6))),
            lambda: model.Superposition((mmpp(), self.bmap(self.whole(1, 2), 2))),
        ]
        process = makers[self.whole(0, len(makers) - 1)]()
        return (
            model.Batched(process, self.weights(self.whole(2, 3))) if self.chance(0.2) else process
        )

    def queue(self) -> Queue:
        """Any combination of features, in any unit of time from a hundredth to a hundred."""
        unit = 10.0 ** self.whole(-2, 2)
        buffer = None
        if self.chance(0.4):
            buffer = model.Buffer(self.whole(1, 12), self.one_of("partial", "complete"))
        room = buffer.capacity if buffer else 6
        rate = rounded(self.generator.uniform(0.15, 1.5 if buffer else 0.7) / unit)
        arrivals = model.Scaled(self.arrivals(), rate)

        def law(least: float, most: float) -> Law:
            return self.law(unit * self.number(least, most))

        def arrival_row() -> Arrivals:
            other = self.bmap(arrivals.phases, 2) if self.chance(0.5) else arrivals.arrivals
            return model.Scaled(other, rounded(rate * self.number(0.2, 1.5)))

        def some_levels(probability: float) -> list[int]:
            return self.levels(2) if self.chance(probability) else []

        policy = self.one_of("wait", "wait", "multiple-vacations", "single-vacation")
        idle = model.Idle(
            policy,
            vacation=None if policy == "wait" else law(0.3, 4),
            threshold=min(self.whole(2, 5), room) if self.chance(0.3) else 1,
            keep_alive=law(0.3, 6) if self.chance(0.35) else None,
        )
        setup = model.Setup(law(0.2, 4), self.probability()) if self.chance(0.45) else None
        return Queue(
            arrivals,
            self.law(unit),
            arrival_levels={level: arrival_row() for level in some_levels(0.35)},
            service_levels={level: law(0.4, 1.3) for level in some_levels(0.25)},
            setup=setup,
            idle=idle,
            vacations={
                n: model.Vacation(self.probability(), law(0.1, 1)) for n in some_levels(0.4)
            },
            buffer=buffer,
            start=model.Start(
                self.whole(0, room),
                self.weights(arrivals.phases) if self.chance(0.3) else "stationary",
            ),
        )

    def probability(self) -> float:
        return 1.0 if self.chance(0.35) else self.whole(1, 9) / 10

    def metrics(self, queue: Queue) -> list[str]:
        """The default metrics, three other steady-state ones, and a short transient curve."""
        durations = ["wait", "sojourn", *(() if queue.service_levels else ("workload",))]
        counts = list(LEVELS)
        if queue.load < 0.9:  # A full buffer takes an age to empty.
            durations.append("busy_period")
            counts.append("busy_period_customers")
        moments, count = ("mean", "var", "moment:2"), self.whole(1, 4)
        statistics = (*moments, f"pmf:{count}", f"tail:{count}", "quantile:0.9")
        names = [
            *default_metrics(queue),
            f"{self.one_of(*counts)}.{self.one_of(*statistics)}",
            *(f"{self.one_of(*durations)}.{self.one_of(*moments)}" for _ in range(2)),
        ]
        curve = self.one_of("customers.mean@departure", "time.mean@departure", "wait.mean@arrival")
        names += [f"{curve}={n}" for n in (1, 2, 4)]

        # No multiple of this time is a sum of three-digit durations, where a curve may jump.
        time = f"{queue.service.mean * self.number(0.5, 3) * math.pi / 3:.7g}"
        if self.chance(INVERTED_SHARE):
            statistic = self.one_of(f"cdf:{time}", f"tail:{time}", "quantile:0.9")
            names.append(f"{self.one_of(*durations)}.{statistic}")
        if self.chance(INVERTED_SHARE):
            curves = ["customers.mean", "customers.pmf:1", "server.busy", "departures.mean"]
            curve = self.one_of(*curves, *(() if queue.service_levels else ("workload.mean",)))
            names += [f"{curve}@t={n * float(time):.7g}" for n in (1, 2)]
        return list(dict.fromkeys(names))


def rounded(number: float) -> float:
    return float(f"{number:.3g}")
