"""From a table to TOML laid out for people to edit."""

import re
import textwrap
import unicodedata
from collections.abc import Iterator
from typing import Any

from bmapq.model import InputError
from bmapq.model.units import Quantity

Section = dict[str, Any]

_WIDTH = 100
_ESCAPES = {'"': '\\"', "\\": "\\\\", "\n": "\\n", "\t": "\\t"}


def format_toml(table: Section) -> str:
    """`table` as TOML, with a matrix row to a line, and times and rates as they were spelt."""
    return "\n".join(_section(table, "")) + "\n"


def _section(table: Section, path: str) -> Iterator[str]:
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
    return isinstance(value, list) and all(isinstance(row, dict) for row in value)


def _laid_out(value: Any, indent: str, taken: int) -> str:
    inline = _inline(value)
    if not isinstance(value, list):
        return inline
    several_matrices = isinstance(value[0], list) and isinstance(value[0][0], list)
    if taken + len(inline) < _WIDTH and not several_matrices:
        return inline
    inner = indent + "  "
    if isinstance(value[0], list) or '"' in inline:
        lines = [f"{_laid_out(item, inner, len(inner))}," for item in value]
    else:
        lines = textwrap.wrap(inline[1:-1] + ",", _WIDTH - len(inner), break_on_hyphens=False)
    return "[\n" + "".join(f"{inner}{line}\n" for line in lines) + indent + "]"


def _inline(value: Any) -> str:
    if isinstance(value, str):
        return _string(value)
    if isinstance(value, Quantity):
        return _string(value.spelling)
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
