"""Finding keys in a scenario's tables, however they are spelt, and saying where a fault is."""

import dataclasses
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from bmapq.files.folder import Folder
from bmapq.files.text import plain, quoted
from bmapq.files.toml import MOST_NESTING
from bmapq.files.toml_writing import Section
from bmapq.files.writing import FixedTime
from bmapq.model import (
    BmapqWarning,
    InputError,
    did_you_mean,
)

HEADING_KEYS = ("format", "name", "description", "metrics")
NEAR_KEYS = {
    **dict.fromkeys(("replicas", "instances", "workers", "agents", "maximum", "max"), "count"),
    **dict.fromkeys(("cold-start", "startup", "warmup", "warm-up"), "setup"),
    **dict.fromkeys(("pool", "fleet"), "servers"),
    **dict.fromkeys(("size", "limit"), "capacity"),
    "timeout": "patience",
    "traffic": "arrivals",
    "min": "minimum",
    "time": "at",
}
"""Words that people try, and the key to suggest for each."""


@dataclasses.dataclass(frozen=True)
class Place:
    """Where a value stands: in which file, and under which key."""

    source: str
    folder: Folder
    path: str = ""
    depth: int = 0

    def __truediv__(self, key: str | int) -> "Place":
        if self.depth >= MOST_NESTING:
            raise InputError(f"nested more deeply than the limit of {MOST_NESTING}", self.path[:60])
        path = f"{self.path}[{key}]" if isinstance(key, int) else self.key(key)
        return Place(self.source, self.folder, path, self.depth + 1)

    def key(self, name: str) -> str:
        return ".".join(filter(None, (self.path, name)))

    def error(self, problem: str) -> InputError:
        return InputError(problem, self.path)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put this place's key before that of an error raised in the block."""
        try:
            yield
        except InputError as error:
            raise InputError(error.problem, self.key(error.key)) from None

    def build(self, make: Callable[..., Any], **values: Any) -> Any:
        """`make(**values)`, with this place named in its errors and in its notes of repairs."""
        if not any(isinstance(value, np.ndarray) for value in values.values()):
            with self.blamed():
                return make(**values)
        with self.blamed(), warnings.catch_warnings(record=True, action="always") as repairs:
            built = make(**values)
        for repair in repairs:
            message = ": ".join(filter(None, (self.source, self.key(str(repair.message)))))
            warnings.warn(message, BmapqWarning, stacklevel=2)
        return built


def as_word(text: Any) -> str:
    """A kind, an option or a key, whatever its letter case and its way of joining words."""
    return "-".join(plain(str(text)).lower().replace("_", " ").split())


def split_off(table: Any, names: Iterable[str], place: Place) -> tuple[Section, Section]:
    """The entries of a table that have one of `names`, and the others."""
    if not isinstance(table, Mapping):
        hint = "; write its header in single brackets" if isinstance(table, list) else ""
        raise place.error(f"must be a table of keys and values, not {quoted(table)}{hint}")
    spellings = {as_word(name): name for name in names}
    taken: Section = {}
    rest = FixedTime() if isinstance(table, FixedTime) else Section()
    for key, value in table.items():
        name = spellings.get(as_word(key))
        if name is None:
            rest[key] = value
        elif name in taken:
            raise (place / name).error("is given twice; keep one")
        else:
            taken[name] = value
    return taken, rest


def only_keys(table: Any, names: Iterable[str], place: Place, also: Iterable[str] = ()) -> Section:
    """A table that may have only `names`. Those in `also` were taken out of it before."""
    taken, rest = split_off(table, names, place)
    for key in rest:
        known = [*names, *also]
        usual = NEAR_KEYS.get(as_word(key))
        hint = did_you_mean(usual if usual in known else key, known)
        if place.path and key in HEADING_KEYS:
            hint = "Move it to the top of the file, above the first [table]."
        raise place.error(f"there is no key {quoted(key)} here. {hint}")
    return taken


def rows_of(rows: Any, place: Place) -> Iterator[tuple[Any, Place]]:
    if not isinstance(rows, list | tuple):
        raise place.error(f"must be a list of tables; write [[{place.path}]], in double brackets")
    return ((row, place / index) for index, row in enumerate(rows))
