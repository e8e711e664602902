"""`solve`: every exact answer about one queue, by the method that has it, computed once."""

from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bmapq.analytic.single_server import SingleServerSolution
from bmapq.analytic.value import Value
from bmapq.model import InputError, Metric, NoAnswerError, Queue, default_metrics

if TYPE_CHECKING:
    import pandas

    from bmapq.analytic.markov import PoolSolution

Names = Iterable[str] | str | None


def solve(queue: Queue) -> "Solution":
    """Answer questions about a queue exactly.

    Parameters
    ----------
    queue : Queue
        The model; of a scenario, its `.queue`.

    Returns
    -------
    Solution
        It computes nothing until a metric or a distribution is asked for.

    Examples
    --------
    >>> import bmapq
    >>> exact = bmapq.solve(bmapq.Queue(bmapq.Poisson(0.8), bmapq.Deterministic(1)))
    >>> round(exact["customers.mean"], 8), round(exact["wait.quantile:0.99"], 4)
    (2.4, 10.3559)
    """
    if not isinstance(queue, Queue):
        raise InputError("must be a Queue; of a scenario, pass its .queue", "queue")
    return Solution(queue)


def _law_of(quantity: str, meaning: str) -> Any:
    def distribution(solution: "Solution") -> Any:
        return solution._distribution(quantity)

    return property(distribution, doc=f"The steady-state distribution of {meaning}.")


