"""What the grammar finds amid other words, it also reads, and as the standard library does."""

import datetime as dt
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bmapq.files.dates import TIMESTAMP, is_readable, is_timestamp, read_dates
from bmapq.model import InputError

SPELLINGS = [
    "%Y-%m-%dT%H:%M:%S.%f%z",
    "%Y-%m-%d %H:%M:%S,%f %z",
    "%Y%m%dT%H%M%S.%f%z",
    "%d.%m.%Y %H:%M:%S.%f %z",
    "%d/%b/%Y:%H:%M:%S.%f %z",
    "%a, %d %b %Y %H:%M:%S.%f %z",
    "%B %d, %Y %I:%M:%S.%f %p %z",
    "%a %b %d %H:%M:%S.%f %z %Y",
]


def fault(row, problem):
    return InputError(f"row {row}: {problem}")


@pytest.mark.parametrize("spelling", SPELLINGS)
@given(st.datetimes(dt.datetime(1990, 1, 1), dt.datetime(2060, 1, 1)), st.integers(-48, 56))
def test_a_timestamp_is_found_whole_and_read_exactly(spelling, moment, quarters):
    moment = moment.replace(tzinfo=dt.timezone(dt.timedelta(minutes=15 * quarters)))
    cell = moment.strftime(spelling)
    assert re.search(TIMESTAMP, f"web | {cell} INFO served")[0] == cell
    assert is_timestamp(cell) and is_readable(cell)
    read = read_dates([cell], None, fault)
    assert read.origins == pytest.approx((moment.timestamp(),), abs=1e-6, rel=0)
    assert read.offset == 900 * quarters


def test_one_day_in_a_doubtful_order_has_two_origins():
    read = read_dates(["01/02/2024 10:00", "01/02/2024 10:01"], None, fault)
    assert read.seconds.tolist() == [0, 60]
    assert read.origins[0] - read.origins[1] == 30 * 86400


@pytest.mark.parametrize("cell", ["", "soon", "2024-02-30 10:00", "2024-01-31 10:61", "1.5"])
def test_what_is_not_readable_is_refused(cell):
    assert not is_readable(cell)
    with pytest.raises(InputError, match="row 1"):
        read_dates(["2024-01-31 10:00", cell], None, fault)
