"""A column of service times as a law that is short to write and quick to solve."""

import numpy as np

from bmapq.model import Deterministic, Empirical, Law, Mixture

ASSUMED_LOAD = 0.5
"""What a fixed service time is set to give, for a trace that has none."""
_MOST_KEPT_WHOLE = 300
_MOST_DISTINCT = 20
_BODY_VALUES, _TAIL_VALUES = 60, 20


def service_law(services: np.ndarray) -> tuple[Law, str | None]:
    """The empirical law, and a notice if it had to be condensed.

    A long column is sorted and cut into its shortest nine tenths, nine tenths of the rest, and so
    on. Each part is cut again into equal slices, and a slice is replaced by its mean. That keeps
    the mean, nearly all of the variance, and the longest times one by one.
    """
    values, counts = np.unique(services, return_counts=True)
    if values.size == 1:
        return Deterministic(float(values[0])), None
    if values.size <= _MOST_DISTINCT and values[0] > 0:
        laws = tuple(Deterministic(value) for value in values.tolist())
        return Mixture(tuple((counts / services.size).tolist()), laws), None
    rest = np.sort(services)
    if rest.size <= _MOST_KEPT_WHOLE:
        return Empirical(tuple(rest.tolist())), None
    shares = []
    parts: list[Empirical] = []
    while rest.size:
        cut = rest.size if rest.size <= _TAIL_VALUES else rest.size - rest.size // 10
        if rest[cut - 1] == 0:  # A part of zeros alone would be no law.
            cut = int(np.searchsorted(rest, 0, side="right")) + 1
        slices = min(cut, _TAIL_VALUES if parts else _BODY_VALUES)
        shares.append(cut / services.size)
        parts.append(Empirical(_slice_means(rest[:cut], slices)))
        rest = rest[cut:]
    law = Mixture(tuple(shares), tuple(parts))
    kept = sum(len(part.samples) for part in parts)
    return law, (
        f"the {services.size:,} service times are condensed to {kept} weighted values of the same "
        f"mean (scv {law.scv:.4g}, from {services.var() / services.mean() ** 2:.4g})"
    )


def _slice_means(ordered: np.ndarray, slices: int) -> tuple[float, ...]:
    edges = np.linspace(0, ordered.size, slices + 1)
    totals = np.interp(edges, np.arange(ordered.size + 1), np.concatenate([[0], ordered.cumsum()]))
    return tuple(float(f"{mean:.7g}") for mean in np.diff(totals) / np.diff(edges))
