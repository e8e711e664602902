"""Files saved in format 1 keep their meaning."""

import dataclasses
import math
import re
from pathlib import Path

import bmapq as b
from bmapq.files import Grid, Scenario, dumps, load, loads
from bmapq.model import ARRIVAL_KINDS, LAW_KINDS

EVERY_KEY = Path(__file__).parent / "format-1" / "every-key.toml"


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


def test_it_is_written_back_without_loss():
    scenario = load(EVERY_KEY)
    assert loads(dumps(scenario)) == scenario


def test_it_has_every_kind_and_key():
    text = EVERY_KEY.read_text()
    kinds = LAW_KINDS | ARRIVAL_KINDS
    assert set(re.findall(r'kind = "(.*?)"', text)) == set(kinds)
    for part in (*kinds.values(), b.Setup, b.Idle, b.Vacation, b.Buffer, b.Start, Grid):
        for field in dataclasses.fields(part):
            assert not field.init or re.search(rf"\b{field.name}( =|\])", text), field.name
