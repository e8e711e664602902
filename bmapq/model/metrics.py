"""Metric names: `quantity[.statistic[:argument]][@when]`."""

import functools
import math
import reprlib
from dataclasses import dataclass, replace

from bmapq.model.errors import InputError, did_you_mean
from bmapq.model.laws.percentiles import probability_of
from bmapq.model.queue import Queue
from bmapq.model.units import Dimension, format_time, parse_quantity
from bmapq.model.vocabulary import CLOCKS, NEAR_NAMES, OTHER_NAMES, QUANTITIES, STATISTICS


def _of_kind(*kinds: str) -> tuple[str, ...]:
    return tuple(name for name, quantity in QUANTITIES.items() if quantity.kind in kinds)


SERVER_STATES = ("busy", "setup", "vacation", "warm", "idle")
SERVER_FRACTIONS = tuple(f"server.{state}" for state in SERVER_STATES)
LEVELS = ("customers", "customers_at_departure", "customers_at_arrival")
PLAIN_NUMBERS = _of_kind("share", "rate")
COUNTS = _of_kind("count")
DURATIONS = _of_kind("duration")
HIGHEST_MOMENT = 8


@dataclass(frozen=True)
class Metric:
    """A parsed name.

    `clock` is None in steady state, else "t", "departure" or "arrival", at `when`, or "window",
    from `when` to `until`.
    """

    quantity: str
    statistic: str | None = None
    argument: float | None = None
    clock: str | None = None
    when: float | None = None
    until: float | None = None

    @classmethod
    def parse(cls, name: "str | Metric") -> "Metric":
        if isinstance(name, Metric):
            return name
        if not isinstance(name, str) or len(name) > 200:
            problem = "a name is a short text, such as 'wait.quantile:0.99'"
            raise InputError(f"metric {reprlib.repr(name)}: {problem}")
        try:
            return _parse(name)
        except InputError as error:
            raise InputError(f"metric {name!r}: {error.problem}") from None

    def at(self, clock: str | None, when: float | None, until: float | None = None) -> "Metric":
        """The same statistic at another time, window, departure or arrival; None for steady."""
        return Metric.parse(str(replace(self, clock=clock, when=when, until=until)))

    def __str__(self) -> str:
        name = f"{self.quantity}.{self.statistic}" if self.statistic else self.quantity
        if self.argument is not None:
            name += f":{_shortest(self.argument)}"
        if self.when is None:
            return name
        if self.until is None:
            return f"{name}@{self.clock}={_shortest(self.when)}"
        return f"{name}@t={_shortest(self.when)}..{_shortest(self.until)}"

    @property
    def dimension(self) -> Dimension | None:
        """Whether the value is a time, a rate, or neither."""
        kind = QUANTITIES[self.quantity].kind
        first_moment = (self.statistic, self.argument) == ("moment", 1)
        if kind == "duration" and (self.statistic in ("mean", "quantile") or first_moment):
            return "time"
        return "rate" if kind == "rate" else None

    @property
    def meaning(self) -> str:
        """The metric in plain words, with times as bare numbers."""
        return self.describe(units=False)

    def describe(self, units: bool) -> str:
        """The metric in plain words, with its times in fitting units if `units`."""
        time = format_time if units else "{:g}".format
        text = QUANTITIES[self.quantity].meaning
        if self.statistic:
            number = self.argument or 0
            argument = f"{number:g}"
            if self.statistic == "quantile":
                argument = f"{100 * number:.10g}%"
            elif self.statistic in ("cdf", "tail") and self.quantity in DURATIONS:
                argument = time(number)
            text = STATISTICS[self.statistic].meaning.format(of=text, x=argument)
        if self.when is None:
            return text
        if self.until is not None:
            return f"{text}, from time {time(self.when)} to {time(self.until)}"
        if self.clock == "t":
            return f"{text}, at time {time(self.when)}"
        return f"{text}, at {self.clock} number {self.when:.0f}"


@functools.lru_cache(maxsize=4096)
def _parse(name: str) -> Metric:
    what, at, when = name.strip().lower().partition("@")
    metric = Metric(*_parse_what(what.strip()), *(_parse_when(when) if at else (None, None, None)))
    clocks = QUANTITIES[metric.quantity].clocks
    if metric.clock not in clocks:
        raise InputError(
            f"{metric.quantity} goes with {' or '.join(map(CLOCKS.__getitem__, clocks))}"
        )
    return metric


def _shortest(number: float) -> str:
    return repr(float(number)).removesuffix(".0")


def _number(text: str, what: str, dimension: Dimension | None = None) -> float:
    try:
        number = float(parse_quantity(text, dimension) if dimension else text)
    except InputError:
        raise
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        raise InputError(f"{what} must be a finite number that is not negative, not {text!r}")
    return number


