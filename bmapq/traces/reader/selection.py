"""Which rows are requests. Each step says how many rows it left out."""

import re
from collections import Counter

import numpy as np

from bmapq.files.text import parse_number, quoted
from bmapq.model import InputError
from bmapq.traces.reader.columns import Column, columns_of
from bmapq.traces.reader.log import BLANK, Log
from bmapq.traces.reader.options import Options, is_none
from bmapq.traces.reader.recognition import Known

_METRIC = re.compile(r"(metric|measurement|series)( name)?|name|field|le|quantile")
_VALUE = re.compile(r"(metric )?value|1")
_REQUEST_ID = re.compile(
    r".*\b(req(uest)?|correlation|trace|invocation|transaction|txn) ?u*id|trace"
)
_PLAIN_ID = re.compile(r"((job|task|call|query|customer|message|order) ?)?u*id")
_MESSAGE = re.compile(r"msg|message|event( ?type| name)?|action|phase|type|state|kind")
_OF_HTTP = {
    re.compile(r".*\b(method|verb)"): re.compile(r"[A-Z]{3,7}"),
    re.compile(r".*\b(status|code)"): re.compile(r"[1-5]\d\d"),
    re.compile(r".*\b(path|ur[il]|route|endpoint|stem)"): re.compile(r"(https?:/)?/.*"),
}
_OPENS = re.compile(r"(?i).*(?<![a-z])(start|begin|arriv|incoming|receiv|submit|enqueue|enter).*")
_CLOSES = re.compile(
    r"(?i).*(?<![a-z])(end(ed)?\b|finish|complet|depart|done|handled|served|respon[sd]|exit).*"
)
_NO_PARENT = re.compile(rf"{BLANK.pattern}|(0x)?0+")
_REPEATED = 0.2  # the share of rows with an earlier row's id, from which ids group rows


def apply_where(log: Log, options: Options) -> Log:
    """The rows that meet every condition of --where."""
    for (name, wanted), values in options.conditions().items():
        column = log.find(name)
        matches = log.matching(column, re.compile("|".join(map(_as_pattern, values)), re.DOTALL))
        condition = f"{name}{'=' if wanted else '!='}{' or '.join(values)}"
        if not (matches == wanted).any():
            raise InputError(
                f"{log.source}: no row has {quoted(condition)}; "
                f"the column holds {_commonest(log.cells(column))}"
            )
        log = _keep(log, matches == wanted, f"by --where {quoted(condition)}")
    return log


def _as_pattern(value: str) -> str:
    """A star stands for any text, and 200 for 200.0 too."""
    whole = parse_number(value) is not None and "." not in value
    first, *others = map(re.escape, value.split("*"))
    middle = "".join(f"(?>.*?{part})" for part in others[:-1])
    return first + middle + (f".*{others[-1]}" if others else r"(\.0+)?" * whole)


def apply_format(log: Log, known: Known, options: Options) -> Log:
    """The rows that the tool's format calls requests, unless --where has chosen others."""
    entry = known.format
    if entry.requests:
        names, pattern = entry.requests
        places = [at for name in names.split() if (at := known.index(name)) is not None]
        wanted = np.any([log.matching(at, re.compile(pattern)) for at in places], axis=0)
        if wanted.any() or not any(log.find(name) in places for name, _ in options.conditions()):
            log = _keep(log, wanted, "as no requests, or as further rows of one")
    marks = (*entry.signature, entry.duration, "" if entry.signature else entry.time)
    if entry.duration and not entry.line and log.sources[0].has_fields:
        places = [at for name in " ".join(marks).split() if (at := known.index(name)) is not None]
        log.fetch(places)
        filled = np.any([~log.matching(at, re.compile("")) for at in places], axis=0)
        log = _keep(log, filled, "as no requests") if entry.time or entry.signature else log
    if entry.others and (at := known.index(entry.others[0])) is not None:
        log = _keep(log, ~log.matching(at, re.compile(entry.others[1])), "as no requests")
    if (at := known.index(entry.label)) is not None:
        labels = set(log.cells(at))
        parts = {x for x in labels if (m := re.fullmatch(r"(.+?)(-\d+)+", x)) and m[1] in labels}
        whole = np.array([label not in parts for label in log.cells(at)])
        example = quoted(min(parts, default=""))
        log = _keep(log, whole, f"as parts of another request, such as {example}")
    return log


