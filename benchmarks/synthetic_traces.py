"""Made-up traces of many kinds, none drawn from the family that the fitter searches."""

import numpy as np
from scipy.signal import lfilter


def _from_intensity(random, intensity, count):
    """Poisson arrivals whose rate follows `intensity`, one value to a unit of time."""
    clock = np.concatenate([[0.0], np.cumsum(intensity)])
    return np.interp(np.sort(random.uniform(0, clock[-1], count)), clock, np.arange(clock.size))


def _autoregression(random, correlation, count):
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], random.normal(size=count))


def poisson(random, count):
    return np.cumsum(random.exponential(size=count))


def lognormal_gaps(random, count):
    return np.cumsum(random.lognormal(0, 1.5, count))


def pareto_gaps(random, count):
    return np.cumsum(1 + random.pareto(1.5, count))


def correlated_gaps(random, count):
    return np.cumsum(np.exp(_autoregression(random, 0.95, count)))


def daily_cycle(random, count):
    return _from_intensity(random, 1 + 0.8 * np.sin(np.linspace(0, 6 * np.pi, 1000)), count)


def office_hours(random, count):
    """Two weeks of a service that is used for eight hours a day, and not at all otherwise."""
    return _from_intensity(random, (np.arange(14 * 24) % 24 < 8) + 1e-9, count)


def steady_growth(random, count):
    return _from_intensity(random, np.linspace(1, 5, 1000), count)


def flash_crowd(random, count):
    since = np.arange(1000) - 600
    return _from_intensity(random, 1 + 8 * np.exp(-np.abs(since) / 8) * (since > 0), count)


def wandering_rate(random, count):
    slow, quick = (_autoregression(random, c, count // 10) for c in (0.995, 0.7))
    return _from_intensity(random, np.exp(0.4 * slow + 0.5 * quick), count)


def heavy_tailed_sources(random, count):
    """Five sources that are on and off for Pareto times: long-range dependent traffic."""
    slots = np.arange(count // 2)
    switches = (np.cumsum(3 * (1 + random.pareto(1.4, slots.size))) for _ in range(5))
    return _from_intensity(
        random, sum(np.searchsorted(s, slots) % 2 for s in switches) + 0.01, count
    )


def self_exciting(random, count):
    """A Hawkes process: each arrival begets 0.8 more on average."""
    generations = [random.uniform(0, count, count // 5)]
    while generations[-1].size:
        parents = np.repeat(generations[-1], random.poisson(0.8, generations[-1].size))
        generations.append(parents + random.exponential(0.5, parents.size))
    return np.sort(np.concatenate(generations))


def batches(random, count):
    return np.repeat(poisson(random, count // 4), np.minimum(random.zipf(1.9, count // 4), 40))


def whole_seconds(random, count):
    """Three requests a second on average, logged to the second."""
    times = wandering_rate(random, count)
    return np.floor(times * count / (3 * times[-1]))


def scheduled_jobs(random, count):
    """Poisson traffic, and a job that sends 30 requests in quick succession on a fixed period."""
    ticks = np.arange(0, count * 0.7, 100.0)
    jobs = ticks[:, None] + np.cumsum(random.exponential(0.05, (ticks.size, 30)), axis=1)
    return np.sort(np.concatenate([poisson(random, int(count * 0.7)), jobs.ravel()]))


def jittered_clock(random, count):
    return np.sort(np.arange(count) + random.normal(0, 0.25, count))


KINDS = [
    poisson,
    lognormal_gaps,
    pareto_gaps,
    correlated_gaps,
    daily_cycle,
    office_hours,
    steady_growth,
    flash_crowd,
    wandering_rate,
    heavy_tailed_sources,
    self_exciting,
    batches,
    whole_seconds,
    scheduled_jobs,
    jittered_clock,
]
