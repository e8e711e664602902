import json
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

import bmapq
from bmapq.analytic import Solution
from bmapq.cli.main import main

BUSY = ("--metric", "Server.Busy", "--seed", 1)


def test_json_and_exit_statuses(scenario, command):
    result = command(scenario(), *BUSY, "--json")
    document = json.loads(result.stdout)
    assert (result.exit_code, document["format"], document["seed"]) == (0, 1, 1)
    entry = document["metrics"]["Server.Busy"]
    assert entry["verdict"] == document["verdict"] == "agree"
    assert entry["low"] < entry["exact"] == pytest.approx(0.3)
    assert entry["estimate"] < entry["high"]

    assert command(scenario(), *BUSY, "--customers", 2000).exit_code == 3
    assert command(scenario(below='[expected]\n"server.busy" = 0.31'), *BUSY).exit_code == 1
    unstable = command(scenario("over.toml", rate=1.2))
    assert unstable.exit_code == 2
    assert "over.toml" in unstable.stderr
    assert "1.2" in unstable.stderr


def test_a_disagreement_outranks_a_refusal_which_outranks_agreement(scenario, command):
    good, over = scenario(), scenario("over.toml", rate=1.2)
    wrong = scenario("wrong.toml", below='[expected]\n"server.busy" = 0.31')
    result = command(good, over, *BUSY, "--json")
    assert result.exit_code == 2
    assert [entry["verdict"] for entry in json.loads(result.stdout)["scenarios"]][0] == "agree"
    assert command(good, over, wrong, *BUSY).exit_code == 1


def test_no_argument_means_every_bundled_scenario(command):
    result = command(
        "--metric", "customers.mean@departure=1", "--seed", 1, "--budget", 2e4, "--json"
    )
    assert len(json.loads(result.stdout)["scenarios"]) == len(bmapq.files.bundled())
    assert result.exit_code in (0, 3)


def test_the_reports_command_repeats_the_run(scenario, command):
    options = ("--metric", "wait.cdf:1", "--customers", 5000, "--engine", "simpy", "--json")
    first = command(scenario("a b.toml"), *options, "--report", "out.md")
    line = Path("out.md").read_text().split("```sh\n")[1].splitlines()[0]
    assert command(*shlex.split(line)[2:], "--json").stdout == first.stdout


@pytest.mark.parametrize(
    "arguments",
    [
        ("light.toml", "--report", "out.docx"),
        ("light.toml", "--report", "no/such/folder.html"),
        ("light.toml", "--random", 3),
        ("--results", "mine.csv"),
        ("light.toml", "--baseline", "missing.json"),
        ("light.toml", "missing.toml"),
    ],
)
def test_bad_input_is_refused_before_any_work(scenario, command, arguments):
    scenario()
    result = command(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")


def test_a_report_never_replaces_a_file_that_the_scenario_reads(scenario, command):
    Path("setups.csv").write_text("0.5\n1.5\n")
    name = scenario(below='[setup]\nkind = "empirical"\nsamples = "setups.csv"')
    for sources in ([name], [scenario("other.toml"), name]):
        result = command(*sources, *BUSY, "--report", "./setups.csv")
        assert result.exit_code == 2
        assert "would overwrite an input" in result.stderr
    with pytest.raises(bmapq.InputError, match="was read from this file"):
        bmapq.validate(name, ["server.busy"], simulate=False).save("setups.csv")
    assert Path("setups.csv").read_text() == "0.5\n1.5\n"


def test_a_baseline_tells_drift_from_noise(scenario, command):
    command(scenario(), *BUSY, "--report", "old.json")
    for seed in range(2, 8):
        result = command("light.toml", *BUSY, "--seed", seed, "--baseline", "old.json")
        assert result.exit_code == 0
        assert "Nothing has drifted" in " ".join(result.stdout.split())

    def drifted(rate):
        result = command(scenario(rate=rate), *BUSY, "--baseline", "old.json", "--json")
        assert result.exit_code == 1
        return [c["side"] for c in json.loads(result.stdout)["baseline"] if c["drifted"]]

    assert drifted(0.3001) == ["exact"]
    assert drifted(0.32) == ["exact", "simulated"]


@pytest.mark.parametrize("tool", [("solve",), ("simulate", "--seed", "9")])
def test_the_output_of_solve_and_simulate_serves_as_a_baseline(scenario, command, tool):
    saved = CliRunner().invoke(main, [*tool, scenario(), "-m", "server.busy", "--json"])
    Path("old.json").write_text(saved.stdout)
    assert command("light.toml", *BUSY, "--baseline", "old.json").exit_code == 0
    assert command(scenario(rate=0.33), *BUSY, "--baseline", "old.json").exit_code == 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("{", "not JSON"),
        ("[]", "does not hold results"),
        ("[" * 100_000, "does not hold results"),
        ('{"format": 2}', "later format"),
        ('{"format": "1"}', 'not "1"; write 1'),
        ('{"format": true}', "must be a whole number"),
        ('{"format": 0}', "must be a whole number"),
        ('{"format": 1, "metrics": {"wait.mean": {"exact": "four"}}}', "does not hold results"),
        ('{"format": 1, "metrics": {"wait.mean": 4}}', "no value to compare"),
    ],
    ids=range(9),
)
def test_a_bad_baseline(scenario, command, text, words):
    light = scenario()
    Path("old.json").write_text(text)
    result = command(light, *BUSY, "--baseline", "old.json")
    assert result.exit_code == 2
    assert "old.json" in result.stderr
    assert words in result.stderr


def test_a_random_model_that_disagrees_is_saved(scenario, command, monkeypatch):
    options = ("--random", 2, "--seed", 1, "--metric", "throughput", "--save-to", "found")
    assert command(*options).exit_code == 0
    assert not Path("found").exists()

    evaluate = Solution.evaluate

    def too_large(self, names):
        values = evaluate(self, names).items()
        return {name: type(v)(v.value * 1.02) for name, v in values}

    monkeypatch.setattr(Solution, "evaluate", too_large)
    assert command(*options).exit_code == 1
    assert command("found/random-1-1.toml", "--metric", "throughput", "--seed", 1).exit_code == 1