def require_one_metric(log: Log, columns: list[Column], options: Options) -> None:
    """Refuse a table that has a row for each of several measures of the same requests."""
    if not any(_VALUE.fullmatch(column.own_words) for column in columns):
        return
    chosen = {log.find(name) for name, _ in options.conditions()}
    for column in columns:
        if _METRIC.fullmatch(column.own_words) or column.name.endswith("__name__"):
            cells = log.cells(column.index)
            is_plain = column.own_words in ("name", "field") and not column.name.endswith("__")
            settled = column.index in chosen or (is_plain and options.reading)
            if len(set(cells)) > 1 and not settled:
                raise InputError(
                    f"{log.source}: {log.label(column.index)} names several measures "
                    f"({_commonest(cells)}); choose one, as in --where "
                    f"{column.name}={cells[0][:60]}"
                )


def root_spans(log: Log, known: Known) -> Log | None:
    """Of a table of spans, those that are nobody's child. None for any other table.

    Where the log lacks a trace's root, as when the caller is another service, the spans whose
    parents are missing stand for it.
    """
    parent = known.index(r"parentspan(id)? parentid references\.0\.spanid")
    span, trace = known.index("spanid id"), known.index("traceid")
    if parent is None or span is None or (trace is None and known.index("spanid") is None):
        return None
    log.fetch([parent, span, span if trace is None else trace])
    parents, spans = log.cells(parent), log.cells(span)
    traces = [""] * len(spans) if trace is None else log.cells(trace)
    present = set(zip(traces, spans, strict=True))
    found = [p != s and (t, p) in present for t, p, s in zip(traces, parents, spans, strict=True)]
    roots = log.matching(parent, _NO_PARENT) & ~np.array(found)
    rooted = {each for each, is_root in zip(traces, roots, strict=True) if is_root}
    orphans = np.array([each not in rooted for each in traces]) & ~np.array(found)
    if orphans.any():
        log.notices.append(f"{orphans.sum():,} span(s) whose parents are absent count as requests")
    first = np.zeros(len(spans), dtype=bool)
    first[np.unique(_numbered(list(zip(traces, spans, strict=True))), return_index=True)[1]] = True
    return _keep(log, (roots | orphans) & first, "as spans within a request")


def request_numbers(
    log: Log, columns: list[Column], options: Options, *, guess: bool
) -> tuple[Log, np.ndarray | None]:
    """If an id ties several rows to each request: the rows with an id, and its number in each."""
    if options.request_column is not None:
        asked = [] if is_none(options.request_column) else [log.find(options.request_column)]
        candidates = [columns[index] for index in asked]
    else:
        pattern = _PLAIN_ID if _paired_events(log, columns) else _REQUEST_ID
        named = [c for c in columns if _REQUEST_ID.fullmatch(c.words) or pattern.fullmatch(c.words)]
        candidates = sorted(named, key=lambda column: "trace" in column.words) if guess else []
    for column in candidates:
        has_id = ~log.matching(column.index, BLANK)
        numbers = _numbered(log.select(has_id).cells(column.index))
        count = numbers.max(initial=-1) + 1
        label, repeats = log.label(column.index), numbers.size - count
        if count < 2:
            continue
        if options.request_column is not None or repeats >= _REPEATED * numbers.size:
            if options.request_column is None and _are_scattered(numbers):
                raise InputError(
                    f"{log.source}: the ids in {label} recur all through the log; give "
                    f"--request-column {column.name} if each is one request, or else none"
                )
            log = _keep(log, has_id, f"for having no id in {label}")
            log.notices.append(
                f"{repeats:,} row(s) left out as further rows of a request, by {label}; "
                "--request-column none counts every row"
            )
            return log, numbers
        if repeats:
            log.notices.append(
                f"{repeats:,} row(s) repeat an id in {label}, and count as arrivals of their own; "
                "--request-column joins them"
            )
        if 2 * count > has_id.size:
            break
    return log, None


def _are_scattered(numbers: np.ndarray) -> bool:
    """Whether the rows of an id lie far apart, as those of a session or of a reused id do."""
    first = np.unique(numbers, return_index=True)[1]
    return bool(np.median(np.arange(numbers.size) - first[numbers]) > max(10, numbers.size / 5))


