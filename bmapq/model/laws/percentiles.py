"""A law's parameters from any two of its percentiles and its mean.

Each family is a scale times a shape. The ratio of the two facts settles the shape, and either
fact then settles the scale. Where two shapes fit, the less variable is taken.
"""

import functools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from bmapq.model import checks
from bmapq.model.errors import InputError

LawClass = TypeVar("LawClass", bound=type)
_PERCENTILE = re.compile(r"p(\d\d?)[._]?(\d*)", re.ASCII)


def probability_of(name: str) -> float | None:
    """0.99 for "p99", 0.999 for "p99.9", "p99_9" or "p999", 0.5 for "median"; else None."""
    found = _PERCENTILE.fullmatch("p50" if name == "median" else name)
    if not found or name == "p100":
        return None
    return float(f"0.{int(found[1]):02}{found[2]}") or None


def _lognormal(scv: float, p: float) -> float:
    from statistics import NormalDist

    sigma = math.sqrt(math.log1p(scv))
    return math.exp(sigma * NormalDist().inv_cdf(p) - sigma**2 / 2)


def _gamma(shape: float, p: float) -> float:
    from scipy.special import gammaincinv

    return float(gammaincinv(shape, p)) / shape


def _weibull(shape: float, p: float) -> float:
    return (-math.log1p(-p)) ** (1 / shape) / math.gamma(1 + 1 / shape)


def _pareto(shape: float, p: float) -> float:
    return (1 - 1 / shape) * (1 - p) ** (-1 / shape)


def _uniform(half_width: float, p: float) -> float:
    return 1 + half_width * (2 * p - 1)


@dataclass(frozen=True)
class _Family:
    """`quantile(shape, p)` is of the member with mean 1; `shapes` run from least variable."""

    shape_key: str
    quantile: Callable[[float, float], float]
    shapes: np.ndarray


_FAMILIES = {
    "lognormal": _Family("scv", _lognormal, np.geomspace(1e-9, 1e6, 600)),
    "gamma": _Family("shape", _gamma, np.geomspace(1e9, 1e-2, 600)),
    "weibull": _Family("shape", _weibull, np.geomspace(1e4, 0.1, 600)),
    "pareto": _Family("shape", _pareto, 1 + np.geomspace(1e5, 1e-6, 600)),
    "uniform": _Family("", _uniform, np.geomspace(1e-8, 1, 600)),
}


def _parameters(kind: str, given: dict[str, Any]) -> dict[str, Any]:
    family = _FAMILIES[kind]
    usable = [key for key in given if key in ("mean", family.shape_key) or probability_of(key)]
    if len(given) != 2 or len(usable) != 2:
        raise InputError(
            f"a {kind} law takes exactly two of its percentiles and its mean, such as p50 and "
            f"p99, but here it has {', '.join(given)}"
        )

    def relative(shape: float, key: str) -> float:
        probability = probability_of(key)
        return family.quantile(shape, probability) if probability else 1.0

    times = {key: value for key, value in given.items() if key != family.shape_key}
    if len(times) == 1:
        bounds = family.shapes.min(), family.shapes.max()
        shape = checks.between(family.shape_key, given[family.shape_key], *bounds)
    else:
        (one, first), (other, second) = times.items()
        found = _root(
            lambda x: relative(x, one) * second - relative(x, other) * first, family.shapes
        )
        if found is None or probability_of(one) == probability_of(other):
            raise InputError(_why_none(kind, times), other)
        shape = found
    key = "mean" if "mean" in times else next(iter(times))
    mean = times[key] if key == "mean" else times[key] / relative(shape, key)
    if kind == "uniform":
        return {"low": mean * (1 - shape), "high": mean * (1 + shape)}
    return {family.shape_key: shape, "mean": mean}


def _root(function: Callable[[float], float], points: np.ndarray) -> float | None:
    """The first zero along `points`, by bisection."""
    for near, far in pairwise(points.tolist()):
        sign = function(near)
        if sign and sign * function(far) <= 0:
            for _ in range(60):
                middle = (near + far) / 2
                near, far = (middle, far) if sign * function(middle) > 0 else (near, middle)
            return far
    return None


def _why_none(kind: str, times: dict[str, float]) -> str:
    facts = " and ".join(f"{key} = {getattr(x, 'spelling', x)}" for key, x in times.items())
    if "mean" not in times:
        lower, higher = sorted(times, key=lambda key: probability_of(key) or 0)
        if probability_of(lower) == probability_of(higher):
            return f"{lower} and {higher} are the same percentile; give two different ones"
        if times[higher] <= times[lower]:
            return f"no law has {facts}: {higher} must be above {lower}"
    return f"no {kind} law has {facts}; check them, or try another kind or another pair of facts"


def accepts_percentiles(law: LawClass) -> LawClass:
    """Let a two-parameter law be built from keywords such as `p50` and `p99`."""
    by_parameters = law.__init__  # type: ignore[misc]

    @functools.wraps(by_parameters)
    def initialize(self: Any, *values: Any, **given: Any) -> None:
        if values or not any(map(probability_of, given)):
            if late := [key for key in given if probability_of(key)]:
                raise InputError("goes with keywords only, as in mean=..., p99=...", late[0])
            by_parameters(self, *values, **given)
            return
        for key in given:
            if key == "mean" or probability_of(key):
                given[key] = checks.time(key, given[key])
        by_parameters(self, **_parameters(self.kind, given))
        checks.store(self, percentiles=given)

    law.__init__ = initialize  # type: ignore[misc]
    return law


def takes_percentiles(kind: str) -> bool:
    return kind in _FAMILIES
