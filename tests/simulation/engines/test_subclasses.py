"""A subclass of `QueueModel` changes the rules, and nothing is then deduced from the queue."""

import pytest

from bmapq.model import (
    BmapqWarning,
    Deterministic,
    Exponential,
    NoAnswerError,
    Poisson,
    Queue,
    Start,
    Vacation,
)
from bmapq.simulation import QueueModel, passage_time, replay, simulate
from tests.simulation.checking import assert_covers, mm1

BREAK = Vacation(1.0, Deterministic(0.5))


class Balking(QueueModel):
    def admitted(self, batch):
        return super().admitted(batch) if self.draw.coin(1 / (self.level + 1)) else 0


class Clockwork(QueueModel):
    def service_time(self):
        return 1.0


def run(queue, expected, engine, customers=20_000):
    return simulate(queue, list(expected), seed=1, customers=customers, engine=engine, jobs=1)


def test_a_changed_service():
    assert_covers(run(mm1(0.5), ["wait.mean"], Clockwork), {"wait.mean": 0.5})


def test_balking_is_stable_at_any_load():
    expected = {"customers.mean": 1.5, "customers.var": 1.5}
    assert_covers(run(mm1(1.5), expected, Balking), expected)


def test_a_rule_holds_in_a_pool_too():
    """With ample servers and this balking, the level n has weight 1 / n!^2."""
    expected = {"customers.pmf:0": 1 / 2.2795853023}
    assert_covers(run(mm1(1.0, servers=20), expected, Balking, 10_000), expected)


def test_rules_that_are_unstable_are_not_believed():
    level = run(mm1(1.3), ["customers.mean"], Clockwork, 5000)["customers.mean"]
    assert level.trouble == "short" and "unstable" in level.reason


@pytest.mark.parametrize("servers", [1, 2])
def test_a_vacation_needs_no_row_in_the_queue(servers):
    class Tired(QueueModel):
        def vacation_after(self, level):
            return BREAK

    names = ["server.vacation", "wait.mean"]
    own = run(mm1(0.5 * servers, servers=servers), names, Tired, 3000)
    stated = run(mm1(0.5 * servers, servers=servers, vacations={1: BREAK}), names, "simpy", 3000)
    assert own["server.vacation"].estimate > 0.1
    assert own["wait.mean"].estimate == pytest.approx(stated["wait.mean"].estimate, rel=0.05)


def test_a_setup_needs_no_law_in_the_queue():
    class Slow(QueueModel):
        def needs_setup(self):
            return True

    class Slower(Slow):
        def setup_time(self):
            return 2.0

    expected = {"server.setup": 0.25}
    assert_covers(run(mm1(0.5), expected, Slower), expected)
    with pytest.warns(BmapqWarning, match="the queue has none"):
        run(mm1(0.5), expected, Slow, 100)


def test_what_was_never_seen_is_not_called_exact():
    class Doorman(QueueModel):
        def admitted(self, batch):
            return batch if self.level < 40 else 0

    loss = run(mm1(0.5), ["loss_probability"], Doorman, 3000)["loss_probability"]
    assert (loss.estimate, loss.exact, loss.trouble) == (0, False, "rare") and loss.high > 0
    fixed = Queue(Poisson(0.5), Deterministic(1.0))
    found = replay(
        fixed, [0, 0.5], metrics="loss_probability", seed=1, replications=500, engine=Balking
    )
    assert not found["loss_probability"].exact
    assert_covers(found, {"loss_probability": 0.25})


def test_a_level_that_only_the_changed_rules_reach():
    class Roomy(QueueModel):
        def admitted(self, batch):
            return batch

    found = passage_time(mm1(1.0, buffer=1), 2, "time.mean", seed=1, replications=500, engine=Roomy)
    assert_covers(found, {"time.mean": 3})


@pytest.mark.parametrize("servers", [1, 3])
def test_the_hooks_see_the_present_time(servers):
    seen = []

    class Watching(QueueModel):
        def admitted(self, batch):
            seen.append((self.now, self.env.now))
            return batch

        def needs_setup(self):
            seen.append((self.now, self.env.now))
            return super().needs_setup()

    run(mm1(0.5, servers=servers, setup=Exponential(1.0)), ["wait.mean"], Watching, 100)
    assert len(set(seen)) > 100 and all(mine == theirs for mine, theirs in seen)


def test_a_changed_process_works_for_one_server_and_is_refused_for_more():
    from bmapq.simulation.kernels.records import WARM

    class Vigilant(QueueModel):
        def rest(self):
            self.enter(WARM)
            yield self.set_alarm(1)

    expected = {"server.warm": 0.5, "wait.mean": 1}
    assert_covers(run(mm1(0.5, setup=Exponential(5.0)), expected, Vigilant), expected)
    with pytest.raises(NoAnswerError, match="changes `rest`"):
        run(mm1(0.5, servers=2), expected, Vigilant)


def test_the_workload_warns_that_it_settles_services_early():
    with pytest.warns(BmapqWarning, match="when a customer is admitted"):
        simulate(mm1(0.5, start=Start(2)), "workload.mean@t=1", replications=10, engine=Clockwork)


@pytest.mark.parametrize("servers", [1, 2])
def test_an_error_is_not_swallowed(servers):
    class Broken(QueueModel):
        def service_time(self):
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        simulate(mm1(0.5, servers=servers), "wait.mean", customers=100, engine=Broken)
