"""Every way of writing the same arrivals reads as the same trace, or is refused with the cause."""

import bz2
import datetime as dt
import gzip
import io
import json
import lzma
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from bmapq.model import InputError
from bmapq.traces import Trace, read_trace
from bmapq.traces.reader.sources import archives, base

# Milliseconds from 23:59:40 on 30 April, so that the trace crosses a day and a month.
MILLISECONDS = np.array(
    [0, 1250, 1500, 9125, 9875, 19750, 20500, 31000, 31001, 45678, 46000, 59999]
)
TIMES = MILLISECONDS / 1000
GAPS = np.diff(MILLISECONDS) / 1000
SERVICES = np.array([30, 12, 250, 41, 8, 90, 33, 17, 600, 25, 75, 5]) / 1000
START = dt.datetime(2024, 4, 30, 23, 59, 40, tzinfo=dt.UTC)
MOMENTS = [START + dt.timedelta(milliseconds=int(ms)) for ms in MILLISECONDS]
ISO = [moment.isoformat(timespec="milliseconds") for moment in MOMENTS]
EPOCH_MS = int(START.timestamp()) * 1000 + MILLISECONDS


def lines(*columns, header=None, between=","):
    rows = [between.join(map(str, row)) for row in zip(*columns, strict=True)]
    return "\n".join(([header] if header else []) + rows) + "\n"


CLEAN = lines(ISO, SERVICES, header="timestamp,service").encode()


def assert_same(trace, services=None):
    np.testing.assert_allclose(trace.times, TIMES, rtol=1e-14)
    if services is None:
        assert trace.services is None
    else:
        np.testing.assert_allclose(trace.services, services, rtol=1e-14)


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%d %H:%M:%S.%f0",
        "%Y-%m-%d %H:%M:%S,%f",
        "%Y/%m/%d %H:%M:%S.%f UTC",
        "%Y%m%dT%H%M%S.%fZ",
        "%Y%m%d%H%M%S.%f",
        "%Y-%m-%d_%H-%M-%S.%f",
        "%d.%m.%Y %H:%M:%S,%f",
        "%d/%m/%Y %H:%M:%S.%f",
        "%m/%d/%Y %I:%M:%S.%f %p",
        "%d-%b-%Y %H:%M:%S.%f",
        "%B %d, %Y at %I:%M:%S.%f %p",
        "%a, %d %b %Y %H:%M:%S.%f GMT",
        "%a %b %d %H:%M:%S.%f CEST %Y",
        "[%d/%b/%Y:%H:%M:%S.%f +0000]",
        "%Y-%m-%dT%H:%M:%S.%f+02:00[Europe/Paris]",
        "%Y-%m-%d %H:%M:%S.%f +0000 UTC",
        "%b %d %H:%M:%S.%f",
        "%H:%M:%S.%f",
    ],
)
def test_spellings_of_timestamps(read, pattern):
    stamps = [f'"{moment.strftime(pattern)}"' for moment in MOMENTS]
    assert_same(read(lines(range(12), stamps, header="id,Zeit")))


def test_each_row_may_have_its_own_zone(read):
    offsets = [0, 5.5, -8, 1] * 3
    zones = [dt.timezone(dt.timedelta(hours=hours)) for hours in offsets]
    assert_same(
        read(lines([m.astimezone(z).isoformat() for m, z in zip(MOMENTS, zones, strict=True)]))
    )


def test_named_zones_bridge_a_change_of_the_clocks(read):
    trace = read("2024-10-27 02:59:58 CEST\n2024-10-27 02:00:01 CET\n")
    assert trace.times.tolist() == [0, 3]


def test_a_log_without_years_runs_on_past_new_year(read):
    assert read("Dec 31 23:59:58 host a\nJan  1 00:00:03 host b\n").times.tolist() == [0, 5]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (lines([f"{ms / 1000:.3f}" for ms in EPOCH_MS]), "in seconds (since 1970"),
        (lines(EPOCH_MS), "in milliseconds (since 1970"),
        (lines(EPOCH_MS * 1000), "in microseconds (since 1970"),
        (lines(EPOCH_MS * 10**6 + 123), "in nanoseconds (since 1970"),
        (lines(TIMES), "arrival times"),
        (lines(TIMES[::-1]), "sorted"),
        (lines(GAPS), "gaps"),
        (lines([0, *GAPS], header="gap"), "gaps"),
        (" ".join(map(str, GAPS)), "gaps"),
        (lines(np.diff(MILLISECONDS), header="Interarrival (ms)"), "milliseconds"),
        (lines(MILLISECONDS, header="arrivalTimeMs"), "milliseconds"),
        (lines([f"{ms} ms" for ms in np.diff(MILLISECONDS)], header="gap"), "units in its cells"),
        (lines(range(12), TIMES, [200, 404] * 6, between="\t"), "column 2"),
        (lines(ISO[1:] + ISO[:1], ISO, header="end_time,start_time"), "'start_time'"),
        (lines([i[:10] for i in ISO], [i[11:23] for i in ISO], header="Date,Time"), "'Date'"),
        (
            lines([f'10.0.0.1 - - [{m:%d/%b/%Y:%H:%M:%S.%f} +0000] "GET /" 200' for m in MOMENTS]),
            "4",
        ),
    ],
)
def test_the_reading_is_found_and_reported(read, text, said):
    trace = read(text)
    assert_same(trace)
    assert said in " ".join(trace.notices)


