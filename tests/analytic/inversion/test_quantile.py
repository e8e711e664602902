"""The search for a quantile, on distribution functions that are known exactly."""

import numpy as np
import pytest
from scipy import stats

from bmapq.analytic.inversion.quantile import quantile


@pytest.mark.parametrize("probability", [1e-4, 0.5, 0.99, 0.9999])
@pytest.mark.parametrize("law", [stats.gamma(30), stats.lognorm(2), stats.triang(0.5, 1)])
def test_a_smooth_quantile_lies_within_its_error(law, probability):
    found, error = quantile(lambda x: (law.cdf(x), 0 * x), probability, law.mean())
    assert abs(found - law.ppf(probability)) <= error < 1e-8 * found


@pytest.mark.parametrize("mass", [0.1, 1e-4, 1e-7])
def test_interpolation_does_not_smooth_over_a_jump(mass):
    def cdf(x):
        return (1 - mass) * stats.expon.cdf(x) + mass * (x >= np.pi), 0 * x

    found, _ = quantile(cdf, cdf(np.pi)[0] - 0.3 * mass, 1.0)
    assert found == pytest.approx(np.pi, rel=2e-9)
