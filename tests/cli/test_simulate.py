import csv
from pathlib import Path

import pytest

SHORT = "simulate s.toml -m wait.mean --customers 2e5 --json"


@pytest.mark.parametrize(("engine", "customers"), [("compiled", "1e6"), ("SimPy", "40_000")])
def test_the_interval_covers_the_textbook_value(bmapq, scenario, engine, customers):
    scenario()
    line = f"--engine {engine} --customers {customers} --confidence 0.999 --seed 1 --json"
    document = bmapq(f"simulate s.toml -m Wait.Mean {line}").json
    wait = document["metrics"]["Wait.Mean"]
    assert 0.8 < wait["low"] < 1 < wait["high"] < 1.2
    assert (document["format"], document["seed"], document["engine"]) == (1, 1, engine.lower())


def test_the_reported_seed_repeats_the_run_on_any_number_of_cores(bmapq, scenario):
    scenario()
    first = bmapq(f"{SHORT} --jobs 1").json
    assert bmapq(f"{SHORT} --jobs 2 --seed {first['seed']}").json == first
    assert bmapq(f"{SHORT} --seed {first['seed'] + 1}").json["metrics"] != first["metrics"]


def test_the_table_says_how_the_run_ended_and_what_not_to_trust(bmapq, scenario):
    scenario(more="buffer = { capacity = 60 }")
    text = bmapq("simulate s.toml -m loss_probability --budget 2e5 --seed 1").stdout
    assert "see [1]" in text and "\n[1] " in text
    assert "seed 1. Stopped at the budget" in text


def test_transient_replications(bmapq, scenario):
    scenario(rate=2, service='kind = "deterministic", mean = 1', more="transient.customers = 3")
    line = "-m customers.mean@departure=2 --replications 4000 --confidence 0.999 --seed 1 --json"
    document = bmapq(f"simulate s.toml {line}").json
    level = document["metrics"]["customers.mean@departure=2"]
    assert document["replications"] == 4000
    assert 4.7 < level["low"] < 3 - 2 + 2 * 2 < level["high"] < 5.3


@pytest.mark.parametrize("engine", ["compiled", "simpy"])
def test_a_replay_gives_the_waits_worked_out_by_hand(bmapq, scenario, engine):
    scenario(service='kind = "deterministic", mean = 2')
    Path("log.csv").write_text("id;at\n7;0\n8;1000\n9;1000\n10;9000\n")
    line = f"--trace log.csv --column at --unit ms --engine {engine} --json"
    result = bmapq(f"simulate s.toml -m wait.mean {line}")
    assert result.json["metrics"]["wait.mean"]["estimate"] == pytest.approx((0 + 1 + 3 + 0) / 4)
    assert "'at'" in result.stderr


def test_the_event_log(bmapq, scenario):
    scenario()
    bmapq(f"{SHORT} --seed 1 --events log.csv --event-customers 25")
    with open("log.csv") as file:
        rows = list(csv.DictReader(file))
    events = [row["event"] for row in rows]
    assert events.count("departure") == 25
    assert events.count("arrival") - 25 == int(rows[-1]["customers"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--customers 1.5", "not a whole number"),
        ("--customers nan", "not a whole number"),
        ("--jobs 0", "not a whole number"),
        ("--unit ms", "add --trace"),
        ("--trace log.csv --customers 10", "leave out --customers"),
        ("--trace log.csv", "log.csv: there is no such file"),
        ("--events missing/log.csv", "does not exist"),
        ("--events s.toml", "would overwrite an input"),
        ("--event-customers 5", "add --events"),
    ],
)
def test_options_that_cannot_work(bmapq, scenario, options, message):
    scenario()
    assert message in bmapq(f"simulate s.toml {options}", status=2).stderr


def test_the_event_log_spares_a_file_that_the_scenario_reads(bmapq):
    Path("q.csv").write_text("-1,1\n1,-1\n")
    arrivals = 'arrivals = { kind = "mmpp", generator = "q.csv", rates = [0.2, 0.6] }'
    Path("s.toml").write_text(f'{arrivals}\nservice = {{ kind = "exponential", mean = 1 }}')
    assert "would overwrite an input" in bmapq(f"{SHORT} --events q.csv", status=2).stderr
    assert Path("q.csv").read_text() == "-1,1\n1,-1\n"


def test_times_are_printed_with_the_scenarios_units(bmapq, scenario):
    scenario(
        rate='"600/min"', service='kind = "deterministic", mean = "27ms"', more="servers.count = 9"
    )
    text = bmapq("simulate s.toml -m latency.p99 -m throughput --customers 1e4 --seed 1").stdout
    assert text.count("27 ms") == 3 and text.count("/s") == 3
