"""`bmapq new`: a commented scenario from the few numbers that an engineer knows."""

from __future__ import annotations

import json
import math
import os
import shlex
import sys
from collections.abc import Callable
from importlib import resources
from typing import TYPE_CHECKING, Any

import click

from bmapq.cli import common

if TYPE_CHECKING:
    from bmapq.files import Scenario

SERVICE_FACTS = ("mean", "p50", "p90", "p95", "p99")
_OPTION_OF_KEY = {
    "setup.mean": "cold-start",
    "idle.keep_alive": "keep-alive",
    "patience.mean": "timeout",
    "servers.count": "servers",
    "cost.busy": "price",
}


TIME, RATE = common.Measured("time"), common.Measured("rate")
PEAK, SHARE = click.FloatRange(min=1), click.FloatRange(0, 1, min_open=True, max_open=True)


@click.command("new")
@click.argument("file", required=False, type=common.OutputFile())
@click.option("--output", "-o", type=common.OutputFile(), help="The same as FILE.")
@click.option("--rate", type=RATE, help="Requests on average, such as 600/min.")
@click.option("--peak", type=PEAK, metavar="TIMES", help="The rate in a burst, as a multiple.")
@click.option("--burst", type=TIME, help="How long a burst lasts on average.")
@click.option("--share", type=SHARE, metavar="FRACTION", help="How much of the time bursts fill.")
@click.option("--p50", "--median", type=TIME, help="The median service time, such as 27ms.")
@click.option("--p90", type=TIME, help="Its 90th percentile.")
@click.option("--p95", type=TIME, help="Its 95th percentile.")
@click.option("--p99", type=TIME, help="Its 99th percentile.")
@click.option("--mean", type=TIME, help="Its mean. Give two of these five, or the mean alone.")
@click.option("--servers", type=common.Count(), help="How many can run.  [default: 1]")
@click.option("--minimum", type=click.IntRange(0), metavar="COUNT", help="How many are kept warm.")
@click.option("--cold-start", "--setup", type=TIME, help="How long a server takes to start.")
@click.option("--keep-alive", type=TIME, help="How long an unused server stays warm.")
@click.option("--timeout", "--patience", type=TIME, help="How long a request waits at most.")
@click.option("--capacity", type=common.Count(), help="The most requests present at once.")
@click.option("--price", type=RATE, help="Of one running server, such as 2.5/h.")
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
def command(file: str | None, output: str | None, force: bool, **given: Any) -> None:
    """Write a scenario from a few numbers, or ask for them.

    Without FILE the scenario is printed. Service times are those of a request that does not have
    to wait, so measure them under a light load.

    \b
    Examples:
      bmapq new api.toml
      bmapq new api.toml --rate 600/min --peak 3 --p50 27ms --p99 180ms --cold-start 1.5s
    """
    from bmapq.files.output import write_atomically

    if file and output:
        raise click.UsageError("Name the file once: as FILE or with --output.")
    path = file or output
    if path and os.path.isfile(path) and not force:
        raise click.UsageError(f"{path} exists; choose another name, or add --force to replace it.")
    known = {name: value for name, value in given.items() if value is not None}
    if "rate" not in known or not known.keys() & SERVICE_FACTS:
        _ask(known)
    assumed = _assumptions(known)
    scenario = _scenario(known | assumed, assumed)
    if path:
        write_atomically(path, scenario.text)
    else:
        click.echo(scenario.text, nl=False)
    _advise(scenario, assumed, path)