def test_options_override_the_guesses(read):
    text = lines(np.diff(MILLISECONDS), np.arange(11) ** 2, SERVICES[1:] * 1e6, header="a,b,c")
    trace = read(text, column="A", unit="ms", reading="gaps", service_column=3, service_unit="us")
    np.testing.assert_allclose(trace.times, TIMES[1:] - TIMES[1])
    np.testing.assert_allclose(trace.services, SERVICES[1:])
    assert read("1\n2\n4\n", reading="gaps").times.tolist() == [0, 1, 3, 7]
    assert read(CLEAN, service_column="none").services is None


def test_a_latency_is_not_taken_for_a_service_time(read):
    trace = read(lines(ISO, SERVICES, header="ts,latency"))
    assert trace.services is None
    assert "--service-column" in trace.notices[-1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_spreadsheet_s_export(read, encoding):
    body = lines(TIMES, SERVICES * 1000, header="ARRIVAL;Service (ms)", between=";").replace(
        ".", ","
    )
    assert_same(
        read(f"Export März\n\n{body}\n;\n".replace("\n", "\r\n").encode(encoding)), SERVICES
    )


def test_sorting_keeps_each_service_with_its_arrival(read):
    order = np.random.default_rng(0).permutation(12)
    trace = read(lines(np.array(ISO)[order], SERVICES[order], header="timestamp,service"))
    assert_same(trace, SERVICES)
    assert "sorted" in trace.notices[-1]


def test_equal_times_are_batches_unless_spread(read):
    text = lines([10, 10, 10, 11, 12, 12, 15], header="time")
    assert read(text).times.tolist() == [0, 0, 0, 1, 2, 2, 5]
    assert "--spread" in read(text).notices[-1]
    spread = read(text, spread=True).times
    assert (np.diff(spread) > 0).all()
    assert (np.abs(spread - [0, 0, 0, 1, 2, 2, 5]) < 1).all()


RECORDS = [{"req": {"ts": t}, "duration": s} for t, s in zip(ISO, SERVICES.tolist(), strict=True)]


@pytest.mark.parametrize(
    "text",
    [
        "\n".join(map(json.dumps, RECORDS)),
        json.dumps(RECORDS, indent=2),
        json.dumps({"version": 2, "data": RECORDS}),
        json.dumps({"time": EPOCH_MS.tolist(), "service": SERVICES.tolist()}),
    ],
)
def test_json(read, text):
    assert_same(read(text, "trace.jsonl"), SERVICES)


def saved(save, *arguments, **named):
    file = io.BytesIO()
    save(file, *arguments, **named)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "services"),
    [
        (saved(np.save, GAPS), None),
        (saved(np.save, EPOCH_MS), None),
        (saved(np.save, EPOCH_MS.astype("datetime64[ms]")), None),
        (saved(np.save, np.diff(MILLISECONDS).astype("timedelta64[ms]")), None),
        (saved(np.save, np.column_stack([TIMES, SERVICES])), None),
        (saved(np.save, np.rec.fromarrays([TIMES, SERVICES], names="t,service")), SERVICES),
        (saved(np.savez, arrivals=TIMES, services=SERVICES), SERVICES),
        (saved(savemat, {"S": GAPS[:, None], "n": 11}), None),
        (saved(savemat, {"log": {"t": TIMES, "service": SERVICES}}, do_compression=True), SERVICES),
        (json.dumps(GAPS.tolist()), None),
        (lines([json.dumps([t, 7]) for t in TIMES.tolist()]), None),
    ],
    ids=range(11),
)
def test_arrays(read, content, services):
    assert_same(read(content, "trace.bin"), services)


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def tarred(content):
    file, member = io.BytesIO(), tarfile.TarInfo("logs/a.csv")
    member.size = len(content)
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(content))
    return file.getvalue()


PACKERS = [
    gzip.compress,
    bz2.compress,
    lzma.compress,
    tarred,
    lambda content: zipped(
        {"logs/": "", "logs/a.csv": content, "__MACOSX/._a": "x", "README": "x"}
    ),
]


@pytest.mark.parametrize("pack", PACKERS)
def test_archives(read, pack):
    assert_same(read(pack(CLEAN)), SERVICES)
    assert_same(read(pack(saved(np.save, GAPS))))
    with pytest.raises(InputError, match="damaged"):
        read(pack(CLEAN)[:-60])


@pytest.mark.parametrize("pack", PACKERS)
def test_a_bomb_is_refused(read, pack, monkeypatch):
    monkeypatch.setattr(archives, "LIMIT", 1 << 20)
    with pytest.raises(InputError, match="limit of 1 MB"):
        read(pack(b"1\n" * 600_000))


