"""The solver against the reference scenarios, at their stated tolerances."""

import pytest

import bmapq
from bmapq.model import Metric
from tests.references import reference_files


def each_file(folder):
    return pytest.mark.parametrize("path", reference_files(folder), ids=lambda path: path.stem)


@each_file("stationary")
def test_stationary(path):
    scenario = bmapq.load(path)
    exact = bmapq.solve(scenario.queue)
    for name, expected in scenario.expected.items():
        absolute = 0 if name == "loss_probability" else 1e-11
        assert abs(exact[name] - expected) <= 1e-8 * expected + absolute, name
    assert max(exact.residuals.values()) < 1e-12


@each_file("waiting")
def test_waiting(path):
    scenario = bmapq.load(path)
    exact = bmapq.solve(scenario.queue)
    for name, expected in scenario.expected.items():
        is_moment = Metric.parse(name).statistic in ("mean", "moment")
        tolerance = 1e-8 * expected if is_moment else 1e-6
        assert abs(exact[name] - expected) <= tolerance, name