def without_other_lines(log: Log, columns: list[Column]) -> Log:
    """Without the rows that only announce something, or that close a request which another opens.

    A row is no request if it has none of a request's fields, and a message that no request has.
    """
    if events := _paired_events(log, columns):
        opens = log.matching(events.index, _OPENS) & ~log.matching(events.index, _CLOSES)
        closes = log.matching(events.index, _CLOSES)
        timed = any(column.is_duration for column in columns)
        return _keep(log, closes if timed else opens, "as no requests, or as further rows of one")
    http = [column for column in columns if _is_of_http(column)]
    marks = http + [column for column in columns if column.is_duration]
    messages = _messages(columns)
    if not marks or not (messages or (http and log.sources[0].has_fields)):
        return log
    log.fetch(column.index for column in marks + messages[:1])
    marked = np.any([~log.matching(column.index, BLANK) for column in marks], axis=0)
    if messages:
        said = log.cells(messages[0].index)
        of_requests = {text for text, has_marks in zip(said, marked, strict=True) if has_marks}
        marked = np.array([text in of_requests for text in said])
    return _keep(log, marked, "as no requests", doubtful=True)


def warn_of_mixed_lines(log: Log, columns: list[Column]) -> None:
    """Lines of text that start with other words may be about other things."""
    said = [column for column in columns if column.own_words in ("msg", "message", "event")]
    if not said or describes_requests(columns):
        return
    cells = log.cells(said[0].index)[:100_000]
    openings = Counter(" ".join(re.findall(r"(?<!\S)[^\W\d_]{3,}(?!\S)", x)[:3]) for x in cells)
    (words, count), *_ = openings.most_common(1)
    if len(cells) >= 10 and count < len(cells):
        listed = ", ".join(f"{n:,} like {quoted(text)}" for text, n in openings.most_common(3))
        log.notices.append(
            f"warning: every row counts as a request, but they are of {len(openings):,} kinds "
            f"({listed}); choose as in --where '{said[0].name}=*{words.replace(' ', '*')}*'"
        )


def all_close_requests(log: Log) -> bool:
    """Whether every row's message says that a request has finished."""
    messages = _messages(columns_of(log))
    return bool(messages and all(map(_CLOSES.fullmatch, messages[0].cells)))


def _messages(columns: list[Column]) -> list[Column]:
    found = [c for c in columns if _MESSAGE.fullmatch(c.own_words) and c.cells and c.values is None]
    return sorted(found, key=lambda column: column.own_words not in ("msg", "message", "event"))


def _paired_events(log: Log, columns: list[Column]) -> Column | None:
    """The column that calls about as many rows the start of a request as its end."""
    for column in _messages(columns):
        sample = [cell[:200] for cell in log.samples[column.index]]
        closes = sum(bool(_CLOSES.fullmatch(cell)) for cell in sample)
        opens = sum(bool(_OPENS.fullmatch(cell) and not _CLOSES.fullmatch(cell)) for cell in sample)
        if min(opens, closes) >= max(2, len(sample) / 10, max(opens, closes) / 2):
            return column
    return None


def _is_of_http(column: Column) -> bool:
    return bool(column.cells) and any(
        name.fullmatch(column.words) and all(map(value.fullmatch, column.cells[:5]))
        for name, value in _OF_HTTP.items()
    )


def describes_requests(columns: list[Column]) -> bool:
    """Whether the rows have what single requests have: a method, a status or a path."""
    return any(map(_is_of_http, columns))


def _keep(log: Log, wanted: np.ndarray, why: str, *, doubtful: bool = False) -> Log:
    if not wanted.any():
        raise InputError(f"{log.source}: all {wanted.size:,} rows were left out {why}")
    if not wanted.all():
        notice = f"{(~wanted).sum():,} of {wanted.size:,} row(s) left out {why}"
        most = doubtful and wanted.mean() < 0.5
        log.notices.append(f"warning: {notice}; --where chooses the rows" if most else notice)
    return log.select(wanted)


def _numbered(keys: list[str] | list[tuple[str, str]]) -> np.ndarray:
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.int64)


def _commonest(cells: list[str]) -> str:
    values = [quoted(value) for value, _ in Counter(cells).most_common(7)]
    return ", ".join(values[:6]) + (" and others" if len(values) > 6 else "")
