"""Generating functions and far quantiles of the level, against Pollaczek and Khinchine."""

import numpy as np
import pytest

import bmapq as b


@pytest.mark.parametrize("service", [b.Deterministic(1), b.Lognormal(1, 2), b.Pareto(1.5, 1)])
@pytest.mark.parametrize("rate", [0.3, 0.999])
def test_the_generating_function_of_m_g_1(service, rate):
    z = np.array([0, 0.5, 0.999])
    arrivals = service.transform(rate * (1 - z))
    expected = (1 - rate) * (1 - z) * arrivals / (arrivals - z)
    exact = b.solve(b.Queue(b.Poisson(rate), service))
    assert exact.customers.pgf(z) == pytest.approx(expected, rel=1e-8)
    assert exact.waiting.pgf(z) == pytest.approx(expected / arrivals, rel=1e-8)
    assert exact["customers.pgf:1"] == exact["wait.lst:0"] == 1


def test_a_quantile_on_either_side_of_a_step_of_the_cdf():
    """The rough listing cannot tell these apart, so the fine one must."""
    queue = b.Queue(b.Poisson(0.9), b.Lognormal(1, 1))
    step = b.solve(queue).customers.sf(40)
    found = [b.solve(queue).customers.isf(step + gap) for gap in (1e-6, 1e-12, -1e-12)]
    assert found == [40, 40, 41]
