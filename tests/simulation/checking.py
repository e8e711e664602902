"""What the simulator's tests share."""

from hypothesis import strategies as st

from bmapq.model import (
    Buffer,
    Change,
    Deterministic,
    Exponential,
    Idle,
    Poisson,
    Queue,
    Schedule,
    Servers,
    Start,
    Vacation,
)

ENGINES = ("compiled", "simpy")
FALSE_ALARM = 1e-4  # of one comparison of a whole run


def mm1(load, **parts):
    return Queue(Poisson(load), Exponential(1.0), **parts)


def assert_covers(run, expected, distrusted=0.0):
    """Every value that the run trusts, or bounds, lies in its simultaneous interval.

    At most the share `distrusted` of the values may be neither.
    """
    judged = [name for name in expected if run[name].trouble not in ("short", "heavy")]
    assert judged and len(expected) - len(judged) <= distrusted * len(expected), str(run)
    for name in judged:
        low, high = run[name].interval(1 - FALSE_ALARM / len(judged))
        slack = 1e-8 * abs(expected[name]) + 1e-11
        assert low - slack <= expected[name] <= high + slack, f"{name}: {run[name]}"


@st.composite
def pools(draw, arrivals=None, most_servers=4):
    """Pools with every feature and fixed durations, in tenths, so that events often coincide."""
    fixed = st.integers(1, 12).map(lambda tenths: Deterministic(tenths / 10))
    count = draw(st.integers(1, most_servers))
    some = st.integers(0, count)
    policy = draw(st.sampled_from(["wait", "wait", "multiple-vacations", "single-vacation"]))
    vacation = None if policy == "wait" else draw(fixed)
    minimums = draw(st.dictionaries(st.integers(0, 39), some, max_size=3))
    changes = [Change(tenths / 10, minimum=minimum) for tenths, minimum in minimums.items()]
    rejections = st.sampled_from(["partial", "complete"])
    return Queue(
        arrivals or Poisson(1.0),
        draw(fixed),
        service_levels=draw(st.dictionaries(st.integers(2, 4), fixed, max_size=1)),
        setup=draw(st.none() | fixed),
        idle=Idle(policy, vacation, draw(st.sampled_from([1, 1, 2, 3])), draw(st.none() | fixed)),
        vacations=draw(st.dictionaries(st.integers(1, 5), st.builds(Vacation, st.just(1), fixed))),
        buffer=draw(st.none() | st.builds(Buffer, st.integers(4, 8), rejections)),
        start=Start(servers=draw(st.none() | some)),
        servers=Servers(count, draw(some), draw(st.sampled_from(["finish", "cancel", "bound"]))),
        patience=draw(st.none() | fixed),
        schedule=Schedule(changes, draw(st.sampled_from([None, 4.0]))) if changes else None,
    )
