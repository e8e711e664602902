"""The vector that a course comes back to after each period."""

from dataclasses import replace

import numpy as np

from bmapq.analytic.markov.numerics.course import Course, Passage
from bmapq.model import NoAnswerError
from bmapq.progress import task

_WORST_ERROR, _MOST_ROUNDS = 1e-7, 8


def recurring(course: Course, start: np.ndarray, period: float) -> tuple[Passage, float]:
    """The passage of one period from the x with x M = x, for M the period's matrix; and its error.

    If one period is not enough to forget the start, GMRES solves d (I - M + e start) = x M - x
    for a correction d. The last term is zero at the solution; without it the matrix is singular,
    and rounding in the residual's sum would be magnified. The ratio of d to the residual tells how
    many periods the chain remembers, and turns the last residual into an error.
    """
    from scipy.sparse.linalg import LinearOperator, gmres

    with task("solving for the long run of the period", total=2 * period) as bar:

        def passed(by: Course, vector: np.ndarray) -> Passage:
            bar.total = max(bar.total or 0, bar.done + period)
            return by.advance(vector, 0.0, period, bar.update)

        def changed(d: np.ndarray) -> np.ndarray:
            return d - passed(unwatched, d).vector + d.sum() * start

        unwatched = replace(course, overflow=None)
        change = LinearOperator((course.size, course.size), changed, dtype=float)
        restart = min(300, max(20, 30_000_000 // course.size))
        vector, memory = passed(course, start).vector, 1.0
        forgets = np.abs(vector - start).sum() > 1e-3
        for attempt in range(_MOST_ROUNDS):
            passage = passed(course, vector)
            gap, noise = passage.vector - vector, max(passage.error, 1e-13)
            residual = float(np.abs(gap).sum())
            if residual <= noise and (attempt or forgets or not residual):
                break
            goal = min(max(1e-10, 0.01 * noise / residual), 1e-3)
            step = gmres(change, gap, rtol=goal, restart=restart, maxiter=2)[0]
            vector, memory = vector + step, max(memory, float(np.abs(step).sum()) / residual)
    error = memory * (residual + passage.error)
    if not error < _WORST_ERROR:
        raise NoAnswerError(
            f"the long run of the period is known only to {error:.1e}: the queue takes too many "
            "periods to forget its start"
        )
    return passage, error
