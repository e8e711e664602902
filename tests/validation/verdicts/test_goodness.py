import numpy as np
import pytest
from scipy import signal, stats

from bmapq.validation.verdicts.goodness import judge_fit


def test_goodness_of_fit_keeps_its_level_on_correlated_output():
    """A Gaussian autoregression with correlation 0.8, on which Pearson's test fails."""
    generator, cuts = np.random.default_rng(1), np.array([1.0, 2.0, 3.0, 4.0, 5.0])
    exact = stats.norm.cdf(cuts, 3, 2)
    cdf = {f"wait.cdf:{x}": p for x, p in zip(cuts, exact, strict=True)}
    p_values, pearson = [], []
    for _ in range(300):
        series = 3 + 2 * signal.lfilter([0.6], [1, -0.8], generator.standard_normal(41 * 400))
        batches = (series.reshape(41, 400, 1)[1:] <= cuts).mean(axis=1)
        p_values.append(judge_fit(cdf, batches, 0.05, None).p_value)
        seen, due = (16_000 * np.diff([0, *f, 1]) for f in (batches.mean(axis=0), exact))
        pearson.append(stats.chisquare(seen, due).pvalue)
    assert stats.kstest(p_values, "uniform").pvalue > 0.001
    assert np.mean(np.array(pearson) < 0.05) > 0.15


@pytest.mark.parametrize(("rows", "doubt"), [(3, None), (100, "not settled")])
def test_goodness_of_fit_does_not_accuse_on_poor_batches(rows, doubt):
    batches = np.random.default_rng(1).normal(0.9, 0.01, (rows, 1))
    assert judge_fit({"wait.cdf:1": 0.5}, batches, 0.01, doubt).verdict == "inconclusive"