def _ask(known: dict[str, Any]) -> None:
    """Fill `known` from the user's answers."""

    def ask(name: str, question: str, kind: click.ParamType, *, needed: bool = False) -> None:
        if name not in known:
            convert: Callable[[str], Any] = lambda text: kind(text) if text else None  # noqa: E731
            default = None if needed else ""
            answer = click.prompt(
                question, default, value_proc=convert, show_default=False, err=True
            )
            if answer is not None:
                known[name] = answer

    common.note("Give times and rates with their units. Enter skips all but the first questions.")
    try:
        ask("rate", "Requests on average (such as 600/min)", RATE, needed=True)
        for fact, words in (("p50", "median (such as 27ms)"), ("p99", "p99 (such as 180ms)")):
            if len(known.keys() & SERVICE_FACTS) < 2 and known.keys() & SERVICE_FACTS != {"mean"}:
                ask(fact, f"Service time, {words}", TIME, needed=True)
        ask("peak", "Bursts: how many times the average rate (such as 3)", PEAK)
        if "peak" in known:
            ask("burst", "Bursts: how long one lasts (such as 10s)", TIME)
            ask("share", "Bursts: the fraction of the time they fill (such as 0.1)", SHARE)
        ask("servers", "Servers, each serving one request at a time (1)", common.Count())
        ask("cold_start", "Cold start (such as 1.5s)", TIME)
        if "cold_start" in known:
            ask("keep_alive", "How long an unused server stays warm (such as 10min)", TIME)
    except click.Abort:
        if sys.stdin.isatty():
            raise
        if "rate" not in known or not known.keys() & SERVICE_FACTS:
            common.note("")
            raise click.UsageError("Give --rate, and --p50 with --p99 or else --mean.") from None


def _assumptions(known: dict[str, Any]) -> dict[str, Any]:
    """What the model needs and the user has not said."""
    facts = [fact for fact in SERVICE_FACTS if fact in known]
    if len(facts) != 2 and facts != ["mean"]:
        options = ", ".join(f"--{fact}" for fact in SERVICE_FACTS)
        raise click.UsageError(f"Give exactly two of {options}, or --mean alone.")
    if "peak" not in known and known.keys() & {"burst", "share"}:
        raise click.UsageError("--burst and --share describe bursts; give their --peak as well.")
    usual: dict[str, Any] = {}
    if "peak" in known:
        usual |= {"burst": "10s", "share": float(f"{min(0.1, 0.5 / known['peak']):.2g}")}
    if "cold_start" in known:
        usual["keep_alive"] = "10min"
    return {name: value for name, value in usual.items() if name not in known}


def _scenario(known: dict[str, Any], assumed: dict[str, Any]) -> Scenario:
    import jinja2

    from bmapq.files import loads
    from bmapq.model import InputError

    extras = {
        "cold_start": "cold_start_probability",
        "timeout": "abandon_probability",
        "capacity": "loss_probability",
        "price": "cost",
    }
    metrics = ["latency.median", "latency.mean", "latency.p99", "wait.mean", "server.busy"]
    source = (resources.files("bmapq.cli") / "templates/new.toml.j2").read_text("utf-8")
    values = {"servers": 1, "minimum": 0} | known
    text = jinja2.Template(source, trim_blocks=True).render(
        values={
            name: json.dumps(getattr(value, "spelling", value), ensure_ascii=False)
            for name, value in values.items()
        },
        assumed=assumed,
        facts=[fact for fact in SERVICE_FACTS if fact in known],
        metrics=metrics + [metric for name, metric in extras.items() if name in known],
    )
    try:
        return loads(text)
    except InputError as error:
        option = _OPTION_OF_KEY.get(error.key, error.key.rpartition(".")[2])
        raise InputError(error.problem, f"--{option}") from None


def _advise(scenario: Scenario, assumed: dict[str, Any], path: str | None) -> None:
    from bmapq.analytic import solve

    queue = scenario.queue
    count = queue.servers.count
    if assumed:
        listed = ", ".join(f"{name} = {value}" for name, value in assumed.items())
        common.note(f"Assumed, as you did not say: {listed}. The answers depend on it.")
    common.note(f"The work on offer fills {queue.load:.0%} of {count} server{'s' * (count > 1)}.")
    if queue.load >= 1 and not (queue.buffer or queue.patience):
        needed = math.floor(queue.load * count) + 1
        common.note(f"Warning: the line would grow for ever; it takes at least {needed} servers.")
    elif path:
        exact = not any(map(solve(queue).refusal, scenario.metrics))
        verb = "solve" if exact else "simulate"
        common.note(f"Wrote {path}. Next: bmapq {verb} {shlex.quote(path)}")
