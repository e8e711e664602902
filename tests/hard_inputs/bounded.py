"""Queues with a finite buffer, and the GI/M/1 queue, in high-precision arithmetic."""

from collections import defaultdict

import mpmath

mp = mpmath.mp.clone()
mp.dps = 40


def by_stages(queue):
    """BMAP/Erlang/1/K as a Markov chain on (stages of work present, phase)."""
    stages, phases = getattr(queue.service, "phases", 1), range(queue.phases)
    speed = stages / mp.mpf(queue.service.mean)
    moves = [
        (size, i, j, mp.mpf(block[i, j]))
        for size, block in enumerate(queue.arrivals.matrices)
        for i, j in zip(*(block > 0).nonzero(), strict=True)
    ]

    def level(work):
        return -(-work // stages)

    def admitted(work, size):
        room = queue.capacity - level(work)
        return size if size <= room else room * (queue.buffer.rejection == "partial")

    works = range(queue.capacity * stages + 1)
    rates = {(work, i): defaultdict(mp.mpf) for work in works for i in phases}
    for work in works:
        for size, i, j, rate in moves:
            rates[work, i][work + stages * admitted(work, size), j] += rate
        for i in phases if work else ():
            rates[work, i][work - 1, i] += speed
    weights = stationary(rates)

    levels, ahead, lost = defaultdict(mp.mpf), defaultdict(mp.mpf), 0
    for work in works:
        levels[level(work)] += sum(weights[work, i] for i in phases)
        for size, i, _, rate in moves:
            flow, count = weights[work, i] * rate, admitted(work, size)
            lost += flow * (size - count)
            for place in range(count):
                ahead[work + stages * place] += flow
    throughput = sum(ahead.values())
    first, second = (
        sum(flow * mp.rf(work, k) for work, flow in ahead.items()) / throughput / speed**k
        for k in (1, 2)
    )
    return _values(levels, throughput, lost) | {"wait.var": float(second - first**2)}


def stationary(rates):
    """Eliminate the states from the first on, keeping only the rates between those left."""
    states = list(rates)
    sources = {state: {} for state in states}
    for state, row in rates.items():
        for target in row.keys() - {state}:
            sources[target][state] = None
    entering = {}
    for state in states[:-1]:
        row = {target: rate for target, rate in rates.pop(state).items() if target != state}
        total = sum(row.values())
        entering[state] = {s: rates[s].pop(state) / total for s in sources[state] if s in rates}
        for source, share in entering[state].items():
            for target, rate in row.items():
                rates[source][target] += share * rate
                sources[target][source] = None
    weights = {states[-1]: mp.mpf(1)}
    for state in reversed(states[:-1]):
        weights[state] = sum(weights[source] * share for source, share in entering[state].items())
    total = sum(weights.values())
    return {state: weight / total for state, weight in weights.items()}


def m_d_1_k(queue):
    """By Brun and Garcia, "Analytical solution of finite capacity M/D/1 queues" (2000)."""
    capacity = queue.capacity
    with mp.workdps(40 + 3 * capacity):  # the terms of b alternate
        load = mp.mpf(queue.arrivals.rate) * queue.service.mean
        grown = [mp.exp(k * load) for k in range(capacity)]
        b = [
            sum(grown[n - k] * ((k - n) * load) ** k / mp.factorial(k) for k in range(n + 1))
            for n in range(capacity)
        ]
        empty = 1 / (1 + load * b[-1])
        levels = {0: empty, capacity: 1 - b[-1] * empty}
        levels |= {n: (b[n] - b[n - 1]) * empty for n in range(1, capacity)}
        lost = queue.arrivals.rate * levels[capacity]
        return _values(levels, queue.arrivals.rate - lost, lost)


def _values(levels, throughput, lost):
    capacity = max(levels)
    mean = sum(n * p for n, p in levels.items())
    values = {
        "customers.mean": mean,
        "customers.var": sum((n - mean) ** 2 * p for n, p in levels.items()),
        **{f"customers.pmf:{n}": levels[n] for n in (0, 1, capacity // 2, capacity)},
        "server.idle": levels[0],
        "throughput": throughput,
        "loss_probability": lost / (lost + throughput),
        "wait.mean": sum((n - 1) * p for n, p in levels.items() if n) / throughput,
    }
    return {name: float(value) for name, value in values.items()}


def erlang_m_1(queue):
    """Arrivals find a geometric number, whose ratio solves r = E exp(-speed (1 - r) gap)."""
    gap, speed = queue.arrivals.gap, 1 / mp.mpf(queue.service.mean)
    load = 1 / (speed * gap.mean)
    ratio = mp.findroot(lambda r: r - (1 + (1 - r) / load / gap.phases) ** -gap.phases, 0)
    decay = speed * (1 - ratio)
    mean = load / (1 - ratio)
    values = {
        "customers.mean": mean,
        "customers.var": mean * (1 + ratio) / (1 - ratio) - mean**2,
        "customers.pmf:60": load * (1 - ratio) * ratio**59,
        "customers.tail:60": load * ratio**60,
        "customers_at_arrival.pmf:0": 1 - ratio,
        "customers_at_departure.mean": ratio / (1 - ratio),
        **{f"wait.moment:{k}": ratio * mp.factorial(k) / decay**k for k in (1, 2, 3)},
    }
    return {name: float(value) for name, value in values.items()}
