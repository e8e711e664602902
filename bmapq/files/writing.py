"""From a queue to the tables of its scenario file."""

import dataclasses
from typing import Any

from bmapq.files.toml_writing import Section
from bmapq.model import (
    ARRIVAL_KINDS,
    LAW_KINDS,
    Arrivals,
    Batched,
    Idle,
    Law,
    Queue,
    Scaled,
    Servers,
    Start,
)

FORMAT = 1
PYTHON_KIND = "python"
"""The kind of a table whose key "object" holds what no file can, such as a SciPy law."""


class FixedTime(Section):
    """The table of a deterministic law that was given as a bare time, and is written as one."""

    def is_bare(self) -> bool:
        """Whether the time still says it all; the table may have been edited."""
        law = {"kind": "deterministic", "mean": self.get("mean", 0)}
        return self in (law, law | {"probability": 1})


def queue_table(queue: Queue) -> Section:
    """The queue as plain dictionaries and lists, with the defaults of its parts written out."""
    table = {
        "arrivals": _with_levels(queue.arrivals, queue.arrival_levels),
        "service": _with_levels(queue.service, queue.service_levels),
        "servers": queue.servers != Servers() and plain(queue.servers),
        "setup": queue.setup
        and _with(plain(queue.setup.length), probability=queue.setup.probability),
        "idle": plain(queue.idle),
        "vacations": _rows(queue.vacations),
        "buffer": plain(queue.buffer),
        "patience": plain(queue.patience),
        "schedule": plain(queue.schedule),
        "cost": plain(queue.cost),
        "transient": _start(queue.start),
    }
    return filled(table)


def as_written(table: Section) -> Section:
    """A scenario's table without what goes without saying, and with bare times as they came."""
    defaults = {"idle": plain(Idle()), "transient": _start(Start())}
    shown = {key: value for key, value in table.items() if value != defaults.get(key)}
    if "schedule" in shown:
        shown["schedule"] = filled(shown["schedule"])
    if "cost" in shown:
        shown["cost"] = filled(shown["cost"])
    return _with_bare_times(shown)


def _with_bare_times(value: Any) -> Any:
    if isinstance(value, FixedTime) and value.is_bare():
        return value["mean"]
    if isinstance(value, dict):
        return {key: _with_bare_times(entry) for key, entry in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return list(map(_with_bare_times, value))
    return value


def filled(table: Section) -> Section:
    return {key: value for key, value in table.items() if value}


def _with(table: Section, **more: Any) -> Section:
    table.update(more)
    return table


def _start(start: Start) -> Section:
    table = plain(start)
    return {"start": "steady"} if table.pop("steady") else table


def _with_levels(part: Arrivals | Law, rows: tuple[tuple[int, Any], ...]) -> Section:
    return _with(plain(part), **filled({"levels": _rows(rows)}))


def _rows(rows: tuple[tuple[int, Any], ...]) -> list[Section]:
    return [{"from": level, **plain(row)} for level, row in rows]


def plain(value: Any) -> Any:
    """A part of the model as dictionaries and lists."""
    if isinstance(value, tuple):
        return list(value) if value and isinstance(value[0], float) else list(map(plain, value))
    if isinstance(value, Scaled) and not isinstance(value.arrivals, Scaled):
        return plain(value.arrivals) | {"scale_to_rate": value.rate}
    if isinstance(value, Batched) and not isinstance(value.arrivals, Batched | Scaled):
        return plain(value.arrivals) | {"batch_sizes": list(value.sizes)}
    if not isinstance(value, Law | Arrivals) and not dataclasses.is_dataclass(value):
        return value
    table = FixedTime() if getattr(value, "bare", False) else Section()
    if isinstance(value, Law | Arrivals):
        if type(value) not in (*LAW_KINDS.values(), *ARRIVAL_KINDS.values()):
            return {"kind": PYTHON_KIND, "object": value}
        table["kind"] = value.kind
    if hasattr(value, "percentiles"):
        return table | value.percentiles
    for field in dataclasses.fields(value):  # type: ignore[arg-type]
        if field.init and getattr(value, field.name) is not None:
            table[field.name] = plain(getattr(value, field.name))
    return table
