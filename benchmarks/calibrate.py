"""Measure the error rates of intervals and verdicts: `python -m benchmarks.calibrate`.

Prints the tables of docs/explanation/calibration.md, and exits with 1 if a promise is broken.
"""

from __future__ import annotations

import json
import sys
from pathlib import Path

import click
import pandas as pd

from benchmarks.calibrate_cases import CASES, SUITE
from benchmarks.calibrate_runs import measure
from bmapq.files.output import write_atomically
from bmapq.jobs import run_jobs
from bmapq.progress import showing, task

COVERAGE = (0.93, 0.97)
MOST_FALSE_ALARMS = 0.01
LEAST_POWER = 0.99
SAVE_EVERY = 25
SEEDS_APART = 1_000_000
"""Cases take seeds this far apart, so that their runs are independent."""
TUNING_SEEDS = {"long-setup": 1000, "lognormal": 1000}
"""The estimators were corrected in the light of these first seeds, so they are skipped."""


def collect(name: str, seeds: int, store: Path, resume: bool, jobs: int | None) -> pd.DataFrame:
    """One row for each seed. Finished rows are kept in `store`."""
    path = store / f"{name}.json"
    rows = json.loads(path.read_text())[:seeds] if resume and path.exists() else []
    first = list(CASES).index(name) * SEEDS_APART + TUNING_SEEDS.get(name, 0)
    records = run_jobs(measure(name), range(first + len(rows), first + seeds), jobs=jobs)
    with showing(sys.stderr.isatty()), task(name, total=seeds - len(rows)) as bar:
        for record in records:
            rows.append({key: int(value) for key, value in record.items()})
            bar.update()
            if len(rows) % SAVE_EVERY == 0 or len(rows) == seeds:
                write_atomically(path, json.dumps(rows))
    return pd.DataFrame(rows)


def broken_promises(results: dict[str, pd.DataFrame]) -> list[str]:
    limits = {
        "covers": COVERAGE,
        "false alarm": (0, MOST_FALSE_ALARMS),
        "caught": (LEAST_POWER, 1),
        "missed": (0, 0),
    }
    broken = [
        f"{name}: {event} in {rate:.1%} of runs"
        for name, frame in results.items()
        for event, rate in frame.mean().items()
        for start, (least, most) in limits.items()
        if str(event).startswith(start) and not least <= rate <= most
    ]
    if (rate := _suite_alarms(results).mean()) > MOST_FALSE_ALARMS:
        broken.append(f"all cases together: false alarm in {rate:.1%} of runs")
    return broken


def _suite_alarms(results: dict[str, pd.DataFrame]) -> pd.Series:
    alarms = {name: results[name]["false alarm in a suite"] for name in SUITE if name in results}
    return pd.DataFrame(alarms).any(axis=1)


def tables(results: dict[str, pd.DataFrame]) -> str:
    coverage = [
        "| Case | Runs | Precision | Customers a run | Coverage |",
        "|---|---:|---:|---:|---|",
    ]
    verdicts = [
        "| Case | Runs | Customers a run | False alarms | Error: `disagree` | Error: `agree` |",
        "|---|---:|---:|---:|---:|---:|",
    ]
    fits = []
    for name, frame in results.items():
        case, rates, counts = CASES[name], frame.mean(), frame.sum()
        customers = f"{float(f'{rates.customers:.2g}'):,.0f}"
        start = f"| {case.title} | {len(frame):,}"
        if case.precision:
            covered = _coverages(rates.filter(like="covers").rename(lambda event: event[7:]))
            coverage.append(f"{start} | {case.precision:.0%} | {customers} | {covered} |")
        caught = counts.get("caught", "")
        verdicts.append(
            f"{start} | {customers} | {counts['false alarm']} | {caught} | {counts.missed} |"
        )
        fits += [f"{case.title}: {e} in {r:.1%}" for e, r in rates.filter(like="p <").items()]
    alarms = _suite_alarms(results)
    suite = f"The single-server cases as one run: {alarms.sum()} false alarms in {len(alarms):,}."
    return "\n".join([*coverage, "", *verdicts, "", *[suite] * bool(len(alarms)), *fits])


def _coverages(rates: pd.Series) -> str:
    if len(rates) <= 3:
        return ", ".join(f"`{metric}` {rate:.1%}" for metric, rate in rates.items())
    points = rates.iloc[:-1]
    return f"points {points.min():.1%} to {points.max():.1%}, band {rates.iloc[-1]:.1%}"


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)), metavar="[CASE]...")
@click.option("--seeds", type=click.IntRange(1, SEEDS_APART // 2), default=1000, show_default=True)
@click.option("--jobs", type=click.IntRange(1), help="Cores to use.  [default: all]")
@click.option("--resume", is_flag=True, help="Keep the seeds that an earlier run finished.")
@click.option("--store", type=click.Path(path_type=Path), default="build/calibration")
def main(names: tuple[str, ...], seeds: int, jobs: int | None, resume: bool, store: Path) -> None:
    store.mkdir(parents=True, exist_ok=True)
    results = {name: collect(name, seeds, store, resume, jobs) for name in names or CASES}
    click.echo(tables(results))
    broken = broken_promises(results)
    click.echo("\n".join(["", *broken]) if broken else "\nEvery promise holds.")
    sys.exit(bool(broken))


if __name__ == "__main__":
    main()
