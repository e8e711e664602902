"""Reading a log, and saying how it was read."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bmapq.model import BmapqWarning, InputError
from bmapq.progress import task
from bmapq.traces.counts import CountedTrace
from bmapq.traces.plausibility import WARNING, doubts
from bmapq.traces.reader import selection
from bmapq.traces.reader.arrivals import Requests
from bmapq.traces.reader.columns import columns_of
from bmapq.traces.reader.counting import read_counts
from bmapq.traces.reader.log import Log
from bmapq.traces.reader.options import Options, Where
from bmapq.traces.reader.recognition import Known, recognize
from bmapq.traces.reader.sources.opening import open_source
from bmapq.traces.trace import Trace

File = str | os.PathLike[str]


def read_trace(
    path: File | Sequence[File],
    *,
    column: str | int | None = None,
    unit: str | None = None,
    reading: str | None = None,
    date_order: str | None = None,
    service_column: str | int | None = None,
    service_unit: str | None = None,
    spread: bool = False,
    count_column: str | int | None = None,
    interval: float | str | None = None,
    request_column: str | int | None = None,
    where: Where | None = None,
    since: object = None,
    until: object = None,
    skip_bad_rows: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Trace:
    """Read the requests in a log: a table, JSON, lines of text, an array or Parquet, packed or not.

    What is not given is worked out, and reported in the trace's ``notices``. A column is given by
    its name, or by its number from 1.

    Parameters
    ----------
    path : path or list of paths
        The file, the files of one log, or "-" for standard input.
    column : str or int, optional
        The column of times or gaps.
    unit : {"ns", "us", "ms", "s", "min", "h", "d"}, optional
        The unit of its numbers.
    reading : {"times", "ends", "gaps", "counts", "totals", "rates"}, optional
        What a row is: a request's arrival, its end, or the gap before it; or an interval with
        its count of requests, a running total of them, or their rate.
    date_order : {"dmy", "mdy", "ymd"}, optional
        How to read a date such as 01/02/2024.
    service_column : str or int, optional
        The column of service times or of the times at which they end, or "none".
    service_unit : str, optional
        The unit of the service times.
    spread : bool
        Scatter the arrivals over the clock's tick, so that rounding makes no batches. The
        scatter is the same on every run.
    count_column : str or int, optional
        The column of counts, totals or rates.
    interval : float or str, optional
        The time that one count covers, in seconds or as in "5min".
    request_column : str or int, optional
        The id that the rows of one request share, or "none" to count every row.
    where : dict or list of str, optional
        The rows to read, as ``{"status": 200}`` or ``["path=/api/*", "status!=404"]``.
    since, until : str, float or datetime, optional
        The part to read: a timestamp, a time of day, or a time after the first request ("10min").
    skip_bad_rows : bool
        Leave out rows that cannot be read, and count them, in place of stopping at the first.
    encoding : str, optional
        The encoding of a file that is not Unicode, such as "cp1251".
    decimal : {".", ","}, optional
        The decimal mark, where 1.250 could be read in two ways.

    Returns
    -------
    Trace
        Its ``summary`` is a line by which to check the reading.

    Raises
    ------
    InputError
        If the log is spoilt or ambiguous. The message names the option that settles it.

    Warns
    -----
    BmapqWarning
        If the reading is implausible, as when seconds were assumed and make the load huge.

    Examples
    --------
    >>> import tempfile
    >>> from bmapq.traces import example_log
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     log = example_log(f"{folder}/requests.csv")
    ...     trace = read_trace(log, where={"endpoint": "/v1/embed"}, until="24h")
    >>> trace.summary
    '1,563 requests over 23.9 h, 1.09 a minute, with a median service time of 344 ms'
    """
    keywords = {name: value for name, value in locals().items() if name != "path"}
    trace = read_files(path, Options(**keywords))
    for notice in trace.notices:
        if notice.startswith(WARNING):
            message = f"{trace.name}: {notice.removeprefix(WARNING)}"
            warnings.warn(message, BmapqWarning, stacklevel=2)
    return trace


def read_files(path: File | Sequence[File], options: Options, servers: int | None = None) -> Trace:
    """`read_trace` with its warnings among the notices, and units checked against `servers`."""
    paths = [path] if isinstance(path, str | os.PathLike) else list(path)
    if len({os.path.realpath(each) for each in paths}) < max(1, len(paths)):
        raise InputError("name each file of the log once")
    with task("reading"), np.errstate(invalid="ignore", over="ignore"):
        whole = Log([open_source(each, options) for each in paths])
        name = Path(whole.source).name if len(paths) == 1 else whole.source.split(os.sep)[-1]
        entry = recognize(whole).format
        log = selection.apply_where(whole, options)
        log = selection.apply_format(log, Known(entry, columns_of(whole)), options)
        known = Known(entry, columns_of(log))
        if not entry.requests:
            selection.require_one_metric(log, known.columns, options)
        if counted := read_counts(log, known, options):
            counts, assumed = counted[0], ["--unit"] * counted[1]
            notices = (*_notices(log, known), CountedTrace.NOTICE)
            trace: Trace = CountedTrace(counts, name=name, notices=notices)
        else:
            log, groups = _request_rows(log, known, options)
            requests = Requests(log, Known(entry, columns_of(log)), options)
            times, services = requests.read(groups)
            assumed = requests.assumed
            trace = Trace(times, services, name=name, notices=_notices(log, known))
    vars(trace)["notices"] += doubts(trace, assumed, servers)
    return trace


def _request_rows(log: Log, known: Known, options: Options) -> tuple[Log, np.ndarray | None]:
    """The rows of requests and, if a request has several, the number of each row's request."""
    if options.request_column is None and (roots := selection.root_spans(log, known)):
        return roots, None
    unknown = known.format.reading is None
    log, groups = selection.request_numbers(log, known.columns, options, guess=unknown)
    if groups is None and unknown:
        log = selection.without_other_lines(log, known.columns)
    if groups is None and unknown and not options.where:
        selection.warn_of_mixed_lines(log, known.columns)
    return log, groups


def _notices(log: Log, known: Known) -> tuple[str, ...]:
    """How the log was read, and what was left out on the way."""
    notices = [f"read as {known.format.name}"] * bool(known.format.name) + log.notices
    spoilt = list(log.spoilt.values())
    for source in log.sources:
        where = f" of {source.name}" if len(log.sources) > 1 else ""
        strays = source.strays
        notices += [f"{source.name}: {each}" if where else each for each in source.notices]
        if strays.others:
            count = len(strays.others)
            notices.append(
                f"{count:,} line(s){where} left out as no requests, from {strays.example}"
            )
        spoilt += strays.spoilt.values()
    if spoilt:
        many = WARNING if len(spoilt) > 0.05 * log.row_count else ""
        notices.append(f"{many}{len(spoilt):,} bad row(s) skipped, such as {spoilt[0]}")
    return tuple(dict.fromkeys(notices))


def as_trace(trace: Trace | File) -> Trace:
    """A trace as it is, a file read with no options, or an array of arrival times."""
    if isinstance(trace, Trace):
        return trace
    return read_trace(trace) if isinstance(trace, str | os.PathLike) else Trace(trace)
