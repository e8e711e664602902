"""What the simulator's tests share."""

from bmapq.model import Exponential, Poisson, Queue

ENGINES = ("compiled", "simpy")
FALSE_ALARM = 1e-4  # of one comparison of a whole run


def mm1(load, **parts):
    return Queue(Poisson(load), Exponential(1.0), **parts)


def assert_covers(run, expected):
    """Every value that the run trusts, or bounds, lies in its simultaneous interval."""
    judged = [name for name in expected if run[name].trouble not in ("short", "heavy")]
    assert judged, str(run)
    for name in judged:
        low, high = run[name].interval(1 - FALSE_ALARM / len(judged))
        slack = 1e-8 * abs(expected[name]) + 1e-11
        assert low - slack <= expected[name] <= high + slack, f"{name}: {run[name]}"
