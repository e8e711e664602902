"""Goodness of fit of a whole distribution, from correlated output.

Pearson's and Kolmogorov's tests take observations for independent, and reject a correct queue
most of the time. Here the unit is a long batch: its empirical cdf at k points is one nearly
independent, nearly normal vector, whatever the correlation inside it. With n batches, mean m and
sample covariance S, Hotelling's T^2 = n (m - F)' S^-1 (m - F), times (n - k) / (k (n - 1)), has
the F law with k and n - k degrees of freedom when F is the true cdf.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bmapq.model import InputError, Metric, did_you_mean
from bmapq.model.metrics import COUNTS, DURATIONS
from bmapq.validation.verdicts.check import Verdict
from bmapq.validation.verdicts.rule import POWER

CDF_TOLERANCE = 0.02
LEAST_CELL = 0.04
BATCHES_PER_POINT = 4
QUANTITIES = tuple(name for name in (*COUNTS, *DURATIONS) if name not in ("departures", "time"))

# Multiples of the mean at which the cdf may be cut. None is a round number, so that no cut
# falls on an atom, where the rounding of a simulated clock would decide the side.
_MULTIPLES = 0.0731 * 1.3117 ** np.arange(16)
_DEVIATIONS = -1.7231 + 0.2517 * np.arange(16)


@dataclass(frozen=True)
class Fit:
    """A distribution's exact cdf against the simulated one, at `points`."""

    quantity: str
    verdict: Verdict
    p_value: float = math.nan
    points: tuple[float, ...] = ()
    exact: tuple[float, ...] = ()
    estimate: tuple[float, ...] = ()
    low: tuple[float, ...] = ()
    high: tuple[float, ...] = ()
    detectable: float = math.nan
    reason: str | None = None
    growth: float = 1.0

    @property
    def largest_gap(self) -> float:
        gaps = np.abs(np.subtract(self.exact, self.estimate))
        return float(gaps.max()) if gaps.size else math.nan


def checked_quantity(name: str) -> str:
    quantity = str(name).strip().lower()
    if quantity not in QUANTITIES:
        hint = did_you_mean(quantity, QUANTITIES)
        raise InputError(f"{quantity!r} has no steady-state distribution. {hint}", "distributions")
    return quantity


def candidate_cuts(quantity: str, typical: float, deviation: float = 0.0) -> list[str]:
    """Names of the cdf at points that span a distribution, given its typical value.

    In a pool the level may keep close to its mean, and the wait be 0 for most customers, so there
    the points follow the standard `deviation` too.
    """
    points = typical * _MULTIPLES
    if 0 < deviation < math.inf:
        around = typical + deviation * _DEVIATIONS
        points = np.sort([*points[::2], *around[around > 0]])
    if quantity in COUNTS:
        points = np.unique(np.floor([0, *points]))
    return [str(Metric(quantity, "cdf", float(f"{point:.9g}"))) for point in points]


def choose_cuts(cdf: dict[str, float]) -> dict[str, float]:
    """Those of the rising cdf values that leave at least `LEAST_CELL` in every cell."""
    chosen: dict[str, float] = {}
    below = 0.0
    for name, value in cdf.items():
        if below + LEAST_CELL <= value <= 1 - LEAST_CELL:
            chosen[name] = below = value
    return chosen


def judge_fit(cdf: dict[str, float], batches: np.ndarray, alpha: float, doubt: str | None) -> Fit:
    """Test `batches`, one row of cdf values each, against the exact `cdf`, at level `alpha`.

    `doubt` is the simulator's reason, if it has one, not to trust the batches.
    """
    from scipy.special import fdtrc, fdtri, stdtrit

    metrics = [Metric.parse(name) for name in cdf]
    quantity, (count, size) = metrics[0].quantity, batches.shape
    reason: str | None
    if count < BATCHES_PER_POINT * size or not np.isfinite(batches).all():
        reason = doubt or "too short a run to compare whole distributions; simulate more"
        return Fit(quantity, "inconclusive", reason=reason, growth=4.0)

    exact, estimate = np.array(list(cdf.values())), batches.mean(axis=0)
    covariance = np.atleast_2d(np.cov(batches, rowvar=False)) / count
    errors = np.sqrt(covariance.diagonal())
    # A cell that the simulation never reaches has no variance, and must count against it.
    distance = np.linalg.solve(covariance + 1e-14 * np.eye(size), estimate - exact)
    scale = (count - size) / (size * (count - 1))
    p_value = float(fdtrc(size, count - size, scale * (estimate - exact) @ distance))

    # T exceeds the t statistic of every single point, so this band is simultaneous (Scheffe).
    critical = math.sqrt(fdtri(size, count - size, 1 - alpha) / scale)
    detectable = float((critical + stdtrit(count - 1, POWER)) * errors.max())
    growth = max(1.5, (detectable / CDF_TOLERANCE) ** 2)
    verdict: Verdict = "inconclusive"
    if doubt:
        reason, growth = doubt, max(2.0, growth)
    elif p_value < alpha:
        gap = np.abs(estimate - exact).max()
        growth = growth if detectable > CDF_TOLERANCE else 1.0
        verdict, reason = "disagree", f"the cdfs differ by up to {gap:.2g} (p = {p_value:.2g})"
    elif detectable <= CDF_TOLERANCE:
        verdict, reason, growth = "agree", None, 1.0
    else:
        reason = (
            f"too short a run: only a gap of {detectable:.2g} between the cdfs would show, and "
            f"one of {CDF_TOLERANCE} must; simulate about {math.ceil(growth):,} times as much"
        )
    return Fit(
        quantity,
        verdict,
        p_value=math.nan if doubt else p_value,
        points=_floats([metric.argument for metric in metrics]),
        exact=_floats(exact),
        estimate=_floats(estimate),
        low=_floats(np.maximum(estimate - critical * errors, 0)),
        high=_floats(np.minimum(estimate + critical * errors, 1)),
        detectable=math.nan if doubt else detectable,
        reason=reason,
        growth=growth,
    )


def _floats(values: Sequence[float | None] | np.ndarray) -> tuple[float, ...]:
    return tuple(np.asarray(values, dtype=float).tolist())
