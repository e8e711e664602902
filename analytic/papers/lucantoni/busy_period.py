"""Section 3: the busy period."""

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.papers.common.fundamental import fundamental_matrix
from bmapq.analytic.papers.common.matrices import resolvent, substitute
from bmapq.analytic.papers.common.scope import PLAIN
from bmapq.analytic.papers.common.transforms import evaluate
from bmapq.model import Queue


def busy_period_transform(queue: Queue, *, z: ArrayLike = 1, s: ArrayLike = 0) -> np.ndarray:
    """G(z, s) = E[z^served exp(-s length); phase] of a busy period that one customer starts.

    It is the least solution of G = z E exp((D[G] - sI) X) (10).
    """
    PLAIN.require(queue)
    return evaluate(lambda z, s: fundamental_matrix(queue.arrivals, queue.service, z, s), z=z, s=s)


def busy_cycle_transform(queue: Queue, *, z: ArrayLike = 1, s: ArrayLike = 0) -> np.ndarray:
    """K(z, s) = (sI - D_0)^-1 (D[G(z, s)] - D_0), for an idle period and the next busy period.

    At s = 0 this is (12).
    """
    PLAIN.require(queue)
    matrices = queue.arrivals.matrices

    def formula(z: complex, s: complex) -> np.ndarray:
        G = fundamental_matrix(queue.arrivals, queue.service, z, s)
        return resolvent(queue.arrivals, matrices[0], s) @ substitute(matrices[1:], G) @ G

    return evaluate(formula, z=z, s=s)
