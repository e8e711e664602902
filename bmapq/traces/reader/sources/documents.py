"""JSON as records: one array, one object to a line, or a list somewhere inside a document."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Any

from bmapq.model import InputError
from bmapq.traces.reader.sources import base
from bmapq.traces.reader.sources.base import Strays, too_long
from bmapq.traces.reader.sources.lines import envelope
from bmapq.traces.reader.sources.records import Numbered, Records, has_time

# Numbers stay text: a float has too few digits for nanoseconds since 1970.
DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str, strict=False)
OBJECT = re.compile(r'\{\s*["}]')

_SAMPLE = 100
_MOST_NESTING = 8
_COMMENT = r"(?:#|//)[^\n]*"
_BETWEEN = re.compile(rf"(?:[\s,\x1e]|{_COMMENT})*+")
_STARTS = re.compile(rf'(?:[\s\x1e]|{_COMMENT})*+(?:\{{|\[\s*(?:[{{\["\]]|[-+.\deE]+\s*[,\]]))')
_ZIPPED = object()  # in a route: lists of one length that lie side by side
_EACH = object()  # in a route: every item of a list
_BATCHES = re.compile(r"(?i)entries|records|(log)?events|requests|items|hits|values")
_OF_A_REQUEST = re.compile(r"(?i)duration|latency|elapsed|end_?time|method")

Route = tuple[Any, ...]


def looks_like_json(text: str) -> bool:
    return bool(_STARTS.match(text))


def json_records(text: str, name: str, strays: Strays) -> Records:
    """The records of a text of JSON values, which may each follow a prefix on their line."""
    if text.count(",") > 3 * base.MOST_ARRIVALS:
        raise too_long(name)
    first = list(islice(_values(text, name, strays), _SAMPLE))
    route = _route_to_records([value for _, value in first])

    def make() -> Numbered:
        values = first if len(first) < _SAMPLE else _values(text, name, strays)
        if not route:
            return iter(values)
        return ((line, each) for line, value in values for each in _follow(value, route, {}, ""))

    return Records(make, name, strays)


def _values(text: str, name: str, strays: Strays) -> Numbered:
    """Each value and its line. An array around the whole text is opened."""

    def skip(place: int) -> int:
        between = _BETWEEN.match(text, place)
        return between.end() if between else place

    place, end = skip(0), len(text)
    of_objects = not (looks_like_json(text) and text[place] == "[")
    rows_are_lists = re.search(r"\]\s*\n\s*\[", text[place : place + 10_000])
    if not of_objects and not rows_are_lists and text[-1000:].rstrip().endswith("]"):
        place, end = skip(place + 1), text.rindex("]")
    line, counted = 1, 0
    while place < end:
        line, counted = line + text.count("\n", counted, place), place
        start: int | None = place
        if of_objects and text[place] != "{":
            found = OBJECT.search(text, place, _line_end(text, place))
            start = found.start() if found else None
        if start is None:
            after = _line_end(text, place)
            strays.leave_out(line, text[place:after])
        else:
            try:
                value, after = DECODER.raw_decode(text, start)
            except RecursionError:
                raise InputError(f"{name}, line {line}: JSON nested too deeply") from None
            except json.JSONDecodeError as error:
                strays.spoil(line, f"not valid JSON ({error.msg})")
                after = _line_end(text, place)
            else:
                yield line, envelope(text[place:start]) | value if start > place else value
        place = skip(after)


def _line_end(text: str, place: int) -> int:
    end = text.find("\n", place)
    return len(text) if end < 0 else end


def _route_to_records(values: list[Any]) -> Route:
    """The way to the shallowest list whose items have times, unless those are only batches."""
    sizes: Counter[Route] = Counter({(): len(values)})
    examples: dict[Route, list[Any]] = {(): values}
    for value in values[:10]:
        for route, items in _lists(value, ()):
            sizes[route] += len(items)
            if len(examples.setdefault(route, [])) < _SAMPLE:
                examples[route] += items[:_SAMPLE]
    routes = [route for route in sizes if sizes[route] > 1]
    timed = [route for route in routes if any(map(has_time, examples[route]))]
    if not timed:
        return () if len(values) > 1 else max(routes, key=sizes.__getitem__, default=())
    spans = [route for route in timed if route[-2:] == ("spans", _EACH)]
    best = min(spans or timed, key=lambda route: (route.count(_EACH), -sizes[route]))
    keys = " ".join(key for each in examples[best] if isinstance(each, dict) for key in each)
    for route in [] if _OF_A_REQUEST.search(keys) else timed:
        inside = len(route) > len(best) + 1 and route[: len(best)] == best
        if inside and _BATCHES.fullmatch(str(route[-2])):
            return route
    return best


def _lists(value: Any, route: Route) -> Iterator[tuple[Route, list[Any]]]:
    """Each list of objects or of lists within a value, and the route to its items."""
    if len(route) > 2 * _MOST_NESTING:
        return
    if isinstance(value, dict):
        if rows := _zipped(value):
            yield (*route, _ZIPPED, _EACH), rows
        for key, inner in islice(value.items(), base.MOST_COLUMNS):
            yield from _lists(inner, (*route, key))
    elif isinstance(value, list) and value and isinstance(value[0], dict | list):
        yield (*route, _EACH), value
        for item in value[:10]:
            yield from _lists(item, (*route, _EACH))


def _zipped(value: dict[str, Any]) -> list[dict[str, Any]]:
    """The rows of an object whose longest lists of plain values are its columns."""
    lists = {k: v for k, v in value.items() if isinstance(v, list) and v and isinstance(v[0], str)}
    longest = max(map(len, lists.values()), default=0)
    lists = {key: cells for key, cells in lists.items() if len(cells) == longest > 1}
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]


def _follow(value: Any, route: Route, around: dict[str, Any], key: str) -> Iterator[Any]:
    """The records at the end of a route, each with the labels of the objects around it."""
    if not route:
        if isinstance(value, list):
            value = {f"{key}.{index}": cell for index, cell in enumerate(value)}
        yield around | value if isinstance(value, dict) else value
    elif route[0] is _EACH:
        for item in value if isinstance(value, list) else ():
            yield from _follow(item, route[1:], around, key)
    elif isinstance(value, dict):
        labels = {
            name: inner
            for name, inner in value.items()
            if name != route[0] and _is_label(name, inner)
        }
        inner = _zipped(value) if route[0] is _ZIPPED else value.get(route[0])
        yield from _follow(inner, route[1:], around | labels, str(route[0]))


def _is_label(name: str, value: Any) -> bool:
    """Whether a field of an enclosing object describes its records. A time or a count does not."""
    if isinstance(value, str):
        return not value[:1].isdigit() and name != "status"
    return isinstance(value, dict) and name in ("metric", "resource", "labels", "stream", "tags")
