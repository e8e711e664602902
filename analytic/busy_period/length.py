"""The length of a busy period."""

import numpy as np

from bmapq.analytic.busy_period.transform import Discounts, busy_moment
from bmapq.analytic.embedded.fundamental import customer_time, fundamental_matrix
from bmapq.analytic.inverted import InvertedDistribution
from bmapq.analytic.stationary.steady_state import SteadyState
from bmapq.analytic.waiting.atoms import slot_atoms
from bmapq.model import NoAnswerError
from bmapq.model.laws.atoms import Atoms

_MOST_ATOMS = 4000


class BusyPeriodLength(InvertedDistribution):
    """From an admission into an empty system until it is next empty."""

    _budget, _slack = 4000, 100.0

    def __init__(self, steady: SteadyState) -> None:
        super().__init__("busy_period", steady.queue)
        self._steady = steady

    def _is_finite(self, order: int) -> bool:
        return order < self._steady.tail_index

    def _moment(self, order: int) -> float:
        return busy_moment(self._steady, order, of_length=True)

    def _transform(self, s: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
        queue, values = self._queue, []
        matrices, law = queue.arrivals_at(queue.homogeneous_from).matrices, customer_time(queue)
        step = max(1, min(256, 20_000 // queue.phases**2))
        for part in (s[first : first + step] for first in range(0, len(s), step)):
            discounts = Discounts(self._steady, part)
            passages = (
                [None] * len(part) if queue.buffer else fundamental_matrix(matrices, law, s=part)
            )
            values += [discounts.transform(index, g) for index, g in enumerate(passages)]
        return np.array(values, complex)

    def _atoms(self) -> Atoms:
        """The heaviest are the busy periods of one customer, whom nobody joins."""
        from scipy.linalg import expm

        queue, m = self._queue, self._queue.phases
        equilibrium = self._steady.solve(levels=3)
        counting, service = equilibrium.counting, queue.service_at(1).point_masses
        into_one = counting.apply(np.eye(2 * m, counting.blocks * m))[:, m : 2 * m]
        lengths = {"warm": service}
        if queue.idle.threshold == 1:
            lengths["idle"] = slot_atoms(queue, "setup").then(service)
        total = Atoms()
        for stage in (stage for stage in lengths if stage in equilibrium.times):
            starts = equilibrium.times[stage].head[0] @ into_one[:m]
            starts /= equilibrium.departures.head[0].sum()
            atoms = lengths[stage].heaviest(_MOST_ATOMS)
            alone = [(starts @ expm(into_one[m:] * time)).sum() for time in atoms.times]
            total += Atoms(atoms.times, atoms.masses * alone)
        return total

    def _mass_at_zero(self) -> float:
        queue = self._queue
        services = [queue.service_at(1), *(law for _, law in queue.service_levels)]
        if not any(law.mass_at_zero for law in services):
            return 0.0
        near, nearer = self._transform(np.array([1e12, 1e15]) / services[0].mean + 0j).real
        if abs(near - nearer) > 1e-9:
            raise NoAnswerError("the chance of a busy period of no length cannot be told apart")
        return float(nearer)
