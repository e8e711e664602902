"""Choosing rows and parts of a log, joining files, and what is said of doubtful readings."""

import datetime as dt
import io
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bmapq.model import BmapqWarning, InputError
from bmapq.traces import read_trace
from tests.traces.reader.requests import (
    REQUESTS,
    SERVICES,
    TIMES,
    assert_the_requests,
    each,
    iso,
    stamp,
)

HEAD = "timestamp,path,status,duration_ms"
LOG = each(lambda r: f"{iso(r.start)},/{'ab'[r.n % 2]}/{r.n},{200 + r.n % 3},{r.ms}", head=HEAD)
FIRST = REQUESTS[0].start
NUMBERS = np.arange(40)


def assert_rows(trace, rows):
    np.testing.assert_allclose(trace.times, TIMES[rows] - TIMES[rows][0], atol=1e-9)
    np.testing.assert_allclose(trace.services, SERVICES[rows])


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ({"status": 200}, NUMBERS % 3 == 0),
        ("path=/a/*", NUMBERS % 2 == 0),
        (["status=200", "status=201"], NUMBERS % 3 < 2),
        (["STATUS != 200", "path=*b*"], (NUMBERS % 3 > 0) & (NUMBERS % 2 == 1)),
    ],
)
def test_where(read, where, rows):
    trace = read(LOG, where=where)
    assert_rows(trace, rows)
    assert "left out by --where" in " ".join(trace.notices)


def test_the_gap_of_a_row_that_is_left_out_still_passes(read):
    text = "gap,kind\n1,a\n2,b\n4,a\n8,b\n16,a\n"
    assert read(text, where="kind=a").times.tolist() == [0, 6, 30]


@pytest.mark.parametrize(
    "spell",
    [
        iso,
        lambda ms: stamp(ms + 3600_000, "%Y-%m-%d %H:%M:%S.%f+01:00"),
        lambda ms: stamp(ms, "%H:%M:%S.%f"),
        lambda ms: ms / 1000,
        str,
        lambda ms: f"{ms - FIRST}ms",
        lambda ms: dt.datetime.fromtimestamp(ms / 1000, dt.UTC),
    ],
)
def test_from_and_to(read, spell):
    trace = read(LOG, since=spell(REQUESTS[5].start), until=spell(REQUESTS[30].start))
    assert_rows(trace, slice(5, 30))


def test_a_bound_with_no_zone_is_on_the_log_s_own_clock(read):
    text = "".join(f"2026-03-02T23:5{minute}:00+02:00\n" for minute in range(10))
    assert len(read(text, since="2026-03-02 23:53", until="23:57")) == 4
    assert len(read(text, since="23:30", until="00:10")) == 10


@given(st.lists(st.integers(1, 39), min_size=1, max_size=3, unique=True), st.randoms())
def test_a_log_may_be_cut_into_files_in_any_order(tmp_path_factory, cuts, random):
    paths = []
    for part in np.split(LOG.splitlines()[1:], sorted(cuts)):
        frame = pd.read_csv(io.StringIO("\n".join([HEAD, *part])))
        paths.append(tmp_path_factory.getbasetemp() / f"part-{len(paths)}.csv")
        frame[random.sample(list(frame), 4)].to_csv(paths[-1], index=False)
    random.shuffle(paths)
    assert_the_requests(read_trace(paths))


def test_a_fault_names_the_file_that_has_it(tmp_path):
    good, bad = tmp_path / "good.csv", tmp_path / "bad.csv"
    good.write_text(LOG)
    bad.write_text(LOG.replace(iso(REQUESTS[3].start), "soon"))
    with pytest.raises(InputError, match=r"bad.csv, line 5.*'soon'.*--skip-bad-rows"):
        read_trace([good, bad])
    with pytest.raises(InputError, match="once"):
        read_trace([good, good])


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(LOG.encode())))
    assert_the_requests(read_trace("-"))


def test_parquet(read, monkeypatch):
    pytest.importorskip("pyarrow")
    starts = pd.to_datetime([r.start for r in REQUESTS], unit="ms", utc=True)
    about = [{"duration_ms": r.ms, "tags": [1, 2]} for r in REQUESTS]
    content = pd.DataFrame({"at": starts.tz_convert("Asia/Tokyo"), "request": about}).to_parquet()
    assert_the_requests(read(content))
    assert_rows(read(content, since=iso(REQUESTS[5].start)), slice(5, None))
    with pytest.raises(InputError, match="not a readable Parquet"):
        read(content[:-40])
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"bmapq\[parquet\]"):
        read(content)


@pytest.mark.parametrize(
    "spoilt", ["soon,/a,200,5", "{},/a,200,slow", "{},/a,200,-5", "{},/a,200,5,6", ",/a,200,5"]
)
def test_a_bad_row_stops_the_reading_unless_it_may_be_skipped(read, spoilt):
    lines = LOG.splitlines()
    text = "\n".join([*lines[:9], spoilt.format(iso(FIRST + 5)), *lines[9:]])
    with pytest.raises(InputError, match="line 10"):
        read(text)
    trace = read(text, skip_bad_rows=True)
    assert_the_requests(trace)
    assert "1 bad row(s) skipped" in trace.notices[-1]


