"""The atoms of the wait, the sojourn and the workload.

What is left of a stage under way has a density. So atoms come only from those who find no stage
that counts, and they are the atoms of the terms of `work_ahead.py`: a set-up, so many customers'
times, and one's own service. Inversion converges far faster once they are taken out.
"""

import numpy as np

from bmapq.analytic.embedded.rules import stage_rules
from bmapq.analytic.stationary.steady_state import SteadyState
from bmapq.analytic.waiting.work_ahead import WorkAhead, by_ahead
from bmapq.model import Queue
from bmapq.model.laws.atoms import Atoms

_MOST_SUMS = 20_000
_WORKLOAD_LEVELS = 32


def atoms_of(work: WorkAhead, steady: SteadyState, per: float) -> Atoms:
    """The heaviest atoms, for observers who come at the rate `per`."""
    queue, quantity = work.queue, work.quantity
    service, vacation, setup = (
        slot_atoms(queue, stage)
        if quantity != "workload" or stage == "service"
        else Atoms.at_zero()
        for stage in ("service", "vacation", "setup")
    )
    equilibrium = steady.solve(levels=_WORKLOAD_LEVELS if quantity == "workload" else 0)
    observers = work.observers(len(equilibrium.customers.head))
    most, each, total = _MOST_SUMS + 2 * len(service) + len(setup), service.then(vacation), Atoms()
    for stage, time in equilibrium.times.items():
        if work.counts_residual(stage):
            continue
        wakes = stage == "idle" and quantity != "workload"
        seen = _waking(observers, queue.idle.threshold) if wakes else observers
        found = each.repeated(by_ahead(time.head / per, seen, stage), most)
        if wakes:
            found = found.then(setup).heaviest(most)
        total += found.then(service) if quantity == "sojourn" else found
    return total.heaviest(most)


def workload_atoms(queue: Queue, without_service: np.ndarray) -> Atoms:
    """The same for the workload, if the fractions of time of `pauses.py` are at hand."""
    service = slot_atoms(queue, "service")
    by_level, most = without_service[:_WORKLOAD_LEVELS].sum(axis=1), _MOST_SUMS + 2 * len(service)
    return service.repeated(by_level, most).heaviest(most)


def slot_atoms(queue: Queue, stage: str) -> Atoms:
    """Of a stage that may be skipped. None are claimed if its rule depends on the level."""
    rules = stage_rules(queue, stage)
    if len(rules) > 1:
        return Atoms()
    _, law, chance = rules[0] if rules else (0, None, 0.0)
    return Atoms.at_zero(1 - chance) + (law.point_masses.scaled(chance) if law else Atoms())


def _waking(observers: np.ndarray, threshold: int) -> np.ndarray:
    """The observers whose own batch brings the level to the threshold."""
    levels, _, largest = observers.shape
    places = np.maximum(np.arange(largest), threshold - 1 - np.arange(levels)[:, None])[:, None]
    return np.take_along_axis(observers, np.minimum(places, largest - 1), 2) * (places < largest)
