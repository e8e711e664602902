"""Lists of metric names. Metrics that differ only in their time or index form a curve."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from bmapq.model import Metric


def curve_name(name: str) -> str:
    """What the points of one curve share, such as "customers.mean@t"; else the plain name."""
    metric = Metric.parse(name)
    what = str(metric).partition("@")[0]
    return f"{what}@{metric.clock}" if metric.clock else what


def by_curve(names: Iterable[str]) -> dict[str, list[str]]:
    curves: dict[str, list[str]] = {}
    for name in names:
        curves.setdefault(curve_name(name), []).append(name)
    return curves


def is_transient(name: str) -> bool:
    return Metric.parse(name).clock is not None


def with_others(names: Sequence[str], others: Iterable[str]) -> list[str]:
    """`names`, then those of `others` that are not among them in any spelling."""
    known = {Metric.parse(name) for name in names}
    spelt = {Metric.parse(name): name for name in others}
    return [*names, *(name for metric, name in spelt.items() if metric not in known)]
