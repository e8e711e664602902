"""Sections 1 and 2: sets of phases that shrink as the level rises."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bmapq.analytic.papers.common.transforms import numbers
from bmapq.model import BMAP, InputError, Law, Queue, checks
from bmapq.model.policies import HIGHEST_LEVEL


def shrinking_phases(
    matrices: Mapping[int, Sequence[ArrayLike]], service: Law | Any, **rules: Any
) -> Queue:
    """A queue whose arrival process loses phases as the level rises.

    A queue in which level k has only the first m^(k) phases, with m^(k) never rising.

    `matrices` maps a level, starting with 0, to the D_0, D_1, ... that hold from there up to the
    next entry. D_0 is m^(k) by m^(k). D_n has m^(k) rows, and leads only to phases that level
    k + n has (Assumption 2.1); columns that are left out are zero. `rules` go to `Queue`.

    The queue has m^(0) phases at every level. Those that a level lacks are never entered there.

    Parameters
    ----------
    matrices : mapping
        From a level to its list of D_0, D_1, ...
    service : Law
        The law of a service.
    **rules
        Further keywords of `Queue`, such as `buffer`.

    Examples
    --------
    >>> import bmapq
    >>> from bmapq.analytic import hofmann
    >>> two = [[[-1.2, 0.4], [0.3, -1.0]], [[0.8], [0.7]]]  # D_1 leads to the first phase only
    >>> one = [[[-0.6]], [[0.6]]]
    >>> service = bmapq.Exponential(1)
    >>> hofmann.shrinking_phases({0: two, 1: one}, service).phases
    2
    """
    if not isinstance(matrices, Mapping) or 0 not in matrices:
        raise InputError("must map levels, 0 among them, to lists [D0, D1, ...]", "matrices")
    given = {checks.whole("matrices", k, 0, HIGHEST_LEVEL): row for k, row in matrices.items()}
    rows = {level: _rectangles(level, given[level]) for level in sorted(given)}
    starts, sizes = list(rows), [len(row[0]) for row in rows.values()]

    def phases_at(level: int) -> int:
        return sizes[np.searchsorted(starts, level, side="right") - 1]

    for level, following in zip(starts, [*starts[1:], HIGHEST_LEVEL + 1], strict=True):
        if phases_at(following) > phases_at(level):
            problem = f"has more phases than level {level}; their number may only fall"
            raise InputError(problem, f"matrices[{following}]")
        for size, matrix in enumerate(rows[level]):
            reached = following - 1 + size
            if matrix[:, phases_at(reached) :].any():
                raise InputError(
                    f"from level {following - 1} it leads to a phase past the {phases_at(reached)} "
                    f"of level {reached}; move that rate to a phase which remains",
                    f"matrices[{level}][{size}]",
                )
    processes = {level: _padded(level, row, sizes[0]) for level, row in rows.items()}
    queue = Queue(processes.pop(0), service, arrival_levels=processes, **rules)
    if queue.start_phase[phases_at(queue.start.customers) :].any():
        raise InputError("gives probability to a phase that the starting level lacks", "start")
    return queue


def _rectangles(level: int, row: Any) -> list[np.ndarray]:
    key = f"matrices[{level}]"
    if not isinstance(row, list | tuple | np.ndarray) or len(row) < 2:
        raise InputError("must be a list of at least D0 and D1", key)
    arrays = [numbers(f"{key}[{size}]", matrix) for size, matrix in enumerate(row)]
    m = len(np.atleast_1d(arrays[0]))
    for size, array in enumerate(arrays):
        if array.ndim != 2 or len(array) != m or not (1 if size else m) <= array.shape[1] <= m:
            shape = f"{m} rows and {'at most ' if size else ''}{m} columns"
            raise InputError(f"must be a matrix with {shape}", f"{key}[{size}]")
    return arrays


def _padded(level: int, row: list[np.ndarray], phases: int) -> BMAP:
    """The phases that a level lacks lead to its first, so that it has one stationary vector."""
    D, m = np.zeros((len(row), phases, phases)), len(row[0])
    for size, matrix in enumerate(row):
        D[size, :m, : matrix.shape[1]] = matrix
    lacking, rate = np.arange(m, phases), np.abs(D).max() or 1.0
    D[0, lacking, 0], D[0, lacking, lacking] = rate, -rate
    try:
        return BMAP(checks.frozen(D))
    except InputError as error:
        raise InputError(error.problem, f"matrices[{level}]{error.key.removeprefix('D')}") from None
