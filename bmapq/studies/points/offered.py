"""The traffic that a schedule offers."""

import numpy as np

from bmapq.model import Metric, Queue

_OF_CUSTOMERS = (
    *("wait", "sojourn"),
    *("loss_probability", "abandon_probability", "cold_start_probability"),
)


def offered_rates(queue: Queue, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The schedule's factor times the mean arrival rate, at instants or averaged over windows."""
    table, period = queue.timetable, queue.timetable.period or np.inf
    areas = np.append(0, np.cumsum(table.factors[:-1] * np.diff(table.times)))

    def row_and_area(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rest = times % period
        row = np.searchsorted(table.times, rest, "right") - 1
        area = areas[row] + table.factors[row] * (rest - table.times[row])
        return row, area + (times - rest) * table.long_run_factor

    (row, before), (_, after) = row_and_area(starts), row_and_area(ends)
    factors = table.factors[row].astype(float)
    np.divide(after - before, ends - starts, out=factors, where=ends > starts)
    return factors * queue.arrivals.mean_rate


def is_about_nobody(queue: Queue, metric: Metric) -> bool:
    """Whether a metric is about the customers of a window in which none can arrive."""
    if metric.clock != "window" or metric.quantity not in _OF_CUSTOMERS or not queue.schedule:
        return False
    return not offered_rates(queue, np.array([metric.when]), np.array([metric.until]))[0] > 0
