"""The times, departures and arrivals at which a transient is looked at."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from bmapq.files.text import parse_number, quoted
from bmapq.model import InputError, checks
from bmapq.model.policies import HIGHEST_LEVEL
from bmapq.model.units import Quantity, with_unit

MOST_POINTS = 100_000


@dataclass(frozen=True)
class Grid:
    """Where to look at a transient: at `times`, or at the n-th of `departures` or `arrivals`.

    Each is stored in rising order, and is empty if not given.
    """

    times: tuple[float, ...] = ()
    departures: tuple[int, ...] = ()
    arrivals: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        times = {
            checks.time("times", time, checks.non_negative) for time in _points("times", self.times)
        }
        checks.store(self, times=tuple(sorted(times)))
        for key in ("departures", "arrivals"):
            indices = {
                checks.whole(key, index, 1, HIGHEST_LEVEL)
                for index in _points(key, getattr(self, key))
            }
            checks.store(self, **{key: tuple(sorted(indices))})


def _points(key: str, values: Any) -> Any:
    if isinstance(values, str) or not hasattr(values, "__len__"):
        raise InputError(f"must be a list of numbers, not {quoted(values)}", key)
    if len(values) > MOST_POINTS:
        raise InputError(f"has more than the limit of {MOST_POINTS:,} points", key)
    return values


def parse_values(text: str) -> tuple[float, ...]:
    """The numbers in "1,2,5", in "start:stop:count", or in "start:stop" in steps of 1.

    Times and rates may have units, as in "10s,1min" or "0:10min:61".
    """
    values: list[float] = []
    for part in text.split(","):
        values += _range(part)
        if len(values) > MOST_POINTS:
            raise InputError(f"{quoted(text)} has more than the limit of {MOST_POINTS:,} points")
    return tuple(values)


def _range(text: str) -> list[float]:
    parts = text.split(":")
    parsed = [
        with_unit(part) if parse_number(part) is None else parse_number(part) for part in parts
    ]
    measured = [number for number in parsed if isinstance(number, Quantity)]
    if len(parts) == 1 and measured:
        return [measured[0]]
    if measured and (len(parts) == 2 or isinstance(parsed[-1], Quantity)):
        raise InputError(f"{quoted(text)} needs a number of points, as in 0:10min:61")
    if len({number.dimension for number in measured}) > 1:
        raise InputError(f"{quoted(text)} mixes a time with a rate")
    # Decimal steps make 0:1:11 hold 0.3 rather than 0.30000000000000004.
    numbers = [Decimal(str(n)) for n in parsed if n is not None and abs(n) <= checks.LARGEST]
    if len(numbers) != len(parsed) or len(numbers) > 3:
        raise InputError(
            f"cannot read {quoted(text)}; write a list such as 1,2,5, or start:stop:count "
            "such as 0:10:101"
        )
    if len(numbers) == 1:
        return [float(numbers[0])]
    start, stop = numbers[:2]
    count = numbers[2] if len(numbers) == 3 else abs(stop - start) + 1
    if count != int(count) or count < 1 or (count == 1 and start != stop):
        raise InputError(
            f"{quoted(text)} needs a whole number of points, at least 2: write start:stop:count"
        )
    if count > MOST_POINTS:
        raise InputError(f"{quoted(text)} has more than the limit of {MOST_POINTS:,} points")
    return [float(start + (stop - start) * i / max(int(count) - 1, 1)) for i in range(int(count))]
