from pathlib import Path

import pytest
from click.testing import CliRunner

import bmapq as b
from bmapq.cli.main import main
from bmapq.files import loads


def test_a_first_answer_takes_two_commands(bmapq):
    advice = bmapq("new api.toml --rate 600/min --mean 50ms --price 3/h").stderr
    assert "fills 50% of 1 server" in advice
    result = bmapq(advice.partition("Next: bmapq ")[2] + " --json")
    assert result.json["metrics"]["latency.mean"] == pytest.approx(1 / (20 - 10))
    assert result.json["metrics"]["cost"] == pytest.approx(0.5 * 3 / 3600)
    table = " ".join(bmapq("solve api.toml").stdout.split())
    assert "latency.mean 100 ms" in table
    assert "cost 1.5/h" in table


def test_every_option_reaches_the_model(bmapq):
    result = bmapq(
        "new --rate 600/min --peak 3 --burst 5s --share 0.2 --p50 27ms --p99 180ms --servers 4 "
        "--minimum 1 --cold-start 1.5s --keep-alive 2min --timeout 30 --capacity 90 --price 3.6/h"
    )
    assert "Assumed" not in result.stderr
    assert loads(result.stdout).queue == b.Queue(
        b.Bursty(10, 3, 5, 0.2),
        b.Lognormal(p50=0.027, p99=0.18),
        servers=b.Servers(4, 1),
        setup=1.5,
        idle=b.Idle(keep_alive=120),
        patience=30,
        buffer=90,
        cost=b.Cost(0.001, 0.001, 0.001),
    )


def test_asking_gives_what_the_options_give_and_says_what_it_assumed(bmapq):
    answers = "600/min\nsoon\n27ms\n180ms\n3\n\n\n2\n1.5s\n\n"
    asked = CliRunner().invoke(main, "new", input=answers)
    told = bmapq("new --rate 600/min --p50 27ms --p99 180ms --peak 3 --servers 2 --cold-start 1.5s")
    assert loads(asked.stdout[asked.stdout.index("# Times") :]) == loads(told.stdout)
    assert "burst = 10s, share = 0.1, keep_alive = 10min" in told.stderr
    assert told.stdout.count("(assumed)") == 3


def test_a_pool_with_no_exact_answer_is_sent_to_the_simulator(bmapq):
    advice = bmapq("new -o s.toml --rate 5/s --p50 1s --p99 3s --servers 9").stderr
    assert advice.endswith("Next: bmapq simulate s.toml\n")
    refusal = bmapq("solve s.toml -m latency.p99", status=2).stderr
    assert "lognormal" in refusal
    assert refusal.endswith("bmapq simulate s.toml -m latency.p99\n")


def test_an_overload_says_how_many_servers_it_takes(bmapq):
    assert "at least 6 servers" in bmapq("new --rate 5/s --mean 1s").stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("new", "Give --rate"),
        ("new --rate 5s --mean 1", "is a time, but a rate is needed"),
        ("new --rate 5 --p99 1", "exactly two"),
        ("new --rate 5 --p50 2 --p99 1", "--p99: no law has"),
        ("new --rate 5 --mean 1 --minimum 2", "--minimum: is 2"),
        ("new --rate 5 --mean 1 --burst 2", "give their --peak"),
        ("new mine.toml --rate 5 --mean 1", "mine.toml exists"),
    ],
)
def test_bad_input_loses_nothing(bmapq, line, message):
    Path("mine.toml").write_text("my work")
    assert message in bmapq(line, status=2).stderr
    assert Path("mine.toml").read_text() == "my work"


def test_every_listed_metric_can_be_asked_for(bmapq):
    listed = bmapq("metrics --json").json
    assert {"latency", "cost", "cold_start_probability"} <= listed["quantities"].keys()
    for name, meaning in listed["quantities"].items():
        assert meaning in bmapq("metrics").stdout
        assert bmapq(f"metrics {name}").stdout
    assert "not exceeded in 99.9% of cases" in bmapq("metrics latency.p99.9").stdout
