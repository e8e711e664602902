"""Random small pools with phase-type laws, in which every feature may turn up."""

import numpy as np

import bmapq


def law(random, mean):
    kind = random.choice(5)
    if kind == 0:
        return bmapq.Erlang(2, mean)
    if kind == 1:
        return bmapq.Hyperexponential([0.7, 0.3], [0.5 * mean, 2 * mean])
    return bmapq.Exponential(mean)


def arrivals(random, phases, rate):
    rates = random.random((random.integers(2, 5), phases, phases))
    rates[2:] *= random.random(rates[2:].shape) < 0.6
    np.fill_diagonal(rates[0], 0)
    np.fill_diagonal(rates[0], -rates.sum(axis=(0, 2)))
    return bmapq.Scaled(bmapq.BMAP(rates), rate)


def small_pool(seed, *, count=None, bounded=True, scheduled=False):
    random = np.random.default_rng(seed)

    def maybe(chance=0.4):
        return random.random() < chance

    def exponential():
        return bmapq.Exponential(random.uniform(0.4, 2))

    count, phases = count or int(random.choice([1, 2, 2, 3])), int(random.integers(1, 3))
    setups, capacity = (
        str(random.choice(["finish", "cancel", "bound"])),
        count + random.integers(1, 4),
    )
    policy = str(random.choice(["wait", "wait", "single-vacation", "multiple-vacations"]))
    setup = exponential() if setups == "cancel" and count > 1 else law(random, 1.2)
    vacation = bmapq.Vacation(random.choice([0.3, 1.0]), law(random, 0.15))
    rate = count * (random.uniform(0.3, 1.2) if bounded else random.uniform(0.1, 0.35))
    start, schedule = (
        bmapq.Start(int(random.integers(capacity)), servers=random.integers(count + 1)),
        None,
    )
    if scheduled:
        changes = [
            bmapq.Change(at, factor, int(random.integers(count + 1)))
            for at, factor in zip(
                [0 if maybe() else 0.5, 1.0, 1.75], random.permutation([0, 1.5, 2.5]), strict=True
            )
        ]
        schedule = bmapq.Schedule(changes, period=2.25 if maybe() else None)
    return bmapq.Queue(
        arrivals(random, phases, rate),
        law(random, 1.0),
        arrival_levels={3: arrivals(random, phases, 0.7 * rate)} if maybe(0.3) else {},
        service_levels={int(random.integers(2, 5)): bmapq.Exponential(0.7)} if maybe(0.3) else {},
        setup=bmapq.Setup(setup, random.choice([0.6, 1.0])) if maybe(0.75) else None,
        idle=bmapq.Idle(
            policy,
            vacation=None if policy == "wait" else law(random, 0.9),
            threshold=int(random.choice([1, 1, 2])),
            keep_alive=exponential() if maybe() else None,
        ),
        vacations={int(random.integers(1, 4)): vacation} if maybe(0.3) else {},
        buffer=bmapq.Buffer(capacity, "partial" if maybe(0.5) else "complete") if bounded else None,
        start=bmapq.Start(steady=True) if maybe(0.3) else start,
        servers=bmapq.Servers(count, int(random.integers(count + 1)) if maybe() else 0, setups),
        patience=exponential() if maybe() else None,
        schedule=schedule,
    )
