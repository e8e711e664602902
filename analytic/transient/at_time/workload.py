"""The workload at time t: the rest of the service in progress, and a whole one for each waiting."""

import math
from collections.abc import Sequence

import numpy as np

from bmapq.analytic.inversion import Inverse, periods_of
from bmapq.analytic.transient.limits import MOST_JUMPS, require
from bmapq.analytic.transient.ripples import Ripples
from bmapq.analytic.transient.statistics import Estimate, Values, from_cdfs, inverse_for, whens
from bmapq.analytic.transient.transforms.level_by_level import LevelByLevel, LevelSnapshot
from bmapq.analytic.transient.transforms.snapshot import Snapshot
from bmapq.analytic.transient.uniformization import UniformizedChain, jumps_within
from bmapq.analytic.transient.weights import residual_weights
from bmapq.model import Law, Metric

_PAIRS_AT_ONCE = 4_000_000
_MAGNIFICATION = 200
"""A bound on 2 exp(a x) / (a P), for the damping a and the period P of an inversion."""


def finite_order(law: Law, order: int) -> int:
    """The highest moment up to `order` that the law has."""
    return max(k for k in range(order + 1) if k < law.tail_index)


def moment_transforms(now: Snapshot, law: Law, order: int) -> np.ndarray:
    """E V^k in units of the mean service, for k <= order; 0 in place of an infinite moment.

    With b(x) = E exp(x X), the work of n customers has b^n = sum_i C(n, i) (b - 1)^i.
    """
    finite = finite_order(law, order)
    factorials = np.array([math.factorial(k) for k in range(order + 1)])
    excess = [0, *(law.moment(k) / law.mean**k / factorials[k] for k in range(1, finite + 1))]
    powers = [np.eye(1, finite + 1)[0]]
    for _ in range(finite):
        powers.append(np.convolve(powers[-1], excess)[: finite + 1])
    series = np.zeros((order + 1, len(now.s)), complex)
    for stage in now.stages:
        serving = stage == "service"
        for r in range(finite + 1 if serving else 1):
            waiting = np.transpose(powers) @ now.binomials(stage, finite, int(serving), r)
            series[r : finite + 1] += waiting[: finite + 1 - r] / law.mean**r
    return series * factorials[:, None]


def double_transform(now: LevelSnapshot, w: np.ndarray) -> np.ndarray:
    """int exp(-s t) E exp(-w V(t)) dt, for each s (rows) and w."""
    return _double_transform(now.chain, *_needed(now), now.s, w)


def _needed(now: LevelSnapshot) -> tuple[np.ndarray, np.ndarray, int]:
    jumps = now.matrices.jumps(now.chain.queue.service_at(1))
    require(jumps, MOST_JUMPS, "jumps of the arrival process within one service")
    return now.by_level(now.starts["service"]), now.off_duty, jumps


def distribution(method: LevelByLevel, metrics: Sequence[Metric]) -> Values:
    """Invert E exp(-w V(t)) in t, and then in w.

    This is the double transform of Lucantoni, Choudhury and Whitt, "The transient BMAP/G/1 queue",
    in the form that allows any rules.
    """
    chain, times = method.powers.chain, list(whens(metrics))
    law, at_once = chain.queue.service_at(1), min(160, method.at_once)
    known: dict[bytes, tuple[np.ndarray, np.ndarray, int]] = {}
    inner_error, magnified = np.zeros((2, len(times)))
    ripples = Ripples(chain.queue)

    def at_times(w: np.ndarray) -> np.ndarray:
        def real_and_imaginary(s: np.ndarray) -> np.ndarray:
            if s.tobytes() not in known:
                known[s.tobytes()] = _needed(method(s))
            both = _double_transform(chain, *known[s.tobytes()], s, np.append(w, w.conj()))
            plain, mirrored = np.split(both, 2, axis=1)
            return np.stack([plain + mirrored, (plain - mirrored) / 1j], axis=1) / 2

        inner = inverse_for(
            chain.queue, chain.meter, real_and_imaginary, at_once, share=0.6, ripples=ripples
        )
        if law.breakpoints or law.scv < 0.2:
            # A sharp feature of V's law drifts down with t, so exp(-w V(t)) beats at Im w.
            beats = np.quantile(np.abs(w.imag), [0.1, 0.4, 0.7, 1])
            inner.periods = [*inner.periods, *(2 * np.pi / beats[beats > 0])]
        values, errors = inner(times)
        missed = inner.misses(values, errors / inner.slack)
        np.maximum(inner_error, 3 * np.where(missed, 0, errors).max(axis=(1, 2)), out=inner_error)
        # Errors that did not converge vary wildly with w, and the outer sum magnifies them in full.
        magnified[:] += _MAGNIFICATION * (missed * errors).sum(axis=1) @ (w.real / np.abs(w))
        return ((values[:, 0] + 1j * values[:, 1]) / w).T

    inverse = Inverse(
        at_times,
        periods=[law.mean] if periods_of(chain.queue) and law.scv < 0.2 else [],
        tolerance=1e-8,
        slack=5,
        budget=1200,
    )

    def cdfs(x: np.ndarray) -> Estimate:
        values, errors = inverse(x)
        return values, np.minimum(errors + inner_error + magnified, 1)

    return from_cdfs(metrics, cdfs, law.mean)


def _double_transform(
    chain: UniformizedChain,
    starts: np.ndarray,
    off_duty: np.ndarray,
    jumps: int,
    s: np.ndarray,
    w: np.ndarray,
) -> np.ndarray:
    """`starts` of services are (level, phase, point), and `off_duty` is (level, point)."""
    law, high = chain.queue.service_at(1), len(starts)
    whole = law.transform(w)
    powers = np.cumprod(np.vstack([np.ones_like(w), np.tile(whole, (high - 1, 1))]), axis=0)
    result = off_duty.T @ powers
    chain.meter.spend(jumps * len(s) * len(w) * (high / 3 + 40))
    for rows in np.array_split(
        np.arange(len(s)), min(len(s), 1 + jumps * len(s) * max(high, len(w)) // _PAIRS_AT_ONCE)
    ):
        some = s[rows]

        def weights(wanted: int, some: np.ndarray = some) -> np.ndarray:
            enough = min(wanted, jumps_within(law, chain.rate))
            return law.poisson_weights(chain.rate, enough, some).T[:, :, None]

        residuals = residual_weights(weights, jumps, chain.rate, np.subtract.outer(some, w), whole)
        climbing = chain.powers(starts[1:, :, rows], jumps, 1, high)
        for block, masses in climbing:
            later = np.tensordot(masses.sum(axis=2), powers[: high - 1], (1, 0))
            result[rows] += np.einsum("jsw,jsw->sw", residuals[block], later)
    return result
