"""Section 3: the busy period."""

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.papers.common.fundamental import fundamental_matrix
from bmapq.analytic.papers.common.matrices import resolvent, substitute
from bmapq.analytic.papers.common.scope import PLAIN
from bmapq.analytic.papers.common.transforms import evaluate
from bmapq.model import Queue


def busy_period_transform(queue: Queue, *, z: ArrayLike = 1, s: ArrayLike = 0) -> np.ndarray:
    """The transform of a busy period: its length, and how many it serves.

    G(z, s) = E[z^served exp(-s length); phase] of a busy period that one customer starts.

    It is the least solution of G = z E exp((D[G] - sI) X) (10).

    Parameters
    ----------
    queue : Queue
        A plain queue: arrivals and a service law, and nothing else.
    z : complex or array_like
        Points of the unit disc. Arrays broadcast, and their axes come first in the result.
    s : complex or array_like
        Points with a real part that is not negative: the variable of time.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import lucantoni
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1))
    >>> lucantoni.busy_period_transform(queue, s=1.0).round(4)
    array([[0.4384]])
    """
    PLAIN.require(queue)
    return evaluate(lambda z, s: fundamental_matrix(queue.arrivals, queue.service, z, s), z=z, s=s)


def busy_cycle_transform(queue: Queue, *, z: ArrayLike = 1, s: ArrayLike = 0) -> np.ndarray:
    """The transform of a busy cycle: its length, and how many it serves.

    K(z, s) = (sI - D_0)^-1 (D[G(z, s)] - D_0), for an idle period and the next busy period.

    At s = 0 this is (12).

    Parameters
    ----------
    queue : Queue
        A plain queue: arrivals and a service law, and nothing else.
    z : complex or array_like
        Points of the unit disc. Arrays broadcast, and their axes come first in the result.
    s : complex or array_like
        Points with a real part that is not negative: the variable of time.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import lucantoni
    >>> queue = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Exponential(1))
    >>> lucantoni.busy_cycle_transform(queue, s=1.0).round(4)
    array([[0.1461]])
    """
    PLAIN.require(queue)
    matrices = queue.arrivals.matrices

    def formula(z: complex, s: complex) -> np.ndarray:
        G = fundamental_matrix(queue.arrivals, queue.service, z, s)
        return resolvent(queue.arrivals, matrices[0], s) @ substitute(matrices[1:], G) @ G

    return evaluate(formula, z=z, s=s)