class Solution:
    """Exact results: `solution["wait.mean"]` is a float, and `solution.wait` a distribution.

    A steady-state question about an unstable queue raises `UnstableError`, and any other number
    that cannot be had raises `NoAnswerError`.

    Parameters
    ----------
    queue : Queue
        The model.

    Examples
    --------
    >>> import bmapq
    >>> exact = bmapq.solve(bmapq.Queue(bmapq.Poisson(1), bmapq.Exponential(0.5)))
    >>> exact.customers.pmf([0, 1, 2]).round(8).tolist()
    [0.5, 0.25, 0.125]
    """

    customers = _law_of("customers", "the level at an arbitrary time")
    waiting = _law_of("waiting", "the number present and not in service")
    active_servers = _law_of("active_servers", "the number of active servers")
    customers_at_departure = _law_of("customers_at_departure", "the level that a departure leaves")
    customers_at_arrival = _law_of("customers_at_arrival", "the level that a batch finds")
    phase_at_departure = _law_of("phase_at_departure", "the arrival phase at a departure")
    phase_at_arrival = _law_of("phase_at_arrival", "the arrival phase just before a batch")
    wait = _law_of("wait", "the time from a served customer's arrival to its service")
    sojourn = _law_of("sojourn", "the time from a served customer's arrival to its departure")
    workload = _law_of("workload", "the unfinished service time at an arbitrary time")
    busy_period = _law_of("busy_period", "the time from leaving level 0 until it is next reached")
    busy_period_customers = _law_of("busy_period_customers", "the number served in a busy period")

    def __init__(self, queue: Queue) -> None:
        self.queue = queue
        self._known: dict[Metric, Value] = {}

    def __getitem__(self, name: str) -> float:
        metric = Metric.parse(name)
        if (known := self._known.get(metric)) is None:
            known = self._known[metric] = self._method_for(metric)([metric])[metric]
        return known.value

    def evaluate(self, metrics: Names = None) -> dict[str, Value]:
        """Compute metrics, with their errors. Those that are asked for together share work.

        Parameters
        ----------
        metrics : str or iterable of str, optional
            By default the usual means and fractions of time.

        Returns
        -------
        dict
            A `Value` for each name, as it was typed.

        Examples
        --------
        >>> import bmapq
        >>> exact = bmapq.solve(bmapq.Queue(bmapq.Poisson(1), bmapq.Exponential(0.5)))
        >>> tail = exact.evaluate(["sojourn.tail:1"])["sojourn.tail:1"]
        >>> round(tail.value, 6), tail.error < 1e-9
        (0.367879, True)
        """
        names = [metrics] if isinstance(metrics, str) else metrics
        parsed = {name: Metric.parse(name) for name in names or default_metrics(self.queue)}
        self._compute([m for m in dict.fromkeys(parsed.values()) if m not in self._known])
        return {name: self._known[metric] for name, metric in parsed.items()}

    def refusal(self, metric: str | Metric) -> str | None:
        """Say, without doing the work, why a metric has no exact answer.

        Parameters
        ----------
        metric : str
            The metric's name.

        Returns
        -------
        str or None
            The reason, or None if a method applies. The work may still run into one of its limits.

        Examples
        --------
        >>> import bmapq
        >>> exact = bmapq.solve(bmapq.Queue(bmapq.Poisson(2), bmapq.Exponential(1)))
        >>> "unstable" in exact.refusal("wait.mean"), exact.refusal("customers.mean@t=3")
        (True, None)
        """
        try:
            self._method_for(Metric.parse(metric))
        except NoAnswerError as reason:
            return str(reason)
        return None

    @property
    def G(self) -> np.ndarray:
        """G[i, j]: from phase i at a high level, the chance of phase j when it first falls."""
        if self._single_server is None:
            features = " and ".join(self.queue.in_the_long_run().pool_features)
            raise NoAnswerError(f"G is that of the plain single server; this queue has {features}")
        return self._single_server.fundamental_matrix()

    @property
    def residuals(self) -> dict[str, float]:
        """How far the steady state is from its defining equations, relatively.

        For one server, "balance" is that of the chain at departures, "flow" compares admissions
        with departures, and "G" is the residual of G's equation, if there is no buffer.
        """
        return (self._single_server or self._pool).residuals

    def to_dict(self, metrics: Names = None) -> dict[str, Any]:
        """What `bmapq solve --json` prints, for the `metrics` of `evaluate`."""
        values = self.evaluate(metrics)
        result: dict[str, Any] = {"format": 1, "load": self.queue.load}
        result["metrics"] = {name: v.value for name, v in values.items()}
        result["errors"] = {name: v.error for name, v in values.items() if v.error is not None}
        if any(Metric.parse(name).clock is None for name in values):
            result["residuals"] = self.residuals
        return result

    def to_frame(self, metrics: Names = None) -> "pandas.DataFrame":
        """The exact value and its estimated error (NaN if only rounding), by metric."""
        import pandas

        rows = {name: (v.value, v.error) for name, v in self.evaluate(metrics).items()}
        frame = pandas.DataFrame.from_dict(rows, "index", float, ["exact", "error"])
        return frame.rename_axis("metric")

    def __repr__(self) -> str:
        return f"<exact solution of a queue at load {self.queue.load:.6g}>"

    def __str__(self) -> str:
        try:
            values = self.evaluate()
        except NoAnswerError as refusal:
            return f"No steady-state answer: {refusal}"
        width = max(map(len, values))
        return "\n".join(f"{name:<{width}}  {v.value:.10g}" for name, v in values.items())

    def _repr_html_(self) -> str:
        import html

        try:
            return str(self.to_frame()[["exact"]].to_html())
        except NoAnswerError:
            return f"<p>{html.escape(str(self))}</p>"

    def _compute(self, metrics: list[Metric]) -> None:
        """Every metric gets its method before any is computed, so refusals precede the work."""
        groups: dict[Any, list[Metric]] = {}
        for metric in metrics:
            groups.setdefault(self._method_for(metric), []).append(metric)
        for method, group in groups.items():
            self._known.update(method(group))

    def _method_for(self, metric: Metric) -> Any:
        """The function that evaluates a list of such metrics; or `NoAnswerError`.

        The methods for one server take any laws, so they come before the Markov chain's.
        """
        if metric.clock is None and self._single_server:
            self._single_server.require(metric)
            return self._single_server.evaluate
        self.queue.require_defined(metric.quantity, steady=metric.clock is None)
        reason = None
        if not self.queue.pool_features:
            from bmapq.analytic import transient

            if not (reason := transient.refusal(self.queue, metric)):
                return self._evaluate_in_time
        from bmapq.analytic import markov

        if pool_reason := markov.refusal(self.queue, metric):
            raise NoAnswerError(reason or pool_reason)
        return self._pool.evaluate

    def _evaluate_in_time(self, metrics: list[Metric]) -> dict[Metric, Value]:
        from bmapq.analytic import transient

        return transient.evaluate(self.queue, metrics)

    def _distribution(self, quantity: str) -> Any:
        if self._single_server:
            return self._single_server.distribution(quantity)
        self._method_for(Metric(quantity, "mean"))
        return self._pool.distribution(quantity)

    @cached_property
    def _single_server(self) -> SingleServerSolution | None:
        return SingleServerSolution.of(self.queue)

    @cached_property
    def _pool(self) -> "PoolSolution":
        from bmapq.analytic.markov import PoolSolution

        return PoolSolution(self.queue)