def _whole(text: str, what: str, least: int, most: int) -> int:
    number = _number(text, what)
    if not (number.is_integer() and least <= number <= most):
        raise InputError(f"{what} must be a whole number from {least} to {most:,}")
    return int(number)


def _parse_what(text: str) -> tuple[str, str | None, float | None]:
    if text in PLAIN_NUMBERS:
        return text, None, None
    for name in PLAIN_NUMBERS:
        if text.startswith(f"{name}."):
            raise InputError(f"this quantity takes no statistic; write {name!r}")
    word, _, rest = text.partition(".")
    quantity = OTHER_NAMES.get(word, word)
    if quantity not in QUANTITIES:
        raise _unknown_quantity(text if word == "server" else word, rest)
    if not rest.strip():
        raise InputError(f"add a statistic, as in '{word}.mean'")
    if probability := probability_of(rest.strip()):
        return quantity, "quantile", probability
    return quantity, *_parse_statistic(quantity, rest)


def _unknown_quantity(word: str, rest: str) -> InputError:
    hint = did_you_mean(NEAR_NAMES.get(word, word), [*QUANTITIES, *OTHER_NAMES])
    if probability_of(word) and not rest:
        hint = f"Did you mean 'latency.{word}'?"
    return InputError(f"there is no quantity {word!r}. {hint} `bmapq metrics` explains them all.")


def _parse_statistic(quantity: str, text: str) -> tuple[str, float | None]:
    name, colon, argument = (part.strip() for part in text.partition(":"))
    if name not in STATISTICS:
        hint = did_you_mean({"avg": "mean", "average": "mean"}.get(name, name), _STATISTIC_NAMES)
        raise InputError(f"there is no statistic {name!r}. {hint}")
    statistic, kind = STATISTICS[name], QUANTITIES[quantity].kind
    if statistic.only_for not in (None, kind):
        instead = {"pmf": "cdf or tail", "pgf": "lst", "lst": "pgf"}[name]
        raise InputError(f"{quantity} is a {kind} and has no {name}; use {instead}")
    if statistic.example is None:
        if colon:
            raise InputError(f"{name} takes no argument; write '{quantity}.{name}'")
        return name, None
    if not argument:
        raise InputError(f"add an argument, as in '{quantity}.{name}:{statistic.example}'")
    return name, _parse_argument(name, argument, kind)


_STATISTIC_NAMES = (*STATISTICS, "median", "p99")


def _parse_argument(statistic: str, text: str, kind: str) -> float:
    if statistic == "moment":
        return _whole(text, "the order", 1, HIGHEST_MOMENT)
    if statistic == "pmf":
        return _whole(text, "the count", 0, 10**9)
    if statistic == "lst":
        return _number(text, "the argument", "rate")
    is_time = kind == "duration" and statistic != "quantile"
    number = _number(text, "the argument", "time" if is_time else None)
    if statistic == "quantile" and not 0 < number < 1:
        raise InputError("the probability must lie strictly between 0 and 1, as in 0.99")
    if statistic == "pgf" and number > 1:
        raise InputError("z must lie between 0 and 1")
    return number


def _parse_when(text: str) -> tuple[str, float, float | None]:
    clock, _, value = (part.strip() for part in text.partition("="))
    if clock in ("departure", "arrival"):
        return clock, _whole(value, f"the {clock}", 1, 10**9), None
    if clock != "t":
        raise InputError(f"after @ comes one of {', '.join(list(CLOCKS.values())[1:])}")
    first, dots, last = value.partition("..")
    start = _number(first, "the time", "time")
    if not dots:
        return clock, start, None
    end = _number(last, "the window's end", "time")
    if end <= start:
        raise InputError("a window must end after it starts, as in @t=8..16")
    return "window", start, end


def default_metrics(queue: Queue) -> list[str]:
    """The steady-state metrics to show when none is asked for: those this queue can vary in."""
    idle, timetable = queue.idle, queue.timetable
    has_setup = queue.setup is not None and queue.setup.probability > 0
    pool = queue.servers.count > 1 or bool(timetable.minimums.any())
    present = {
        "loss_probability": queue.buffer is not None,
        "abandon_probability": queue.patience is not None,
        "cold_start_probability": pool and has_setup,
        "active_servers.mean": pool and (has_setup or idle.keep_alive is not None),
        "server.busy": True,
        "server.setup": has_setup,
        "server.vacation": idle.vacation is not None
        or any(v.probability for _, v in queue.vacations),
        "server.warm": idle.keep_alive is not None or bool(timetable.minimums.any()),
        "server.idle": idle.policy != "multiple-vacations",
        "cost": queue.cost is not None,
    }
    # A large pool is hardly ever empty; what its users ask is how often nobody has to wait.
    emptiness = "waiting.pmf:0" if pool else "customers.pmf:0"
    always = ["customers.mean", emptiness, "wait.mean", "sojourn.mean", "throughput"]
    return always + [name for name, shown in present.items() if shown]
