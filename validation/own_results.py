"""Per-replication results of somebody else's simulator, as evidence for a verdict."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bmapq.files.tables import DelimitedText
from bmapq.model import BmapqWarning, InputError, Metric

_LABELS = ("", "replication", "rep", "run", "seed", "index", "id", "trial", "#", "unnamed: 0")


def read_results(results: Any, metrics: Sequence[str] | None) -> dict[str, np.ndarray]:
    """One column of numbers for each metric, from a CSV file, an array, a mapping or a frame."""
    if isinstance(results, str | os.PathLike):
        table = DelimitedText.read(results)
        if table.header is None or (metrics and not _named_metrics(table.header)):
            wanted = [i for i, name in enumerate(table.header or ()) if not _is_label(name)]
            found = [table.numbers(i) for i in (wanted if table.header else range(table.width))]
            columns = _by_position(found, metrics, str(results))
        else:
            chosen = _by_name(table.header, metrics, str(results))
            columns = {name: table.numbers(index) for name, index in chosen.items()}
        for notice in table.notices:
            warnings.warn(notice, BmapqWarning, stacklevel=4)
    elif isinstance(results, Mapping) or hasattr(results, "columns"):
        keys = list(results.keys())
        chosen = _by_name(list(map(str, keys)), metrics, "results")
        columns = {name: _numbers(results[keys[index]], (1,)) for name, index in chosen.items()}
    else:
        array = _numbers(results, (1, 2))
        columns = _by_position(list(np.atleast_2d(array.T)), metrics, "results")
    for name, values in columns.items():
        if (values < 0).any():
            raise InputError(f"{name} cannot be negative, but has {values.min():g}", "results")
        if len(values) < 2:
            raise InputError(
                f"{name} needs a value from each of at least 2 replications", "results"
            )
    return columns


def _numbers(values: Any, dimensions: tuple[int, ...]) -> np.ndarray:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        array = np.array(math.nan)
    if array.ndim not in dimensions or not np.isfinite(array).all():
        raise InputError(
            "must hold finite numbers, in one row for each replication and one column for each "
            "metric",
            "results",
        )
    return array


def _is_label(name: str) -> bool:
    return name.strip().lower() in _LABELS


def _named_metrics(header: Sequence[str]) -> dict[int, Metric]:
    found = {}
    for index, name in enumerate(header):
        try:
            found[index] = Metric.parse(name)
        except InputError:
            continue
    return found


def _by_name(header: Sequence[str], metrics: Sequence[str] | None, source: str) -> dict[str, int]:
    named = _named_metrics(header)
    columns = {metric: index for index, metric in named.items()}
    if len(columns) < len(named):
        raise InputError("two columns name the same metric; keep one", source)
    if metrics:
        for name in metrics:
            if Metric.parse(name) not in columns:
                raise InputError(f"has no column {name!r}; add it, or ask for another", source)
        return {name: columns[Metric.parse(name)] for name in metrics}
    for index, name in enumerate(header):
        if index not in named and not _is_label(name):
            try:
                Metric.parse(name)
            except InputError as error:
                mend = "Rename the column, or name the metrics to judge."
                raise InputError(f"{error.problem} {mend}", source) from None
    if not named:
        raise InputError("no column is named for a metric, such as wait.mean", source)
    return {header[index].strip(): index for index in named}


def _by_position(
    columns: list[np.ndarray], metrics: Sequence[str] | None, source: str
) -> dict[str, np.ndarray]:
    if len(columns) != len(metrics or ()):
        raise InputError(
            f"has {len(columns)} column(s) without a metric's name, and {len(metrics or ())} "
            "metric(s) are named; name one metric for each column, in order",
            source,
        )
    return dict(zip(metrics or (), columns, strict=True))
