"""A high quantile of a chain's waiting time, and its gradient, from the wait's transform.

The tail is found by Euler inversion with few terms (Abate and Whitt, "A unified framework for
numerically inverting Laplace transforms"): f(x) = sum of Re(weight_k F(node_k / x)) / x.
"""

import numpy as np
from scipy.stats import binom

from bmapq.traces.fitter.wait_transform import WaitTransforms

_ORDER = 5
_TERMS = np.arange(2 * _ORDER + 1)
_NODES = _ORDER * np.log(10) / 3 + 1j * np.pi * _TERMS
_WEIGHTS = 10 ** (_ORDER / 3) * (-1.0) ** _TERMS * binom.sf(_TERMS - _ORDER - 1, _ORDER, 0.5)
_WEIGHTS[0] /= 2
_STEPS = 30


def log_quantile(
    transforms: WaitTransforms, beyond: float, guesses: np.ndarray, floors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """log x at each load, where P(W > x) = ``beyond``, and its gradient [load, rate].

    A short exponential time is added to W, so that x is ``floors`` where nobody waits. Newton's
    method on log P(W > x) starts from the logarithms ``guesses``, and keeps within a bracket.
    """
    blur = (floors / -np.log(beyond))[:, None]
    low, high = np.log(floors / 2), np.full(floors.size, np.inf)
    logs = np.maximum(guesses, np.log(floors))
    for _ in range(_STEPS):
        points = _NODES / np.exp(logs)[:, None]
        blurred = transforms.values(points) / (1 + blur * points)
        tail = ((1 - blurred) @ (_WEIGHTS / _NODES)).real
        fall = np.maximum((blurred @ _WEIGHTS).real, 0.05 * beyond)  # x times the density at x
        low, high = np.where(tail > beyond, logs, low), np.where(tail > beyond, high, logs)
        steps = np.where(tail > 0, np.log(np.abs(tail) / beyond) * tail / fall, -1.0).clip(-1, 1)
        settled = np.minimum(np.abs(steps), high - low) < 1e-6
        if settled.all():
            break
        inside = settled | ((low < logs + steps) & (logs + steps < high))
        logs = np.where(inside, logs + steps * ~settled, (low + high) / 2)
    factors = -_WEIGHTS / _NODES / (1 + blur * points) / fall[:, None]
    return logs, np.einsum("lp,lpr->lr", factors, transforms.gradients(points)).real
