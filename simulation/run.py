"""The result of a simulation."""

from __future__ import annotations

import contextlib
import html
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from bmapq.model import InputError, Metric, Queue
from bmapq.simulation.analysis.batch_means import batch_sums
from bmapq.simulation.analysis.differences import difference
from bmapq.simulation.analysis.estimate import Estimate, check_confidence
from bmapq.simulation.analysis.estimators import Estimators
from bmapq.simulation.analysis.warmup import Warmup

if TYPE_CHECKING:
    import pandas as pd

BAND_DRAWS = 20_000
_COLUMNS = ("estimate", "low", "high", "standard_error", "exact", "reason")
_ENDINGS = {
    "precision": "stopped when precise enough",
    "budget": "stopped at the budget, short of the precision",
}


class Run(Mapping[str, Estimate]):
    """Estimates by metric name, and how they were come by.

    Attributes
    ----------
    seed : int
        The same seed and arguments give the same run.
    customers : int
        Those simulated until they left, served or not, warm-up included.
    replications : int
        Those of the transient metrics, or else the independent streams.
    stopped : str
        Why the run ended: "precision", "budget", "customers", "replications" or "trace".

    Examples
    --------
    >>> import bmapq
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1.0))
    >>> run = bmapq.simulate(queue, ["wait.mean", "loss_probability"], seed=1, customers=10_000)
    >>> list(run), run.customers, run["loss_probability"].exact
    (['wait.mean', 'loss_probability'], 10000, True)
    """

    def __init__(
        self,
        queue: Queue,
        metrics: Mapping[str, Metric],
        parts: Sequence[Estimators],
        *,
        seed: int,
        engine: str,
        confidence: float,
        customers: int,
        replications: int,
        stopped: str,
    ) -> None:
        self.queue, self.seed, self.engine, self.confidence = queue, seed, engine, confidence
        self.customers, self.replications, self.stopped = customers, replications, stopped
        self._metrics = dict(metrics)
        self._asked = set(metrics.values())
        self._parts = {part.layout.transient: part for part in parts}
        self._estimates: dict[Metric, Estimate] = {}

    @property
    def warmup(self) -> Warmup | None:
        """What was discarded; None if nothing was, as for transients and replays."""
        return self._parts[False].output.warmup if False in self._parts else None

    @property
    def periods(self) -> int:
        """How many whole periods of the schedule the long run took; 0 if it has none."""
        steady = self._parts.get(False)
        return steady.output.units if steady and steady.output.experiment.periodic else 0

    def __getitem__(self, name: str | Metric) -> Estimate:
        metric = self._metric(name)
        if metric not in self._estimates:
            self._estimates[metric] = self._part(metric).finding(metric).estimate(self.confidence)
        return self._estimates[metric]

    def __iter__(self) -> Iterator[str]:
        return iter(self._metrics)

    def __len__(self) -> int:
        return len(self._metrics)

    def replicates(self, names: Sequence[str | Metric]) -> np.ndarray:
        """Nearly independent, nearly normal values of the metrics: a row for each batch.

        They are jackknife-like pseudo-values: each column's mean is the estimate, and the rows'
        covariance over their number is that of the estimates. Use them for joint tests.

        Parameters
        ----------
        names : list of str
            Metrics of this run, all stationary or all transient.
        """
        metrics = [self._metric(name) for name in names]
        if len({metric.clock is None for metric in metrics}) != 1:
            raise InputError("must be all stationary or all transient, and not empty", "names")
        found = [self._part(metric).finding(metric) for metric in metrics]
        count = min(finding.spread.batches for finding in found)
        sums = np.column_stack([batch_sums(finding.residuals, count) for finding in found])
        return np.array([finding.value for finding in found]) + len(sums) * sums

    def band(
        self, names: Sequence[str | Metric], confidence: float | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Lower and upper bounds that hold for all of the metrics at once.

        The largest standardized error of a normal vector with the estimates' correlations gives
        the confidence at which to take each metric's own interval (the sup-t band). It is never
        wider than Bonferroni's, and much narrower along a smooth curve.

        Parameters
        ----------
        names : list of str
            Metrics of this run, all stationary or all transient.
        confidence : float, optional
            By default the run's.

        Examples
        --------
        >>> import bmapq
        >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1.0))
        >>> curve = [f"customers.mean@t={t}" for t in (1, 2, 3)]
        >>> run = bmapq.simulate(queue, curve, seed=1, replications=1000)
        >>> low, high = run.band(curve)
        >>> bool(low[0] < run[curve[0]].low)
        True
        """
        miss = 1 - check_confidence(self.confidence if confidence is None else confidence)
        estimates = [self[name] for name in names]
        deviations = self.replicates(names)
        deviations -= deviations.mean(axis=0)
        lengths = np.linalg.norm(deviations, axis=0)
        varying = np.array([bool(estimate.standard_error > 0) for estimate in estimates])
        varying &= lengths > 0
        each = miss / max(1, sum(not estimate.exact for estimate in estimates))
        if varying.sum() > 1 and miss * BAND_DRAWS >= 100:
            directions = deviations[:, varying] / lengths[varying]
            random = np.random.default_rng(self.seed)
            largest = [
                np.abs(random.standard_normal((500, len(directions))) @ directions).max(axis=1)
                for _ in range(BAND_DRAWS // 500)
            ]
            reach = np.quantile(np.concatenate(largest), 1 - miss)
            each = min(miss, max(each, 2 * special.ndtr(-reach)))
        low, high = np.array([estimate.interval(1 - each) for estimate in estimates]).T
        return low, high

    def difference(self, other: Run, name: str | Metric) -> Estimate:
        """This run's value of a metric minus the other's, with an interval.

        Runs with one seed have common random numbers: the same arrivals, and the same service
        times. If they also have the same `customers` and `replications`, their batches are paired,
        and the difference is far more precise than either value.

        Parameters
        ----------
        other : Run
        name : str
            A metric of both runs.

        Examples
        --------
        >>> import bmapq
        >>> def run(count):
        ...     queue = bmapq.Queue(bmapq.Poisson(7.0), bmapq.Exponential(1.0), servers=count)
        ...     return bmapq.simulate(queue, "sojourn.mean", seed=1, customers=200_000)
        >>> run(13).difference(run(12), "sojourn.mean").high < 0
        True
        """
        if not isinstance(other, Run):
            raise InputError(f"must be a Run, not a {type(other).__name__}", "other")
        metric = self._metric(name)
        parts = self._part(metric), other._part(other._metric(metric))
        return difference(*parts, metric, self.seed == other.seed).estimate(self.confidence)

    def to_dict(self) -> dict[str, Any]:
        """Plain values, as `bmapq simulate --json` prints them."""
        return {
            "format": 1,
            "seed": self.seed,
            "engine": self.engine,
            "confidence": self.confidence,
            "customers": self.customers,
            "replications": self.replications,
            "warmup": self.warmup.customers if self.warmup else 0,
            **({"periods": self.periods} if self.periods else {}),
            "stopped": self.stopped,
            "metrics": {
                name: {column: getattr(estimate, column) for column in _COLUMNS}
                for name, estimate in self.items()
            },
        }

    def to_frame(self) -> pd.DataFrame:
        """A row for each metric."""
        import pandas as pd

        return pd.DataFrame.from_dict(self.to_dict()["metrics"], orient="index").rename_axis(
            "metric"
        )

    def __str__(self) -> str:
        width = max(map(len, self))
        lines = [f"{name:<{width}}  {estimate}" for name, estimate in self.items()]
        return "\n".join([*lines, self._summary()])

    __repr__ = __str__

    def _repr_html_(self) -> str:
        table = self.to_frame().to_html(na_rep="", float_format="{:.6g}".format)
        return f"{table}<p>{html.escape(self._summary())}</p>"

    def _summary(self) -> str:
        if self.stopped == "trace":
            return f"one pass over the trace, {self.customers:,} customers, {self.engine} engine"
        facts = [f"{self.confidence * 100:g}% intervals from {self.customers:,} customers"]
        if self.warmup:
            facts.append(f"{self.warmup.customers:,} of them warm-up")
        if self.periods:
            facts.append(f"{self.periods:,} periods")
        if self.replications > 1 and (True in self._parts or not self.warmup):
            facts.append(f"{self.replications:,} replications")
        facts += [f"{self.engine} engine", f"seed {self.seed}", _ENDINGS.get(self.stopped, "")]
        return ", ".join(filter(None, facts))

    def _part(self, metric: Metric) -> Estimators:
        return self._parts[metric.clock is not None]

    def _metric(self, name: str | Metric) -> Metric:
        if isinstance(name, str) and name in self._metrics:
            return self._metrics[name]
        with contextlib.suppress(InputError):
            if (metric := Metric.parse(name)) in self._asked:
                return metric
        raise KeyError(f"{name!s} was not simulated; list it among the metrics")
