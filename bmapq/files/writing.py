"""From a scenario to its table, and from that to TOML laid out for people to edit."""

from __future__ import annotations

import dataclasses
import re
import textwrap
import unicodedata
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from bmapq.model import (
    ARRIVAL_KINDS,
    LAW_KINDS,
    Arrivals,
    Batched,
    Idle,
    InputError,
    Law,
    Scaled,
    Start,
)

if TYPE_CHECKING:
    from bmapq.files.scenario import Scenario

FORMAT = 1
PYTHON_KIND = "python"
"""The kind of a table whose key "object" holds what no file can, such as a SciPy law."""
Table = dict[str, Any]

_WIDTH = 100
_ESCAPES = {'"': '\\"', "\\": "\\\\", "\n": "\\n", "\t": "\\t"}


def scenario_table(scenario: Scenario) -> Table:
    """The scenario as plain dictionaries and lists, with every default written out."""
    queue = scenario.queue
    table = {
        "format": FORMAT,
        "name": scenario.name,
        "description": scenario.description,
        "metrics": list(scenario.metrics),
        "arrivals": _with_levels(queue.arrivals, queue.arrival_levels),
        "service": _with_levels(queue.service, queue.service_levels),
        "setup": queue.setup
        and {**_plain(queue.setup.length), "probability": queue.setup.probability},
        "idle": _plain(queue.idle),
        "vacations": _rows(queue.vacations),
        "buffer": _plain(queue.buffer),
        "transient": _plain(queue.start) | _filled(_plain(scenario.grid)),
        "expected": dict(scenario.expected),
    }
    return _filled(table)


def _filled(table: Table) -> Table:
    return {key: value for key, value in table.items() if value}


def _with_levels(part: Arrivals | Law, rows: tuple[tuple[int, Any], ...]) -> Table:
    return _plain(part) | _filled({"levels": _rows(rows)})


def _rows(rows: tuple[tuple[int, Any], ...]) -> list[Table]:
    return [{"from": level, **_plain(row)} for level, row in rows]


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(value) if value and isinstance(value[0], float) else list(map(_plain, value))
    if isinstance(value, Scaled) and not isinstance(value.arrivals, Scaled):
        return _plain(value.arrivals) | {"scale_to_rate": value.rate}
    if isinstance(value, Batched) and not isinstance(value.arrivals, Batched | Scaled):
        return _plain(value.arrivals) | {"batch_sizes": list(value.sizes)}
    table = {}
    if isinstance(value, Law | Arrivals):
        if type(value) not in (*LAW_KINDS.values(), *ARRIVAL_KINDS.values()):
            return {"kind": PYTHON_KIND, "object": value}
        table["kind"] = value.kind
    elif not dataclasses.is_dataclass(value):
        return value
    for field in dataclasses.fields(value):
        if field.init and getattr(value, field.name) is not None:
            table[field.name] = _plain(getattr(value, field.name))
    return table


def format_toml(table: Table) -> str:
    """A scenario's table as TOML: a matrix row to a line, and no table of nothing but defaults."""
    defaults = {"idle": _plain(Idle()), "transient": _plain(Start())}
    shown = {key: value for key, value in table.items() if value != defaults.get(key)}
    return "\n".join(_section(shown, "")) + "\n"


def _section(table: Table, path: str) -> Iterator[str]:
    below = {key: value for key, value in table.items() if _needs_header(key, value, path)}
    for key, value in table.items():
        if key not in below:
            yield f"{_key(key)} = {_laid_out(value, '', len(key) + 3)}"
    for key, value in below.items():
        for row in value if isinstance(value, list) else [value]:
            yield f"\n[[{path}{key}]]" if isinstance(value, list) else f"\n[{path}{key}]"
            yield from _section(row, f"{path}{key}.")


def _needs_header(key: str, value: Any, path: str) -> bool:
    if isinstance(value, dict):
        return not path or len(key) + len(_inline(value)) > _WIDTH - 3
    return isinstance(value, list) and isinstance(value[0], dict)


def _laid_out(value: Any, indent: str, taken: int) -> str:
    inline = _inline(value)
    if not isinstance(value, list):
        return inline
    several_matrices = isinstance(value[0], list) and isinstance(value[0][0], list)
    if taken + len(inline) < _WIDTH and not several_matrices:
        return inline
    inner = indent + "  "
    if isinstance(value[0], list | str):
        lines = [f"{_laid_out(item, inner, len(inner))}," for item in value]
    else:
        lines = textwrap.wrap(inline[1:-1] + ",", _WIDTH - len(inner), break_on_hyphens=False)
    return "[\n" + "".join(f"{inner}{line}\n" for line in lines) + indent + "]"


def _inline(value: Any) -> str:
    if isinstance(value, str):
        return _string(value)
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(k)} = {_inline(v)}" for k, v in value.items()) + " }"
    if not isinstance(value, int | float):
        raise InputError(
            f"a {type(value).__name__} exists only in Python and cannot be written to a scenario "
            "file; use one of bmapq's own laws, such as Empirical"
        )
    return repr(value)


def _key(key: str) -> str:
    return key if re.fullmatch(r"\w+", key, re.ASCII) else _string(key)


def _string(text: str) -> str:
    """A TOML string that reads back as `text`, although reading normalizes Unicode."""
    text = text.encode("utf-8", "replace").decode()
    keep = str.isprintable if unicodedata.is_normalized("NFC", text) else lambda c: " " <= c <= "~"
    return f'"{"".join(_ESCAPES.get(c, c if keep(c) else _code_point(c)) for c in text)}"'


def _code_point(character: str) -> str:
    code = ord(character)
    return f"\\u{code:04X}" if code <= 0xFFFF else f"\\U{code:08X}"
