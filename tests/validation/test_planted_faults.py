"""Faults put into the SimPy model, or into a formula, must be called `disagree`."""

import pytest

from bmapq import Batched, Buffer, Deterministic, Exponential, Poisson, Queue, Setup, Vacation
from bmapq.simulation import QueueModel
from bmapq.validation import validate


class SkipsSetup(QueueModel):
    def needs_setup(self):
        return False


class VacationRowOffByOne(QueueModel):
    def vacation_after(self, level):
        return super().vacation_after(level + 1)


class KeepsPendingArrival(QueueModel):
    def redraw_arrival(self):
        pass


class AdmitsPartOfABatch(QueueModel):
    def admitted(self, batch):
        return min(batch, self.queue.capacity - self.level)


SERVICE = Exponential(1.0)
SETUP = Queue(Poisson(0.4), SERVICE, setup=Setup(Deterministic(1.0)))
FAULTS = {
    SkipsSetup: SETUP,
    VacationRowOffByOne: Queue(Poisson(0.4), SERVICE, vacations={2: Vacation(1, Exponential(0.5))}),
    KeepsPendingArrival: Queue(Poisson(0.9), SERVICE, arrival_levels={2: Poisson(0.3)}),
    AdmitsPartOfABatch: Queue(
        Batched(Poisson(0.4), (0.3, 0.3, 0.4)), SERVICE, buffer=Buffer(4, "complete")
    ),
}


@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.__name__)
def test_a_fault_in_the_simulator_is_caught(fault):
    def verdict(engine):
        return validate(FAULTS[fault], seed=1, customers=40_000, engine=engine, jobs=1).verdict

    assert verdict(fault) == "disagree"
    assert verdict(QueueModel) != "disagree"


def test_a_fault_is_caught_on_a_transient_curve():
    names = [f"customers.mean@t={t}" for t in range(1, 9)]
    report = validate(SETUP, names, seed=1, replications=2000, engine=SkipsSetup, jobs=1)
    assert report.curves == {"customers.mean@t": "disagree"}


def test_a_wrong_shape_with_the_right_mean_is_caught():
    """Serving the newest first keeps every mean and the level, but not the wait's law."""

    class LastComeFirstServed(QueueModel):
        def arrive(self, batch, services=None):
            super().arrive(batch, services)
            self.line.rotate(1)

    queue = Queue(Poisson(0.6), Deterministic(1.0))
    report = validate(queue, seed=1, customers=60_000, engine=LastComeFirstServed, jobs=1)
    assert report.distributions["wait"].verdict == "disagree"
    assert report.distributions["customers"].verdict != "disagree"
    assert report["wait.mean"].verdict != "disagree"


def test_ferrandiz_mean_as_given_in_the_text_is_caught():
    """Section 9, for a set-up of 1 and exponential service: the sign in 1 + rate (d_A - d_D)."""
    rate, d_d, d_a, second_d, second_a = 0.4, 1.0, 2.0, 2.0, 5.0
    free = 1 - rate * d_d
    numerator = rate * (free * (rate * second_a + 2 * d_a) + rate**2 * d_a * second_d)

    def check(difference):
        mean = numerator / (2 * (1 + rate * difference) * free)
        return validate(SETUP, [], expected={"customers.mean": mean}, seed=1)["customers.mean"]

    as_given = check(d_d - d_a)
    assert as_given.expected_vs_exact == as_given.expected_vs_simulation == "disagree"
    assert check(d_a - d_d).verdict == "agree"
