"""How well fitted models predict the replayed queue, as the Markdown tables of the manual.

    python -m benchmarks.fit_accuracy [TRACE ...] [--halves] [--decisions] [--pools] [--synthetic]

Service times are fixed, whatever the traces record. An error is predicted / replayed - 1, and a
cell gives it for the mean wait and then for the 99th percentile.
"""

import argparse
import functools
import time

import numpy as np

import bmapq
from benchmarks.synthetic_traces import KINDS
from bmapq.traces import Fit, Trace
from bmapq.traces.fitting import CHECKED_LOADS
from bmapq.traces.lindley import replay_waits

OWN_LOADS = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85)
USUAL_LOAD = 0.5
POOL_LOAD = 0.7
POOLS = {"4 servers": {"servers": 4}, "32 servers": {"servers": 32}, "Schedule": {"schedule": True}}
MEAN_AND_P99 = ["wait.mean", "wait.quantile:0.99"]
SECONDS = {}


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(title, *names):
    print(f"\n{title}\n")
    row(*names)
    row(*["---"] * len(names))


def percent(error):
    return "-" if np.isnan(error) else f"{round(100 * error):+d}%"


def both(check):
    return f"{percent(check.error)} / {percent(check.error_in('p99'))}"


@functools.cache
def fitted(trace: Trace, load: float = USUAL_LOAD) -> Fit:
    started = time.process_time()
    result = bmapq.fit(trace, load=load)
    SECONDS.setdefault(trace.name, []).append(time.process_time() - started)
    return result


def at(result, load):
    return next(check for check in result.waits if check.load == load)


def own_loads(traces, loads):
    header("Each fit at its own load", "Trace", *loads, "Longest fit (CPU s)")
    for trace in traces:
        cells = [both(fitted(trace, load).own) for load in loads]
        row(trace.name, *cells, f"{max(SECONDS[trace.name]):.0f}")


def untuned_loads(title, traces):
    names = (f"{USUAL_LOAD} (own)", *CHECKED_LOADS, f"Median at {USUAL_LOAD}", "Long gaps")
    header(f"{title}, at loads that were not tuned on", "Trace", "Phases", *names)
    for result in map(fitted, traces):
        gap = max((c.predicted / c.observed - 1 for c in result.gaps), key=abs, default=np.nan)
        row(
            result.trace.name,
            result.arrivals.phases,
            *(both(at(result, load)) for load in (USUAL_LOAD, *CHECKED_LOADS)),
            percent(result.own.error_in("median")),
            percent(gap),
        )


def halves_of(trace):
    parts = zip(np.array_split(trace.times, 2), ("first", "second"), strict=True)
    return [Trace(times, name=f"{trace.name}, {which} half") for times, which in parts]


def next_period(pairs):
    loads = (0.3, 0.5, 0.7)
    title = "The second half's mean wait, as foretold by the first half's model (and by its replay)"
    header(title, "Trace", *loads)
    for first, second in pairs:
        cells = []
        for before, after in ((at(fitted(first), x), at(fitted(second), x)) for x in loads):
            actual = after.replayed / after.service_time * before.service_time
            model, replay = before.predicted / actual - 1, before.replayed / actual - 1
            cells.append(f"{percent(model)} ({percent(replay)})")
        row(first.name.removesuffix(", first half"), *cells)


def pools(traces):
    """The model's side is bmapq's simulator, and not the fit's own estimate."""
    header(f"Pools and schedules at load {POOL_LOAD}", "Trace", *POOLS)
    for trace in traces:
        cells = []
        for options in POOLS.values():
            result = bmapq.fit(trace, load=POOL_LOAD, **options)
            run = bmapq.simulate(result.queue, MEAN_AND_P99, seed=1, customers=30_000_000, jobs=1)
            replayed = result.own.replayed, result.own.replayed_p99
            pairs = zip(MEAN_AND_P99, replayed, strict=True)
            errors = (run[name].estimate / real - 1 if real else np.nan for name, real in pairs)
            cells.append(" / ".join(map(percent, errors)))
        row(trace.name, *cells)


def decisions(traces):
    """Questions that the fit was not tuned on, each as model / replay."""
    header(
        f"At load {USUAL_LOAD}, model / replay",
        "Trace",
        "Loss, with room for the p99 wait",
        "Set-up share, keep-alive at the 90% gap",
        "At the 99% gap",
    )
    for result in map(fitted, traces):
        queue, times = result.queue, result.trace.times
        service = queue.service.mean
        capacity = 2 + int(np.quantile(replay_waits(times, service), 0.99) / service)
        cases = [({"buffer": capacity}, "loss_probability")]
        for share in (0.9, 0.99):
            keep_alive = bmapq.Deterministic(result.description.gap_quantiles[share])
            cold = {"setup": queue.service, "idle": bmapq.Idle(keep_alive=keep_alive)}
            cases.append((cold, "server.setup"))
        cells = []
        for features, name in cases:
            variant = bmapq.Queue(queue.arrivals, queue.service, **features)
            replayed = bmapq.replay(variant, times, metrics=[name])[name].estimate
            try:
                cells.append(f"{bmapq.solve(variant)[name]:.3g} / {replayed:.3g}")
            except bmapq.NoAnswerError:
                cells.append(f"refused / {replayed:.3g}")
        row(result.trace.name, *cells)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("traces", nargs="*", help="trace files")
    parser.add_argument("--loads", nargs="+", type=float, default=OWN_LOADS, help="to fit at")
    parser.add_argument("--halves", action="store_true", help="also fit each half of each trace")
    parser.add_argument("--decisions", action="store_true", help="also loss and set-ups")
    parser.add_argument("--pools", action="store_true", help="also pools and schedules")
    parser.add_argument("--synthetic", action="store_true", help="also traces of made-up kinds")
    parser.add_argument("--seed", type=int, default=7, help="of the made-up traces")
    options = parser.parse_args()
    traces = [bmapq.read_trace(path, service_column="none") for path in options.traces]
    pairs = [halves_of(trace) for trace in traces] if options.halves else []
    if traces:
        parts = [*traces, *(half for pair in pairs for half in pair)]
        own_loads(parts, options.loads)
        untuned_loads("Real traces", parts)
    if pairs:
        next_period(pairs)
    if options.decisions:
        decisions(traces)
    if options.pools:
        pools(traces)
    if options.synthetic or not traces:
        made_up = [
            Trace(kind(np.random.default_rng(options.seed), 20_000), name=kind.__name__)
            for kind in KINDS
        ]
        untuned_loads("Made-up traces of about 20,000 arrivals", made_up)


if __name__ == "__main__":
    main()
