"""What the user has said about a log, checked."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from bmapq.files.dates import DATE_ORDERS
from bmapq.files.text import quoted
from bmapq.model import InputError, checks
from bmapq.model.units import parse_quantity
from bmapq.traces.reader import units

COUNTED = ("counts", "totals", "rates")
READINGS = ("times", "ends", "gaps", *COUNTED)

Where = Mapping[str, object] | Iterable[str] | str


@dataclass(frozen=True)
class Options:
    """The keywords of `read_trace`, which describes them."""

    column: str | int | None = None
    unit: str | None = None
    reading: str | None = None
    date_order: str | None = None
    service_column: str | int | None = None
    service_unit: str | None = None
    spread: bool = False
    count_column: str | int | None = None
    interval: float | str | None = None
    request_column: str | int | None = None
    where: Where | None = None
    since: object = None
    until: object = None
    skip_bad_rows: bool = False
    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        units.chosen(self.unit, "unit")
        units.chosen(self.service_unit, "service_unit")
        listed = {"reading": READINGS, "date_order": DATE_ORDERS, "decimal": (".", ",")}
        for name, choices in listed.items():
            if (value := getattr(self, name)) is not None and value not in choices:
                raise InputError(f"{name}: {quoted(value)} is not one of {', '.join(choices)}")
        self.conditions()
        self.seconds_per_row()
        if self.says_counts and self.reading not in (None, *COUNTED):
            raise InputError(
                f"--interval and --count-column do not go with --reading {self.reading}"
            )

    @property
    def says_counts(self) -> bool:
        return self.reading in COUNTED or (self.interval, self.count_column) != (None, None)

    @property
    def numbers_columns(self) -> bool:
        """Whether a column is given by its number."""
        return any(str(name).isdigit() for name in (self.column, self.service_column))

    def seconds_per_row(self) -> float | None:
        if self.interval is None:
            return None
        text = isinstance(self.interval, str)
        seconds = parse_quantity(str(self.interval), "time") if text else self.interval
        return float(checks.positive("interval", seconds))

    def conditions(self) -> dict[tuple[str, bool], list[str]]:
        """The values in `where`, by column and by whether a row must have one of them or none."""
        found: dict[tuple[str, bool], list[str]] = {}
        if isinstance(self.where, Mapping):
            for name, value in self.where.items():
                several = value if isinstance(value, list | tuple | set) else [value]
                found[str(name), True] = [str(each) for each in several]
            return found
        for condition in [self.where] if isinstance(self.where, str) else self.where or ():
            name, sign, value = str(condition).partition("=")
            if not sign or not name.strip("! "):
                raise InputError(f"where: write {quoted(condition)} as COLUMN=VALUE")
            key = name.removesuffix("!").strip(), not name.endswith("!")
            found.setdefault(key, []).append(value.strip())
        return found


def is_none(name: str | int | None) -> bool:
    """Whether the user has said that there is no such column."""
    return name is not None and str(name).lower() == "none"
