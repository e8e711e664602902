"""The size of a batch: as a variable of Proposition 5.1, and with a law of unbounded support."""

import numpy as np
import pytest
from scipy import stats

from bmapq.analytic.papers import by_formula, ferrandiz
from bmapq.model import Batched, BmapqWarning, Exponential, Metric, Poisson, Queue
from tests.analytic.papers.examples import BATCHES, FERRANDIZ, near, power_series
from tests.oracle import Oracle


def test_proposition_5_1_with_the_batch_variable():
    levels, (_, D1, D2) = Oracle(FERRANDIZ).joint(), BATCHES.matrices
    rate = (levels @ (D1 + D2)).sum()
    z, batch = np.array([[0], [0.4 + 0.3j], [1]]), np.array([0, 0.5, -0.2j, 1])
    expected = [
        [power_series(levels, level) @ (size * D1 + size**2 * D2) / rate for size in batch]
        for level in z[:, 0]
    ]
    assert ferrandiz.transform_at_arrivals(FERRANDIZ, z, batch=batch) == near(expected)


def test_geometric_batches_give_the_closed_forms():
    """M^X/M/1 with a set-up: the plain queue's level, plus those who gather during a set-up."""
    rate, p, service, setup, z = 0.3, 0.4, 0.8, 2.0, 0.6
    with pytest.warns(BmapqWarning, match="batches are cut at"):
        arrivals = Batched(Poisson(rate), stats.geom(p))
    assert 0 < arrivals.omitted < 1e-12
    queue = Queue(arrivals, Exponential(service), setup=Exponential(setup))
    load, size = rate * service / p, p * z / (1 - (1 - p) * z)
    plain = (1 - load) * (1 - z) / (1 - z - rate * service * z * (1 - size))
    gathered = (1 + rate * setup * size / (1 + rate * setup * (1 - size))) / (1 + rate * setup)
    assert ferrandiz.queue_length_transform(queue, z) == near([plain * gathered])
    assert ferrandiz.transform_at_arrivals(queue, 1, batch=z) == near([size])
    mean = load / (p * (1 - load)) + rate * setup / p
    (found,) = by_formula(queue, "customers.mean")[Metric.parse("customers.mean")]
    assert found.source == "Ferrandiz (6.16)" and abs(found.value - mean) <= found.error < 1e-5
