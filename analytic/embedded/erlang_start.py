"""A start for the iteration of G: the G of an Erlang law with about the same mean and variance.

With few phases a step of that iteration is mostly calls from Python. An Erlang law needs only
(I - D[G] mean / k)^-k, so its whole iteration fits in one kernel. The real law then takes over.
"""

import numpy as np

from bmapq.analytic.linalg.blocks import visits
from bmapq.analytic.linalg.intrinsics import out_of_line
from bmapq.analytic.linalg.kernel import kernel
from bmapq.model import Law

_MOST_PHASES, _MOST_STAGES, _MOST_STEPS = 4, 8, 100


def erlang_start(matrices: np.ndarray, law: Law, stationary: np.ndarray) -> np.ndarray:
    """A stack of one stochastic matrix; with many phases, `stationary` in every row."""
    m = len(stationary)
    room = np.empty((5, m, m))
    room[0] = stationary
    if m <= _MOST_PHASES:
        stages = max(1, round(1 / max(law.scv, 1 / _MOST_STAGES)))
        _iterate(room, matrices, law.mean / stages, stages)
    return room[:1]


@kernel(in_numpy=lambda *_: None)  # In the interpreter this start would save nothing.
def _iterate(room: np.ndarray, matrices: np.ndarray, stage_mean: float, stages: int) -> None:
    """Improve room[0] until it settles, or the steps are spent."""
    passage, total, resolvent, exits, spare = room[0], room[1], room[2], room[3], room[4]
    m = len(passage)
    for _ in range(_MOST_STEPS):
        for k in range(len(matrices) - 1, -1, -1):
            if k < len(matrices) - 1:
                _times(total, passage, spare[0])
            for i in range(m):
                for j in range(m):
                    earlier = total[i, j] if k < len(matrices) - 1 else 0.0
                    total[i, j], exits[i, j] = earlier + stage_mean * matrices[k, i, j], j == 0
        visits(resolvent, total, exits, m, 1.0)
        for i in range(m):
            for j in range(m):
                total[i, j] = resolvent[i, j]
        for _ in range(stages - 1):
            _times(total, resolvent, spare[0])
        settled = True
        for i in range(m):
            for j in range(m):
                settled &= abs(total[i, j] - passage[i, j]) <= 1e-15 * total[i, j]
                passage[i, j] = total[i, j]
        if settled:
            return


@kernel
def _times(left: np.ndarray, right: np.ndarray, spare: np.ndarray) -> None:
    """left = left @ right."""
    out_of_line()
    for i in range(len(left)):
        for j in range(len(left)):
            entry = 0.0
            for k in range(len(left)):
                entry += left[i, k] * right[k, j]
            spare[j] = entry
        for j in range(len(left)):
            left[i, j] = spare[j]
