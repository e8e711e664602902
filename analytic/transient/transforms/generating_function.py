"""The transforms from G(s), with no table of levels, if the rules are the same at every level.

Masses x_n on the levels are held by x(z) = sum_n x_n z^n at a few z, by x(G) = sum_n x_n G^n, and
by the divided difference x[z, G] = (x(z) - x(G)) (z - G)^-1. All three are blocks of

    sum_n x_n M^n,    M = [[Z, c], [0, G]],

where Z has a Jordan block for each z, so that Taylor coefficients come too, and c marks the blocks'
last rows. At z = 1 they are the binomial moments, and at z = 0 the lowest levels. A stage of length
X multiplies the masses by E exp((D[M] - s) X), where D[M] = sum_k D_k M^k.

The departures that leave nobody, x_0, come one busy cycle after another, and a cycle's transform
follows from G(s). The others follow from Ramaswami's recursion, summed over the levels:

    x(z) = (b[z, G] - x_0) (I - A[z, G])^-1,

where A is a vacation, if one is taken, and a service, and b holds the ends of the services that
follow time 0 or an idle period. The cost is free of the time and of the levels reached.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from bmapq.analytic.embedded.rules import TIMED_STAGES, Server, stage_rules
from bmapq.analytic.transient.limits import CALL
from bmapq.analytic.transient.transforms.closed_stages import ClosedStages
from bmapq.analytic.transient.transforms.discounted_law import DiscountedLaw
from bmapq.analytic.transient.transforms.snapshot import Method, Snapshot, binomial_coefficients
from bmapq.analytic.transient.transforms.stacks import (
    inverse,
    lifted,
    plus_diagonal,
    polynomial,
    product,
    repeated,
)
from bmapq.model import Law, Queue

MOST_LISTED = 6
"""The most levels whose probabilities this method gives."""

_MOST_THRESHOLD = 20_000
_ENTRIES_AT_ONCE = 120_000


def applies(queue: Queue) -> bool:
    """Whether one rule holds at every level, but for a threshold that is not too high."""
    rules = (stage_rules(queue, stage) for stage in TIMED_STAGES)
    most = MOST_LISTED if queue.idle.vacation else _MOST_THRESHOLD
    plain = not queue.buffer and not queue.arrival_levels and queue.idle.threshold <= most
    return plain and all(len(rows) <= 1 for rows in rules)


class GeneratingFunctions(Method):
    """For moments up to `order`, the first `listed` levels, and the pgf at `arguments`.

    The time left of a service is followed to the power `residual`.
    """

    conserves = True

    def __init__(
        self, queue: Queue, order: int, listed: int, arguments: Sequence[float], residual: int
    ) -> None:
        listed = max(listed, queue.idle.threshold if queue.idle.vacation else 1)
        lengths = dict.fromkeys(arguments, 1) | {0.0: listed, 1.0: order + 1}
        ends = np.cumsum(list(lengths.values())).tolist()
        self.blocks = {
            z: range(end - lengths[z], end) for z, end in zip(lengths, ends, strict=True)
        }
        self.terms, jordan = ends[-1], np.zeros((ends[-1] + 1, ends[-1] + 1))
        for z, rows in self.blocks.items():
            jordan[rows, rows], jordan[rows, [*rows[1:], -1]] = z, 1
        self.stages = ClosedStages(queue, jordan, order, residual)
        self.queue, self.meter = queue, self.stages.meter
        size = len(jordan) * (queue.phases + residual + 1)
        entries = size**2 + queue.phases**2 * queue.idle.threshold // 20
        self.cost = self.solving = 20.0 * size**3
        self.at_once = int(np.clip(_ENTRIES_AT_ONCE // entries, 8, 1024))
        self.at_once *= 3 if self.stages.step else 1

    def __call__(self, s: np.ndarray) -> Snapshot:
        return _Snapshot(self, s)

    def kinship(self, s: np.ndarray) -> np.ndarray:
        return np.abs(self.stages.turns(s)).round(11)


class _Snapshot(Snapshot, Server):
    """Masses are stacks (block of M and starting phase, block of M and phase, point)."""

    def __init__(self, method: GeneratingFunctions, s: np.ndarray) -> None:
        self.queue, self.s, self._method = method.queue, s, method
        self._m, self._terms = self.queue.phases, method.terms
        self._matrices = self.queue.arrivals.matrices
        self._shift, self._stages, self._occupancy = method.stages(s)
        self._generator = polynomial(self._matrices[..., None], self._shift)
        self._times: dict[str, np.ndarray] = {}
        products = 30 + 3 * self.queue.idle.threshold
        method.meter.spend(products * (CALL + len(self._shift) ** 2 * self._m * len(s)))
        self._solve()
        self.stages = self._times

    def _solve(self) -> None:
        """Find the departures, and from them the time in each stage."""
        m, customers = self._m, self.queue.start.customers
        woken = self.first_service(self._lifted(np.eye(m)[:, :, None]))
        start = product(self._lifted(self.queue.start_phase[None, :, None]), self._power(customers))
        service, vacation = self._stages["service"], self._stages.get("vacation")
        customer = service if vacation is None else product(vacation, service)

        at_zero = self._method.blocks[0.0].start * m
        cycle = product(self._differences(woken)[:, at_zero : at_zero + m], service[-m:, -m:])
        emptied = product(start[-1:, -m:], inverse(plus_diagonal(-cycle, 1.0)))
        ends = product(emptied, self._differences(product(woken, service)))
        if customers:
            ends += self._differences(product(start, customer))
        emptying = emptied - (0 if customers else start[-1:, -m:])
        left = self._ramaswami(ends, emptying, self._differences(customer))

        at_one = self._method.blocks[1.0].start * m
        self._departures = emptying[0].sum(axis=0) + left[0, at_one : at_one + m].sum(axis=0)
        self._times = {stage: product(emptied, time)[0] for stage, time in self._times.items()}
        starts = left + self._coefficients(start) if customers else left
        if vacation is not None:
            self._times["vacation"] = product(starts, self._occupancy["vacation"])[0]
            starts = product(starts, vacation[:-m, :-m])
        starts = starts + product(emptied, self._coefficients(woken))
        self._times["service"] = product(starts, self._occupancy["service"])[0]

    def _ramaswami(
        self, ends: np.ndarray, emptying: np.ndarray, customer: np.ndarray
    ) -> np.ndarray:
        """The Taylor coefficients of x(z) from those of b[z, G] and A[z, G]; consumes `ends`."""
        m = self._m
        for rows in self._method.blocks.values():
            low, high = rows.start * m, rows.stop * m
            visits = inverse(plus_diagonal(-customer[:, low : low + m], 1.0))
            ends[:, low : low + m] -= emptying
            for at in range(low, high, m):
                ends[:, at : at + m] = known = product(ends[:, at : at + m], visits)
                if at + m < high:
                    ends[:, at + m : high] += product(known, customer[:, low + m : low + high - at])
        return ends

    def through(self, stage: str, masses: np.ndarray) -> np.ndarray:
        if stage not in self._stages:
            return masses
        self._times[stage] = product(self._coefficients(masses), self._occupancy[stage])
        return product(masses, self._stages[stage])

    def while_warm(self, emptied: np.ndarray, keep_alive: Law) -> tuple[np.ndarray, np.ndarray]:
        staying = repeated(self._matrices[0], len(self.s))
        law = DiscountedLaw(keep_alive, self._method.stages.rate, self.s)
        cold, (time,) = law.with_occupancy(staying, np.eye(self._m), 1)
        warm = self._lifted(time)
        self._times["warm"] = self._summed(warm)
        return self._lifted(cold), product(warm, self._generator - self._lifted(staying))

    def until_threshold(self, stage: str, masses: np.ndarray) -> np.ndarray:
        """Count the visits to each level below the threshold; each moves the masses by `change`."""
        m, threshold, lowest = self._m, self.queue.idle.threshold, self._method.blocks[0.0]
        listed = np.s_[:, lowest.start * m : min(lowest.stop, lowest.start + threshold) * m]
        if stage == "idle":
            change = plus_diagonal(self._generator.copy(), -self.s)
            steps = repeated(np.hstack([*self._matrices[:threshold]]), len(self.s))
            plus_diagonal(steps[:, :m], -self.s)
        else:
            change = plus_diagonal(self._stages[stage].copy(), -1.0)
            steps = self._coefficients(change)[listed]
        visits = np.zeros((m, threshold * m + steps.shape[1], len(self.s)), complex)
        entering, stay = self._coefficients(masses)[listed], inverse(-steps[:, :m])
        visits[:, : entering.shape[1]] = entering
        for at in range(0, threshold * m, m):
            here = product(visits[:, at : at + m], stay)
            visits[:, at : at + steps.shape[1]] += product(here, steps)
            visits[:, at : at + m] = here
        spent = polynomial(np.split(visits[:, : threshold * m], threshold, axis=1), self._shift)
        if stage == "idle":
            self._times[stage] = self._summed(spent)
        else:
            self._times[stage] = product(self._coefficients(spent), self._occupancy[stage])
        return masses + product(spent, change)

    def _lifted(self, mass: np.ndarray) -> np.ndarray:
        """Masses at level 0."""
        return lifted(mass, self._terms + 1, len(self.s))

    def _power(self, exponent: int) -> np.ndarray:
        result = self._lifted(np.eye(self._m)[:, :, None])
        for bit in bin(exponent)[2:] if exponent else "":
            result = product(result, result)
            result = product(result, self._shift) if bit == "1" else result
        return result

    def _coefficients(self, masses: np.ndarray) -> np.ndarray:
        """The Taylor coefficients of x(z), as a stack (starting phase, term and phase)."""
        rows = np.split(masses[:, : -self._m], self._terms + 1)
        return reduce(np.add, (rows[block.start] for block in self._method.blocks.values()))

    def _differences(self, masses: np.ndarray) -> np.ndarray:
        """Those of x[z, G], likewise."""
        rows = np.split(masses[:, -self._m :], self._terms + 1)
        return np.hstack([rows[a] for block in self._method.blocks.values() for a in block[::-1]])

    def _summed(self, masses: np.ndarray) -> np.ndarray:
        coefficients = self._coefficients(masses)
        return coefficients.reshape(len(coefficients), self._terms, self._m, -1).sum(axis=2)

    def _read(self, stage: str, z: float, residual: int = 0) -> np.ndarray:
        return self._times[stage][residual * self._terms :][self._method.blocks[z]]

    def binomials(self, stage: str, order: int, shift: int = 0, residual: int = 0) -> np.ndarray:
        """Vandermonde's identity moves them by `shift`."""
        plain = self._read(stage, 1.0, residual)
        moved = binomial_coefficients(np.array([-shift]), order)[:, 0]
        return np.array([moved[k::-1] @ plain[: k + 1] for k in range(order + 1)])

    def pgf(self, stage: str, z: float, shift: int = 0) -> np.ndarray:
        return self._read(stage, z)[0] / z**shift

    def levels(self, stage: str) -> np.ndarray:
        listed = self._read(stage, 0.0)
        return np.vstack([listed, self._read(stage, 1.0)[0] - listed.sum(axis=0)])

    def departures(self, order: int) -> np.ndarray:
        """Up to order 1."""
        return np.array([np.ones_like(self.s), self._departures])[: order + 1] / self.s
