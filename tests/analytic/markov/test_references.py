"""Pools and schedules against the reference scenarios, at their stated tolerances."""

import pytest

import bmapq
from bmapq.model import Metric
from tests.references import reference_files


def allowance(metric, expected, folder):
    if metric.clock or folder == "schedules":
        return 1e-6 * expected + 1e-7
    if metric.quantity in ("wait", "sojourn") and metric.statistic in ("cdf", "tail", "quantile"):
        return 1e-6
    return 1e-8 * expected + (0 if metric.quantity == "loss_probability" else 1e-11)


@pytest.mark.parametrize(
    "path",
    reference_files("pools") + reference_files("schedules"),
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_reference(path):
    scenario = bmapq.load(path)
    exact = bmapq.solve(scenario.queue)
    values = exact.evaluate(scenario.expected)
    for name, expected in scenario.expected.items():
        allowed = allowance(Metric.parse(name), expected, path.parent.name)
        assert abs(values[name].value - expected) <= allowed, name
    assert max(exact.residuals.values(), default=0) < 1e-9
