"""What a stage will cost, found by letting its law average a flow that only counts."""

import numpy as np

from bmapq.analytic.embedded.counting_flow import CALL_COST, CountingFlow
from bmapq.model import Law
from bmapq.model.flow import Flow


def operations(law: Law, flow: CountingFlow, arrival_rate: float) -> float:
    """About how many multiplications `law.expect(flow)` takes, if customers come at that rate."""
    rehearsal = _Rehearsal(flow, arrival_rate)
    law.expect(rehearsal)
    return rehearsal.spent


class _Rehearsal(Flow):
    """An element is the mass and the mean of the duration over which it averages.

    A product costs in proportion to the band of its left factor. That grows with the customers who
    come in the factor's duration, and is empty again once they have surely passed its end.
    """

    def __init__(self, flow: CountingFlow, arrival_rate: float) -> None:
        self.rate, self.degree, self.floor = flow.rate, flow.degree, flow.floor
        self.product_time, self.spent = flow.product_time, 0.0
        self._flow, self._filled_at = flow, flow.shape[1] / max(arrival_rate, 1e-300)
        self._emptied_at = 2 * self._filled_at + 100 / flow.slowest_rate

    def series(self, weights: np.ndarray) -> np.ndarray:
        terms = weights.shape[1]
        self.spent += CALL_COST + self._flow.series_operations(terms)
        return weights @ np.vander(np.arange(terms) / self.rate, 2, increasing=True)

    def series_cost(self, terms: float) -> float:
        return self._flow.series_cost(terms)

    def products(self, left: np.ndarray, rights: np.ndarray) -> np.ndarray:
        time = left[1] / left[0] if left[0] > 0 else 0.0
        band = min(1.0, time / self._filled_at) if time < self._emptied_at else 0.0
        self.spent += CALL_COST + self._flow.product_operations(len(rights), band)
        return rights @ np.array([left, [0, left[0]]])

    def resolvent(self, rate: float) -> np.ndarray:
        self.spent += CALL_COST + self._flow.series_operations(1)
        return np.array([1, 1 / rate])

    def conserve(self, element: np.ndarray) -> np.ndarray:
        return element / element[0]
