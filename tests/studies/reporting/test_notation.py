import math

import pytest

import bmapq
from bmapq.studies.points.cells import Cell
from bmapq.studies.reporting.notation import Notation

PRICED = bmapq.Queue(bmapq.Poisson("600/min"), bmapq.Exponential("20ms"), cost=bmapq.Cost("2/h"))


@pytest.mark.parametrize(
    ("cell", "metric", "text"),
    [
        (Cell(0.027), "latency.mean", "27 ms"),
        (Cell(10.0), "throughput", "600/min"),
        (Cell(0.001), "cost", "3.6/h"),
        (Cell(0.38562, 0.38, 0.3914), "latency.p99", "386 ± 5.8 ms"),
        (Cell(0.62, 0.57, 0.97), "latency.p99", "620 ms (570 ms to 970 ms)"),
        (Cell(3.9, 2.5, math.inf), "latency.p99", "> 2.5 s"),
        (Cell(high=1e-13, status="refused"), "wait.tail:20", "< 1.0e-13"),
    ],
)
def test_cells_are_written_in_the_users_own_units(cell, metric, text):
    assert Notation.of(PRICED).cell(cell, metric) == text


def test_a_setting_keeps_the_digits_needed_to_type_it_again():
    texts = [Notation.of(PRICED).setting("idle.keep_alive", value) for value in (600.0, 232.606)]
    assert texts == ["10 min", "3 min 52.606 s"]
