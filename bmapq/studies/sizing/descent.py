"""The best point of a grid that is too large to try whole.

The cheapest setting lies on the edge of those that meet the goals, and moving one key at a time
stalls there: fewer warm servers are cheaper only together with a longer keep-alive. So the
searches are nested. Each value tried for the first key is judged by the best that the other keys
can do with it, and each of their searches starts where the last one ended. This finds the best
point whenever those profiles have a single valley each.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence

Index = tuple[int, ...]
Merit = tuple[float, ...]
"""Lower is better. A first entry of inf marks a point that tells nothing, not even a direction."""

_SURVEY = 5  # evenly spread values, which are tried before a key's first descent


def best_of_all(merit: Callable[[Index], Merit], sizes: Sequence[int]) -> Index:
    return min(itertools.product(*map(range, sizes)), key=merit)


def descend(
    merit: Callable[[Index], Merit], sizes: Sequence[int], start: Index, *, survey: bool = True
) -> Index:
    """A point from which no step of any key, with the later keys adjusted, is better."""
    latest, unsurveyed = list(start), set(range(len(sizes)) if survey else ())

    @functools.cache
    def best_with(head: Index) -> tuple[Merit, Index]:
        depth = len(head)
        if depth == len(sizes):
            return merit(head), head

        def profile(index: int) -> Merit:
            return best_with((*head, index))[0]

        found = _along_one_key(profile, sizes[depth], latest[depth], depth in unsurveyed)
        best = best_with((*head, found))
        if best[0][0] < math.inf:
            unsurveyed.discard(depth)
            latest[depth:] = best[1][depth:]
        return best

    return best_with(())[1]


def _along_one_key(merit: Callable[[int], Merit], size: int, best: int, survey: bool) -> int:
    """Walk downhill in steps that double, and after the first failure in steps that halve."""
    step, direction, growing = 1, -1, True
    if merit(best)[0] == math.inf or survey:
        spread = (round(part * (size - 1) / (_SURVEY - 1)) for part in range(_SURVEY))
        best = min([best, *spread], key=merit)
        step, growing = max(1, size // (2 * _SURVEY)), False
    while step and merit(best)[0] < math.inf:
        for sign in (direction, -direction):
            moved = min(max(best + sign * step, 0), size - 1)
            if merit(moved) < merit(best):
                best, direction, step = moved, sign, 2 * step if growing else step
                break
        else:
            step, growing = step // 2, False
    return best
