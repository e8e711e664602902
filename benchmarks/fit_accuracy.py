"""How well fitted models predict the replayed queue, as the Markdown tables of the manual.

    python -m benchmarks.fit_accuracy [TRACE ...] [--halves] [--synthetic] [--decisions]

Service times are fixed, whatever the traces record. An error is predicted / replayed - 1.
"""

import argparse
import time

import numpy as np

import bmapq
from benchmarks.synthetic_traces import KINDS
from bmapq.traces import Fit, Trace
from bmapq.traces.lindley import replay_waits

LOADS = (0.3, 0.5, 0.7)


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(title, *names):
    print(f"\n{title}\n")
    row(*names)
    row(*["---"] * len(names))


def percent(error):
    return "-" if np.isnan(error) else f"{round(100 * error):+d}%"


def fit_and_print(trace: Trace) -> Fit:
    started = time.process_time()
    result = bmapq.fit(trace)
    seconds = time.process_time() - started
    errors = {check.load: check.error for check in result.waits}
    untuned = [check for check in result.waits if not check.tuned]
    worst_gap = max((c.predicted / c.observed - 1 for c in result.gaps), key=abs, default=np.nan)
    row(
        trace.name,
        result.arrivals.phases,
        *(percent(errors[load]) for load in LOADS),
        " ".join(percent(check.error) for check in untuned),
        percent(worst_gap),
        f"{seconds:.1f}",
    )
    return result


def accuracy(title, traces):
    columns = ("Untuned: 0.25, 0.45, 0.65, 0.85", "Long gaps", "CPU s")
    header(title, "Trace", "Phases", *LOADS, *columns)
    return [fit_and_print(trace) for trace in traces]


def halves(traces):
    pairs = []
    for trace in traces:
        parts = zip(np.array_split(trace.times, 2), ("first", "second"), strict=True)
        pairs.append([Trace(times, name=f"{trace.name}, {which} half") for times, which in parts])
    fits = accuracy("Each half, fitted on its own", [half for pair in pairs for half in pair])
    header(
        "The second half's replay, as foretold by the first half's model (and by its replay)",
        "Trace",
        *LOADS,
    )
    for trace, first, second in zip(traces, fits[::2], fits[1::2], strict=True):
        cells = []
        for before, after in zip(first.waits, second.waits, strict=True):
            if before.load in LOADS:
                actual = after.replayed / after.service_time * before.service_time
                model, replay = before.predicted / actual - 1, before.replayed / actual - 1
                cells.append(f"{percent(model)} ({percent(replay)})")
        row(trace.name, *cells)


def decisions(fits):
    """Questions that the fit was not tuned on, each as model / replay."""
    header(
        "At load 0.5, model / replay",
        "Trace",
        "99% wait (s)",
        "Loss, with room for that wait",
        "Set-up share, keep-alive at the 90% gap",
        "At the 99% gap",
    )
    for result in fits:
        queue, times = result.queue, result.trace.times
        service = queue.service.mean
        capacity = 2 + int(np.quantile(replay_waits(times, service), 0.99) / service)
        cases = [({}, "wait.quantile:0.99"), ({"buffer": capacity}, "loss_probability")]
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
    parser.add_argument("--halves", action="store_true", help="also fit each half of each trace")
    parser.add_argument("--decisions", action="store_true", help="also quantiles, loss, set-ups")
    parser.add_argument("--synthetic", action="store_true", help="also traces of made-up kinds")
    parser.add_argument("--seed", type=int, default=7, help="of the made-up traces")
    options = parser.parse_args()
    traces = [bmapq.read_trace(path, service_column="none") for path in options.traces]
    fits = accuracy("Whole traces", traces) if traces else []
    if options.decisions:
        decisions(fits)
    if options.halves:
        halves(traces)
    if options.synthetic or not traces:
        made_up = (
            Trace(kind(np.random.default_rng(options.seed), 20_000), name=kind.__name__)
            for kind in KINDS
        )
        accuracy("Made-up traces of about 20,000 arrivals", made_up)


if __name__ == "__main__":
    main()