def test_too_many_rows_are_refused_unread(read, monkeypatch):
    monkeypatch.setattr(base, "MOST_ARRIVALS", 1000)
    for content in ("1\n" * 5000, json.dumps([1] * 5000), saved(np.save, np.ones(5000))):
        with pytest.raises(InputError, match="limit of 1,000 rows"):
            read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("01/02/2024 23:59:00\n02/02/2024 00:01:00\n", "line 2.*--date-order"),
        ("2024-01-01T10:00:00Z\n2024-01-01T10:00:05\n", "line 2.*no time zone"),
        ("2024-01-01 10:00:00 IST\n2024-01-01 10:00:05 UTC\n", "line 1.*ambiguous zone IST"),
        (
            "t\n2024-02-28 10:00:00\n2024-02-28 11:00:00\n2024-02-30 10:00:00\n",
            "line 4.*not a date",
        ),
        (
            "t\n2024-02-28 10:00:00\n2024-02-28 11:00:00\n2024-02-28 10:61:00\n",
            "line 4.*not a date",
        ),
        (lines(GAPS, SERVICES[1:], header="a,b"), "'a', 'b'.*--column"),
        (lines([1, 2, 3, 4, 5, 9] * 5), "--reading"),
        ("gap\n1\n−2\n3\n", "line 3.*cannot be -2"),
        ("time,service\n1,1\n2,-1\n4,1\n", "line 3.*'service'.*cannot be -1"),
        (lines(45000 + TIMES / 86400, header="time"), "--unit d"),
        (lines([*EPOCH_MS[:6], EPOCH_MS[6] // 1000, *EPOCH_MS[7:]], header="time"), "line 8.*far"),
        ('{"t": 1}\n{"t": 2}\n{"t": 3', "line 3.*not valid JSON"),
        ('{"t": 1}\n{"t": 2}\n{"u": 3}\n{"t": 4}', "line 3.*no value"),
        pytest.param("[" * 100_000, "nested too deeply", id="nested"),
        ("time\n5\n", "from 2 to"),
        pytest.param(zipped({"a.csv": CLEAN, "b.csv": CLEAN}), "'a.csv' and 'b.csv'", id="two"),
        pytest.param(zipped({"[Content_Types].xml": ""}), "export it as CSV", id="xlsx"),
        pytest.param(tarred(tarred(CLEAN)), "layers", id="layers"),
        pytest.param(saved(np.save, np.array([{}, 1])), "Python objects", id="pickle"),
        pytest.param(saved(np.save, [1, np.nan, 3]), "item 2", id="nan"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"trace.csv.*{message}"):
        read(content)


def test_the_date_order_can_be_given(read):
    text = "01/02/2024 00:00\n02/02/2024 00:00\n"
    assert read(text, date_order="dmy").times[1] == 86400
    assert read(text, date_order="mdy").times[1] == 31 * 86400


def test_a_trace_from_arrays():
    assert_same(Trace(pd.Series(pd.to_datetime(ISO)), pd.to_timedelta(SERVICES, "s")), SERVICES)
    for times, services in (
        ([1, np.nan], None),
        (["a", "b"], None),
        ([1, 2], [1]),
        ([1, 2], [0, 0]),
    ):
        with pytest.raises(InputError):
            Trace(times, services)


@settings(max_examples=40)
@given(
    st.lists(
        st.datetimes(dt.datetime(1990, 1, 1), dt.datetime(2060, 1, 1)), min_size=2, max_size=8
    ),
    st.integers(-12 * 60, 14 * 60),
)
def test_iso_timestamps_agree_with_the_standard_library(tmp_path_factory, moments, minutes):
    zones = [dt.timezone(dt.timedelta(minutes=minutes * (i % 2))) for i in range(len(moments))]
    aware = [moment.replace(tzinfo=zone) for moment, zone in zip(moments, zones, strict=True)]
    path = tmp_path_factory.getbasetemp() / "iso.txt"
    path.write_text(lines([moment.isoformat() for moment in aware]))
    expected = sorted((moment - min(aware)).total_seconds() for moment in aware)
    np.testing.assert_allclose(read_trace(path).times, expected, rtol=1e-15)


@settings(max_examples=120)
@given(st.sampled_from([CLEAN.decode(), lines(GAPS), json.dumps(RECORDS)]), st.data())
def test_a_damaged_file_is_read_or_refused_but_never_crashes(tmp_path_factory, text, data):
    place = data.draw(st.integers(0, len(text)))
    junk = data.draw(st.text('0123456789-+:.,;/ \n"[]{}eTZ²٣', max_size=12))
    path = tmp_path_factory.getbasetemp() / "damaged.txt"
    path.write_text(text[:place] + junk + text[place + data.draw(st.integers(0, 30)) :], "utf-8")
    try:
        assert np.isfinite(read_trace(path).times).all()
    except InputError as error:
        assert "damaged.txt" in str(error)
