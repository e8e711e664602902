"""Counts, running totals and rates give the same counts however they are laid out."""
# ruff: noqa: E501

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bmapq.model import InputError
from bmapq.traces import read_trace
from bmapq.traces.counts import Counts
from tests.traces.reader.requests import REQUESTS, each, iso

COUNTS = np.random.default_rng(1).poisson(60 + 40 * np.sin(np.arange(30) / 4))
HALVES = COUNTS // 2, COUNTS - COUNTS // 2
SECONDS = 1772445600 + 60 * np.arange(31)
STAMPS = [iso(int(1000 * second)) for second in SECONDS]


def table(head, *columns):
    return "\n".join([head, *(",".join(map(str, row)) for row in zip(*columns, strict=False))])


def totals(counts, restart=None):
    values = 700 + np.concatenate([[0], np.cumsum(counts)])
    if restart:
        values[restart:] -= values[restart - 1]
    return values


def prometheus(*series, name="http_requests_total"):
    result = [
        {
            "metric": {"__name__": name, "code": str(200 + number)},
            "values": [[int(t), str(v)] for t, v in zip(SECONDS, values, strict=False)],
        }
        for number, values in enumerate(series)
    ]
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})


def across(names, first="owner"):
    return table(",".join([first, *map(str, names)]), ["a", "b"], *np.transpose(HALVES))


LOCUST = "Timestamp,Type,Name,Requests/s,50%,Total Request Count,Total Failure Count"
POINTS = [
    {"Timestamp": t, "Sum": int(n), "Unit": "Count"} for t, n in zip(STAMPS, COUNTS, strict=False)
]
BUCKETS = [
    {"key": int(t) * 1000, "doc_count": int(n)} for t, n in zip(SECONDS, COUNTS, strict=False)
]
# fmt: off
PLAIN = {
    "counts": table("time,requests", STAMPS, COUNTS),
    "counts first": table("Request Count,interval_start,avg_latency", COUNTS, SECONDS, COUNTS / 7),
    "numbered minutes": table("minute,arrivals", range(30), COUNTS),
    "a rate": table("ts,rps", SECONDS, COUNTS / 60),
    "a rate with its unit": table("Time,api", STAMPS, [f"{n} req/min" for n in COUNTS]),
    "digits for dates": table("bin,views", [f"2026030210{n:02}" for n in range(30)], COUNTS),
    "a date, an hour and a minute": table("date,hour,minute,count", ["2026-03-02"] * 30, [10] * 30, range(30), COUNTS),
    "a title, and minutes across": "Export\n\n" + across(stamp[11:16] for stamp in STAMPS[:30]),
    "a rate alone": table("requests_per_minute", COUNTS),
    "two series": table("time,host,hits", STAMPS[:30] * 2, "a" * 30 + "b" * 30, np.ravel(HALVES)),
    "a total": table("time,requests_total", STAMPS, totals(COUNTS)),
    "a total that restarts": table("t,served", SECONDS, totals(COUNTS, restart=11)),
    "a total, latest first": table("time,cumulative", STAMPS[::-1], totals(COUNTS)[::-1]),
    "Locust": table(LOCUST, np.tile(SECONDS, 2), [""] * 62, ["/a"] * 31 + ["Aggregated"] * 31,
                    [0.5] * 62, ["N/A"] * 62, [*totals(HALVES[0]), *totals(COUNTS)], [0] * 62),
    "Prometheus": prometheus(totals(HALVES[0], restart=7), totals(HALVES[1])),
    "CloudWatch": json.dumps({"Label": "RequestCount", "Datapoints": POINTS[::2] + POINTS[1::2]}),
    "a histogram": json.dumps({"aggregations": {"by_time": {"buckets": BUCKETS}}}),
    "Azure 2019": table(",".join(["HashFunction,Trigger", *map(str, range(1, 31))]),
                        "ab", ["http"] * 2, *np.transpose(HALVES)),
    "minutes across": across(f"minute_{n}" for n in range(30)),
    "timestamps across": across(STAMPS[:30]),
    "times of day across": across(stamp[11:16] for stamp in STAMPS[:30]),
}
ASKED = {
    "a value": (table("timestamp,value", STAMPS, COUNTS), {"reading": "counts"}),
    "a value that rises": (table("time,value", STAMPS, totals(COUNTS)), {"reading": "totals"}),
    "no header": (table("", SECONDS, COUNTS), {"reading": "counts"}),
    "no times": (table("arrivals", COUNTS), {"interval": "1min"}),
    "numbered rows": (table("slot,count", range(30), COUNTS), {"interval": 60}),
    "numbers across": (across(range(1, 31)), {"interval": "1min"}),
    "two counts": (table("time,calls,jobs", STAMPS, COUNTS, HALVES[0]), {"count_column": "calls"}),
    "Prometheus' rate": (prometheus(COUNTS / 60, name="a:rate1m"), {"reading": "rates"}),
}
# fmt: on