def test_a_record_cut_short_may_be_skipped(read):
    text = each(lambda r: {"ts": r.start, "duration_ms": r.ms}, noise='{"ts": 17724')
    with pytest.warns(BmapqWarning, match="5 bad row"):
        assert_the_requests(read(text, skip_bad_rows=True))


@pytest.mark.parametrize("blank", ["", "-", "N/A", "null"])
def test_a_few_requests_with_no_duration_arrived_all_the_same(read, blank):
    trace = read(each(lambda r: f"{r.start},{r.ms if r.n % 10 else blank}", head="ts,dur_ms"))
    known = NUMBERS % 10 > 0
    np.testing.assert_allclose(trace.times, TIMES)
    np.testing.assert_allclose(trace.services, np.where(known, SERVICES, SERVICES[known].mean()))
    assert "4 of 40 request(s) have no duration" in trace.notices[-1]


def test_ends_are_read_when_asked_for_and_warned_of_when_nothing_can_be_subtracted(read):
    text = each(lambda r: f"{r.end},{r.ms}", head="ts,duration_ms")
    assert_the_requests(read(text, reading="ends"))
    assert_the_requests(read(text, reading="ends", service_column="none"), served=False)
    with pytest.warns(BmapqWarning, match="ends of requests"):
        read(each(lambda r: f"{r.end},a", head="finished_at,job"))


def test_service_times_from_a_start_and_an_end(read):
    text = each(lambda r: f"{iso(r.start)},{iso(r.end)}", head="start,end")
    assert "--service-column" in read(text).notices[-1]
    assert_the_requests(read(text, service_column="end"))


def test_an_id_may_be_named_or_ignored(read):
    text = each(lambda r: [f"{r.start},k{r.n},k{r.n}"] * 2, head="ts,request_id,key")
    assert len(read(text)) == len(read(text, request_column="key")) == 40
    assert len(read(text, request_column="none")) == 80


@pytest.mark.parametrize(
    ("text", "option"),
    [
        (each(lambda r: f"{iso(r.start)},{r.ms}", head="ts,duration"), "--service-unit"),
        (each(lambda r: f"{r.start - FIRST}", head="arrival"), "--unit"),
    ],
)
def test_seconds_that_are_implausible_are_warned_of(read, text, option):
    with pytest.warns(BmapqWarning, match=f"give {option},"):
        assert "assumed" in " ".join(read(text).notices)


def test_lines_of_several_kinds_are_warned_of(read):
    text = each(
        lambda r: f"{iso(r.start)} sshd: Accepted key for u{r.n}",
        noise=f"{iso(FIRST)} cron: ran a job",
    )
    with pytest.warns(BmapqWarning, match="2 kinds.*message=.Accepted.key.for"):
        read(text)
    assert_the_requests(read(text, where="message=*Accepted*key*for*"), served=False)


def test_a_dot_that_may_group_thousands_is_asked_about(read):
    text = "n;gap_ms\n1;980\n2;1.250\n3;870\n4;2.100\n"
    for spelt in (text, text.replace("0\n", "0 ms\n")):
        with pytest.raises(InputError, match="line 3.*'1.250'.*--decimal"):
            read(spelt)
    assert read(text, decimal=",").times[-1] == 5.2
    assert read(text, decimal=".").times[-1] == pytest.approx(1.85335)


def test_an_encoding_can_be_named(read):
    text = each(lambda r: f"{r.start},{'да' if r.n < 9 else 'нет'}", head="время,ответ")
    assert len(read(text.encode("koi8-r"), encoding="koi8-r", where="ответ=да")) == 9


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LOG, {"where": "status=500"}, "no row has.*'200', '201'"),
        (LOG, {"where": "status"}, "COLUMN=VALUE"),
        (LOG, {"since": "2027-01-01"}, "starts at 2026-03-02 10:00:0"),
        (LOG, {"until": "teatime"}, "--to: cannot place"),
        (LOG, {"interval": 5, "reading": "gaps"}, "do not go with"),
        ("01/02/2026 10:00\n01/02/2026 10:07\n", {"since": "2026-02-01"}, "--date-order"),
        (each(lambda r: [f"{r.start},a,1", f"{r.end},b,2"], "ts,metric,value"), {}, "metric=a"),
        (each(lambda r: f"{r.start},r{r.n % 4}", "ts,request_id"), {}, "--request-column"),
        (each(lambda r: f"{r.start},{r.n % 2 * 5 or ''}", "ts,dur_ms"), {}, "20 of 40.*--where"),
    ],
    ids=range(9),
)
def test_questions_name_the_option(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)
