"""Files saved in format 1 keep their meaning."""

import dataclasses
import math
import re
from pathlib import Path

import pytest

import bmapq as b
from bmapq.files import Grid, Scenario, dumps, load, loads
from bmapq.model import ARRIVAL_KINDS, LAW_KINDS

EVERY_KEY = Path(__file__).parent / "format-1" / "every-key.toml"
POOL = EVERY_KEY.with_name("pool.toml")


def test_the_saved_scenario_means_what_it_did():
    mmpp = b.MMPP([[-0.2, 0.2], [0.1, -0.1]], [0.5, 0.25])
    laws = [b.Gamma(2.5, 1), b.Weibull(1.5, 0.5), b.Pareto(6, 0.75), b.Lognormal(1.25, 0.5)]
    pause = b.Sum([b.Exponential(0.25), b.Uniform(0, 0.5)])
    queue = b.Queue(
        b.Scaled(b.Batched(mmpp, [0.75, 0.25]), 0.5),
        b.Mixture([0.25] * 4, laws),
        arrival_levels={
            2: b.BMAP([[[-1.5, 0.5], [0.25, -0.5]], [[1, 0], [0, 0.25]]]),
            3: b.Superposition([b.Poisson(0.1), b.IPP(0.5, mean_on=1, mean_off=2)]),
            4: b.Scaled(b.Batched(b.Renewal(b.Erlang(2, 3)), [0.5, 0.5]), 0.25),
        },
        service_levels={3: b.Empirical([0.25, 0.5, 0.75])},
        setup=b.Setup(b.PhaseType([0.5, 0.5], [[-2, 1], [0, -4]]), probability=0.5),
        idle=b.Idle(
            "single-vacation", b.Hyperexponential([0.5] * 2, [1, 3]), 2, b.Deterministic(2)
        ),
        vacations={1: b.Vacation(0.25, b.RandomSum(pause, [0, 0.5, 0.5], 0.125))},
        buffer=b.Buffer(6, "complete"),
        start=b.Start(2, (1, 0)),
    )
    assert load(EVERY_KEY) == Scenario(
        queue,
        name="Every key",
        description="Each kind, key and way of writing a value.",
        metrics=("wait.mean", "customers.mean@t=1"),
        expected={"customers.mean@t=0": 2, "wait.moment:7": math.inf},
        grid=Grid((0, 0.5, 1), (1, 2, 3), (1, 5)),
    )


def test_the_saved_pool_means_what_it_did():
    queue = b.Queue(
        b.Bursty(10, 3, 5, 0.2),
        b.Lognormal(p50=0.027, p99_9=0.18),
        servers=b.Servers(8, 1, "bound"),
        setup=b.Deterministic(1.5),
        idle=b.Idle(keep_alive=b.Deterministic(600)),
        patience=b.Hyperexponential([0.5, 0.5], [30, 2]),
        schedule=b.Schedule([b.Change(28800, 3, 4)], 86400),
        cost=b.Cost(0.001, 0.5, 0.25, 0.125, 0.0625, 2, 3),
        start=b.Start(steady=True),
    )
    assert load(POOL) == Scenario(
        queue,
        name="Every key of a pool",
        metrics=("latency.p99.9@t=1min..2min",),
        expected={"wait.mean": 0.003},
        grid=Grid((60, 90)),
    )


@pytest.mark.parametrize("path", [EVERY_KEY, POOL])
def test_it_is_written_back_without_loss(path):
    scenario = load(path)
    assert loads(dumps(scenario)) == scenario


def test_they_have_every_kind_and_key():
    text = EVERY_KEY.read_text() + POOL.read_text().replace('start = "steady"', "steady = true")
    kinds = LAW_KINDS | ARRIVAL_KINDS
    assert set(re.findall(r'kind = "(.*?)"', text)) == set(kinds)
    parts = (
        b.Setup,
        b.Idle,
        b.Vacation,
        b.Buffer,
        b.Start,
        b.Servers,
        b.Schedule,
        b.Change,
        b.Cost,
    )
    for part in (*kinds.values(), *parts, Grid):
        for field in dataclasses.fields(part):
            assert not field.init or re.search(rf"\b{field.name}( =|\])", text), field.name