def assert_the_counts(trace):
    assert len(trace) == trace.times.size == COUNTS.sum()
    assert trace.span == 1800
    assert np.histogram(trace.placed, 60 * np.arange(31))[0].tolist() == COUNTS.tolist()
    assert "bursts shorter than an interval are unknown" in trace.notices[-1]


@pytest.mark.parametrize("kind", PLAIN)
def test_counts_are_recognized(read, kind):
    assert_the_counts(read(PLAIN[kind]))


@pytest.mark.parametrize("kind", ASKED)
def test_doubtful_counts_are_asked_about(read, kind):
    text, answer = ASKED[kind]
    with pytest.raises(InputError, match=f"--{next(iter(answer)).replace('_', '-')}"):
        read(text)
    assert_the_counts(read(text, **answer))


def test_numbered_columns_in_two_files_are_not_piled_up(tmp_path):
    days = [tmp_path / "d01.csv", tmp_path / "d02.csv"]
    for day in days:
        day.write_text(PLAIN["Azure 2019"])
    with pytest.raises(InputError, match="one at a time"):
        read_trace(days)


def test_a_bare_column_of_counts(read):
    assert_the_counts(read(table("", COUNTS), interval=60))


def test_requests_that_only_look_like_counts_are_not(read):
    assert len(read(ASKED["a value"][0], reading="times")) == 30
    for name, cell in (
        ("count", lambda r: 1),
        ("n", lambda r: r.n),
        ("retry_count", lambda r: r.ms),
    ):
        assert len(read(each(lambda r, cell=cell: f"{r.start},{cell(r)}", f"ts,{name}"))) == 40
    assert len(read(table("arrivals", [r.start for r in REQUESTS]))) == 40


def test_an_interval_with_no_row_had_no_requests(read):
    trace = read(table("time,count", STAMPS[:9] + STAMPS[12:30], COUNTS))
    with pytest.raises(InputError, match="--reading"):
        read(table("time,value", [STAMPS[n] for n in (0, 1, 4, 9, 10, 12, 17, 18, 22, 29)], COUNTS))
    assert trace.counts.between(np.array([540, 720])) == 0
    assert "3 interval(s) have no row" in " ".join(trace.notices)


def test_a_part_of_the_counts(read):
    assert len(read(PLAIN["counts"], since="5min", until="10:20")) == COUNTS[5:20].sum()
    assert len(read(PLAIN["a total"], since="5min", until="10:20")) == COUNTS[5:20].sum()
    assert len(read(PLAIN["Azure 2019"], where="HashFunction=a")) == HALVES[0].sum()
    assert len(read(PLAIN["Prometheus"], where="code=201")) == HALVES[1].sum()


def test_billions_are_counted_but_never_placed(read):
    trace = read(table("time,requests", STAMPS, COUNTS * 10**7))
    assert trace.summary.startswith(f"{COUNTS.sum() * 10**7:,} requests over 30 min")
    with pytest.raises(InputError, match="--from and --to"):
        trace.to_frame()


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(1, 9), st.floats(0, 99)), min_size=1))
def test_overlapping_intervals_add_up(pieces):
    starts, lengths, counts = np.array(pieces, dtype=float).T
    total = Counts.from_pieces(starts, starts + lengths, counts)
    edges = total.edges[1:, None] + starts.min()
    expected = (np.clip((edges - starts) / lengths, 0, 1) * counts).sum(1)
    assert np.abs(total.counts.cumsum() - expected).max() <= 0.5 + 1e-9
