"""How long a replication runs before its time 0, so that it starts in the steady state.

Every replication has a lead-in of its own, which keeps them independent. A stationary run of the
queue without its schedule measures how long the level and the active servers stay correlated.
"""

import math
from dataclasses import replace

from bmapq.model import Metric, NoAnswerError
from bmapq.simulation.analysis import time_scales
from bmapq.simulation.analysis.layout import ACTIVE, LEVEL, Key
from bmapq.simulation.analysis.output import TOO_CORRELATED, Output
from bmapq.simulation.control.run_length import STOPPING_CORRELATION, Options, Part, run_parts
from bmapq.simulation.engines.experiment import Engine, Experiment

# After 12 integrated autocorrelation times, reflected Brownian motion from 0 is within 1e-4 of its
# stationary mean (Abate and Whitt, "Transient behavior of regulated Brownian motion").
CORRELATION_TIMES = 12
UNSETTLED_SHARE = 1e-4
SEED = 0  # the lead-in belongs to the queue, not to a run


def lead_in(engine: Engine, experiment: Experiment, options: Options) -> float:
    """The lead-in of the queue that `experiment` runs without end.

    It is a power of two, so that similar scenarios share it, and with it their random numbers.
    """
    queue = experiment.queue
    part = Part(
        engine, experiment, [Metric("customers", "mean")], replace(options, seed=SEED, budget=None)
    )
    run_parts([part], lambda part: 1.0 if _is_steady(part.estimators.output) else 3.0)
    output = part.estimators.output
    if not (output.warmup and _is_steady(output, TOO_CORRELATED)):
        raise NoAnswerError(
            f"the steady state to start from was not reached in {output.units:,} customers; start "
            "from a backlog instead, and put the changes late enough"
        )
    keys = [key for key in (LEVEL, ACTIVE) if key in output.layout.channels]
    memory = max(_correlation_time(output, key) for key in keys)
    time = max(CORRELATION_TIMES * memory, time_scales.settling_time(queue, UNSETTLED_SHARE))
    if queue.load >= 1 and not queue.patience:  # the buffer must fill first
        time += output.warmup.per_stream * output.time / (output.units - output.warmup.customers)
    return 2.0 ** math.ceil(math.log2(time))


def _is_steady(output: Output, correlation: float = STOPPING_CORRELATION) -> bool:
    return not output.unsteadiness(0.0) and (output.memory or 0) <= correlation


def _correlation_time(output: Output, key: Key) -> float:
    """The integral of the autocorrelation: a time average over T has variance 2 var * this / T."""
    mean, residuals = output.time_average(key)
    variance = output.sums(key, 2).sum() / output.time - mean**2
    if variance <= 1e-9 * mean**2:
        return 0.0
    return output.spread(residuals).error ** 2 * output.time / (2 * variance)
