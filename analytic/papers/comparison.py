"""`by_formula`: a queue's metrics by the formulas of every paper that covers it."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from bmapq.analytic.papers.common.cost import STEPS_FOR_G, afford, transform_cost
from bmapq.analytic.papers.common.formulas import Formula
from bmapq.analytic.papers.ferrandiz import metrics as ferrandiz
from bmapq.analytic.papers.hofmann import metrics as hofmann
from bmapq.analytic.papers.lucantoni import metrics as lucantoni
from bmapq.analytic.papers.map_d_1 import metrics as map_d_1
from bmapq.analytic.papers.shin_pearce import metrics as shin_pearce
from bmapq.model import InputError, Metric, NoAnswerError, Queue
from bmapq.model.metrics import DURATIONS
from bmapq.progress import task

_PAPERS: tuple[Callable[[Queue], Iterable[Formula]], ...] = (
    ferrandiz.poisson_formulas,
    map_d_1.formulas,
    lucantoni.formulas,
    ferrandiz.formulas,
    hofmann.formulas,
    shin_pearce.formulas,
)
"""From the narrowest model to the widest."""

_WORST_ERROR = 1e-3
"""A value known less well than this would pass for right whatever the formula."""


@dataclass(frozen=True)
class PaperValue:
    """A metric by one paper's formula, or the reason why that was not tried.

    Attributes
    ----------
    source : str
        The paper and the place in it, such as "Ferrandiz (6.16)".
    value : float or None
        The value, which may be inf; None if the formula was not tried.
    error : float
        An estimate of the absolute error, from rounding and from inversion.
    reason : str or None
        Why there is no value: the formula is too costly on this queue, or refuses it.
    """

    source: str
    value: float | None = None
    error: float = 0.0
    reason: str | None = None

    @property
    def tried(self) -> bool:
        return self.value is not None


def by_formula(
    queue: Queue, metrics: Iterable[Metric | str] | str
) -> dict[Metric, list[PaperValue]]:
    """Each metric by the formula of every paper that gives it for this queue.

    Nothing here uses the general solver, so the values are an independent check on it.

    Parameters
    ----------
    queue : Queue
        Any queue. One that no paper covers gives an empty result.
    metrics : iterable of str or Metric
        The metrics wanted. Those asked for together share their work.

    Returns
    -------
    dict of Metric to list of PaperValue
        A metric that no paper gives has no key. In each list, the values come before the formulas
        that were not tried, and narrower models before wider ones.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic.papers import by_formula
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1), setup=bmapq.Exponential(2))
    >>> for metric, values in by_formula(queue, ["customers.mean", "wait.mean"]).items():
    ...     for found in values:
    ...         print(metric, round(found.value, 6), found.source)
    customers.mean 2.0 Ferrandiz, section 9
    customers.mean 2.0 Ferrandiz (6.16)
    """
    if not isinstance(queue, Queue):
        raise InputError("must be a Queue; of a scenario, pass its .queue", "queue")
    wanted = dict.fromkeys(map(Metric.parse, [metrics] if isinstance(metrics, str) else metrics))
    papers = [list(formulas(queue)) for formulas in _PAPERS]
    found = {}
    with task("the papers' formulas", total=len(wanted)) as bar:
        for metric in wanted:
            best = (next((each for each in paper if each.gives(metric)), None) for paper in papers)
            if values := [_attempt(queue, formula, metric) for formula in best if formula]:
                found[metric] = sorted(values, key=lambda value: not value.tried)
            bar.update(1)
    return found


def _attempt(queue: Queue, formula: Formula, metric: Metric) -> PaperValue:
    try:
        _require_assumptions(queue, metric)
        with np.errstate(all="ignore"):
            value, error = map(float, formula.compute(metric))
    except (NoAnswerError, InputError) as refusal:
        return PaperValue(formula.source, reason=str(refusal))
    except (np.linalg.LinAlgError, OverflowError):
        return PaperValue(formula.source, reason="the formula leaves the range of a float")
    if value == math.inf:
        return PaperValue(formula.source, value)
    if not (metric.clock or queue.buffer):  # Stationary formulas divide by 1 - load.
        error += abs(value) * 1e-14 / (1 - queue.load) * (metric.statistic != "quantile")
    if not error <= _WORST_ERROR * max(abs(value), _unit(queue, metric)) or math.isnan(value):
        problem = (
            f"its error would be about {error:.0e}: the formula cancels too many digits, or the "
            "curve is too steep here for the inversion"
        )
        return PaperValue(formula.source, reason=problem)
    return PaperValue(formula.source, value, error)


def _require_assumptions(queue: Queue, metric: Metric) -> None:
    if not queue.arrivals.mean_rate:
        raise NoAnswerError("the paper assumes that customers arrive")
    if not metric.clock:
        queue.require_steady_state()
    if not queue.buffer:
        afford(STEPS_FOR_G * transform_cost(queue, queue.phases, stacked=False) / 4)


def _unit(queue: Queue, metric: Metric) -> float:
    """The size against which the error of a value near zero is judged."""
    if metric.quantity not in DURATIONS:
        return 1.0
    powers = {"mean": 1, "quantile": 1, "var": 2, "moment": metric.argument}
    return queue.service.mean ** (powers.get(metric.statistic or "") or 0)
