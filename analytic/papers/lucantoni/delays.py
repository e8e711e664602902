"""Section 5: the wait of the n-th arrival."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.papers.common.fundamental import fundamental_series
from bmapq.analytic.papers.common.matrices import resolvent, substitute
from bmapq.analytic.papers.common.scope import PLAIN
from bmapq.analytic.papers.common.series import average_exponential, constant, polynomial, variable
from bmapq.analytic.papers.common.transforms import evaluate
from bmapq.analytic.papers.lucantoni.start import InitialTransform, at_level, initial_transform
from bmapq.model import InputError, Law, Queue, Sum
from bmapq.model.laws.from_scipy import as_law


def delay_transform(
    queue: Queue,
    z: ArrayLike,
    s: ArrayLike,
    *,
    initial_levels: ArrayLike | None = None,
    initial_workload: Law | Any = None,
    first_wait: Law | Any = None,
) -> np.ndarray:
    """The transform of the wait of the n-th customer.

    sum_(n >= 1) z^n E[exp(-s (wait of customer n)); phase after its arrival] (Theorem 3).

    With h = h(s) the service's transform and V the work at time 0, (15) is

        -z (E exp(-sV) I + s E exp(D[G(z)] V) D[G(z)]^-1) (sI + D_0 + z h D_1)^-1 D_1.

    Batches, which the paper leaves open, put D(z h) in the inverse, and put
    sum_k D_k (1 + z h + ... + (z h)^(k-1)) for the last factor. By default V is the service of the
    customers of `queue.start`; at most one of the keywords says otherwise.

    Parameters
    ----------
    queue : Queue
        A plain queue: arrivals and a service law, and nothing else.
    z : complex or array_like
        Points of the unit disc: the variable that counts customers.
    s : complex or array_like
        Points with a real part that is not negative: the variable of time.
    initial_levels : array_like, optional
        The probabilities of levels 0, 1, ... at time 0, in place of `queue.start`. In a table,
        column j is the law of the level given phase j.
    initial_workload : Law, optional
        The law of the work V at time 0.
    first_wait : Law, optional
        The law of the first customer's wait, the paper's W_1. That customer is the last of its
        batch, and rows are then the phase just after it arrives.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import lucantoni
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1))
    >>> lucantoni.delay_transform(queue, 0.5, 1.0, initial_levels=[0.5, 0.5]).round(4)
    array([[0.8416]])
    """
    PLAIN.require(queue)
    if sum(given is not None for given in (initial_levels, initial_workload, first_wait)) > 1:
        raise InputError("give only one of initial_levels, initial_workload and first_wait")
    if first_wait is not None:
        first_wait = as_law(first_wait, "first_wait")
        initial_workload = Sum((first_wait, queue.service))
    if initial_workload is None:
        work = queue.service, initial_transform(queue.start.customers, queue.phases, initial_levels)
    else:
        work = as_law(initial_workload, "initial_workload"), at_level(1)

    def formula(s: Any, z: Any) -> np.ndarray:
        s, z = variable(s), variable(z)
        later = delay_series(queue, z, s, *work)
        if first_wait is None:
            return later
        return z * (first_wait.transform(s) * np.eye(queue.phases) + later)

    return evaluate(formula, phases=queue.phases, s=s, z=z)


def delay_series(
    queue: Queue, z: np.ndarray, s: np.ndarray, piece: Law, pieces: InitialTransform
) -> np.ndarray:
    """Theorem 3 for variables (see common/series.py), of which s may be a power series.

    The work at time 0 is a sum of draws from `piece`, whose number has the transform `pieces`.
    """
    arrivals, terms, eye = queue.arrivals, s.shape[-1], np.eye(queue.phases)
    DG = substitute(arrivals.matrices, fundamental_series(arrivals, queue.service, z, variable(0)))
    emptied = pieces(average_exponential(piece, DG, 1)) @ resolvent(arrivals, DG)
    S, zh = np.kron(s, eye), z * average_exponential(queue.service, -s, terms)
    source = pieces(np.kron(average_exponential(piece, -s, terms), eye)) - S @ constant(
        emptied, terms
    )
    work = source @ resolvent(arrivals, polynomial(arrivals.matrices, zh) + S)
    larger_batches = np.cumsum(arrivals.matrices[:0:-1], axis=0)[::-1]
    return z * work @ polynomial(larger_batches, zh)
