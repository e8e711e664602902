"""Generating functions and far levels, against closed forms."""

import numpy as np
import pytest

import bmapq as b
from bmapq.analytic.linalg import banded_kernels
from bmapq.analytic.stationary.far_levels import FarLevels, GeneratingFunction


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


def test_a_tail_so_heavy_that_no_listing_reaches_the_quantile():
    """Far out, the level is the arrivals in one residual service, times load / (1 - load)."""
    shape = 1.3
    service = b.Pareto(shape, 0.8)
    least = 0.8 * (shape - 1) / shape
    exact = b.solve(b.Queue(b.Poisson(1), service))
    above = 4 / shape * (least / 1e9) ** (shape - 1)
    assert exact.customers.isf(above) == pytest.approx(1e9, rel=5 * above)
    z = 1 - 1e-9
    missing = service.complement(1 - z)
    expected = 0.2 * (1 - z) * (1 - missing) / (1 - z - missing)
    assert exact.customers.pgf(z) == pytest.approx(expected, rel=1e-8)


def test_far_levels_of_m_m_1_beyond_any_listing():
    load = 1 - 1e-6
    level = b.solve(b.Queue(b.Poisson(load), b.Exponential(1))).customers
    assert level.isf(0.01) == np.ceil(np.log(0.01) / np.log(load)) - 1
    assert level.cdf([0, 50_000]) == pytest.approx(1 - load ** np.array([1, 50_001]), rel=1e-8)


def test_far_levels_of_slow_bursts_against_the_matrix_geometric_form():
    arrivals = b.MMPP([[-1e-4, 1e-4], [1e-3, -1e-3]], [0.6, 3.0])
    (stay, come), one = arrivals.matrices, np.eye(2)
    passage = np.tile(arrivals.stationary, (2, 1))
    for _ in range(20_000):
        passage = np.linalg.inv(one - stay - come @ passage)
    ratio = come @ passage
    empty = np.linalg.svd((stay + ratio).T)[2][-1]
    rest = np.linalg.solve(one - ratio, np.ones(2))

    def at(n):
        return empty @ np.linalg.matrix_power(ratio, n) / (empty @ rest)

    # A gamma law of this shape is exponential within 1e-12, but is integrated as any law is.
    exact = b.solve(b.Queue(arrivals, b.Gamma(1 + 1e-12, 1)))
    found = exact.evaluate(["customers.tail:20000", "customers.pmf:20000", "waiting.p99"])
    assert found["customers.tail:20000"].value == pytest.approx(at(20_001) @ rest, rel=1e-8)
    assert found["customers.pmf:20000"].value == pytest.approx(at(20_000).sum(), rel=1e-8)
    line = int(found["waiting.p99"].value)
    assert at(line + 2) @ rest <= 0.01 < at(line + 1) @ rest


def test_the_error_of_an_inversion_covers_the_steps_that_batches_leave():
    """x_n is geometric on the multiples of 7, so X has a peak at each seventh root of 1."""
    ratio = 0.98
    function = GeneratingFunction(lambda z: (1 - ratio) / (1 - ratio * z**7), 1.0, 1e-15, 2e-16)
    far, levels = FarLevels(function, 4000, 5000), range(690, 704)
    while far.refine():
        for n in levels:
            assert abs(far.value(n) - ratio ** (n // 7 + 1)) <= far.error(n)
    pmf = [far.value(n, cumulative=False) for n in levels]
    expected = [(1 - ratio) * ratio ** (n // 7) * (n % 7 == 0) for n in levels]
    assert pmf == pytest.approx(expected, abs=1e-11)


def test_a_stage_past_the_limit_is_refused_before_any_product(monkeypatch):
    monkeypatch.delattr(banded_kernels, "products")
    queue = b.Queue(b.IPP(1.0, 1.0, 1.0, 11), b.Lognormal(0.15, 2), buffer=3000)
    with pytest.raises(b.NoAnswerError, match="operations"):
        b.solve(queue)["loss_probability"]
