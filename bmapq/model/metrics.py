"""Metric names: `quantity[.statistic[:argument]][@when]`."""

import math
import reprlib
from dataclasses import dataclass, replace

from bmapq.model.errors import InputError, did_you_mean
from bmapq.model.queue import Queue

SERVER_STATES = ("busy", "setup", "vacation", "warm", "idle")
SERVER_FRACTIONS = tuple(f"server.{state}" for state in SERVER_STATES)
PLAIN_NUMBERS = ("throughput", "loss_probability", *SERVER_FRACTIONS)
LEVELS = ("customers", "customers_at_departure", "customers_at_arrival")
COUNTS = (*LEVELS, "busy_period_customers", "departures")
DURATIONS = ("wait", "sojourn", "workload", "busy_period", "time")
STATISTICS = ("mean", "var", "moment", "pmf", "cdf", "tail", "quantile")
HIGHEST_MOMENT = 8

_QUANTITIES = (*COUNTS, *DURATIONS, *PLAIN_NUMBERS)
_BY_CLOCK = {
    None: tuple(name for name in _QUANTITIES if name not in ("departures", "time")),
    "t": ("customers", "workload", "departures", *SERVER_FRACTIONS),
    "departure": ("customers", "time"),
    "arrival": ("wait",),
}
_EXAMPLES = {"moment": 2, "pmf": 0, "cdf": 1.5, "tail": 1.5, "quantile": 0.99}


@dataclass(frozen=True)
class Metric:
    """A parsed name. `clock` is None in steady state, else "t", "departure" or "arrival"."""

    quantity: str
    statistic: str | None = None
    argument: float | None = None
    clock: str | None = None
    when: float | None = None

    @classmethod
    def parse(cls, name: "str | Metric") -> "Metric":
        if isinstance(name, Metric):
            return name
        try:
            if not isinstance(name, str) or len(name) > 200:
                raise InputError("a name is a short text, such as 'wait.quantile:0.99'")
            what, at, when = name.strip().lower().partition("@")
            metric = cls(*_parse_what(what.strip()), *(_parse_when(when) if at else (None, None)))
            metric._check_clock()
        except InputError as error:
            shown = repr(name) if isinstance(name, str) and len(name) <= 200 else reprlib.repr(name)
            raise InputError(f"metric {shown}: {error.problem}") from None
        return metric

    def at(self, clock: str | None, when: float | None) -> "Metric":
        """The same statistic at another time, departure or arrival; None for steady state."""
        return Metric.parse(str(replace(self, clock=clock, when=when)))

    def __str__(self) -> str:
        name = f"{self.quantity}.{self.statistic}" if self.statistic else self.quantity
        if self.argument is not None:
            name += f":{_shortest(self.argument)}"
        return name if self.when is None else f"{name}@{self.clock}={_shortest(self.when)}"

    def _check_clock(self) -> None:
        if self.quantity not in _BY_CLOCK[self.clock]:
            ways = [
                f"@{clock}=" if clock else "no @"
                for clock, quantities in _BY_CLOCK.items()
                if self.quantity in quantities
            ]
            raise InputError(f"{self.quantity} goes with {' or '.join(ways)}")


def _shortest(number: float) -> str:
    return repr(float(number)).removesuffix(".0")


def _number(text: str, what: str) -> float:
    try:
        number = float(text)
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
    quantity, _, rest = text.partition(".")
    if text.startswith(tuple(f"{name}." for name in PLAIN_NUMBERS)):
        raise InputError(f"this quantity takes no statistic; write {text.rpartition('.')[0]!r}")
    if quantity not in (*COUNTS, *DURATIONS):
        word = text if quantity == "server" else quantity
        raise InputError(f"there is no quantity {word!r}. {did_you_mean(word, _QUANTITIES)}")
    statistic, colon, argument = (part.strip() for part in rest.partition(":"))
    if not statistic:
        raise InputError(f"add a statistic, as in '{quantity}.mean'")
    if statistic not in STATISTICS:
        hint = did_you_mean(statistic, STATISTICS)
        raise InputError(f"there is no statistic {statistic!r}. {hint}")
    if statistic not in _EXAMPLES:
        if colon:
            raise InputError(f"{statistic} takes no argument; write '{quantity}.{statistic}'")
        return quantity, statistic, None
    if statistic == "pmf" and quantity not in COUNTS:
        raise InputError(f"{quantity} is a duration and has no pmf; use cdf or tail")
    if not argument:
        raise InputError(f"add an argument, as in '{quantity}.{statistic}:{_EXAMPLES[statistic]}'")
    return quantity, statistic, _parse_argument(statistic, argument)


def _parse_argument(statistic: str, text: str) -> float:
    if statistic == "moment":
        return _whole(text, "the order", 1, HIGHEST_MOMENT)
    if statistic == "pmf":
        return _whole(text, "the count", 0, 10**9)
    number = _number(text, "the argument")
    if statistic == "quantile" and not 0 < number < 1:
        raise InputError("the probability must lie strictly between 0 and 1, as in 0.99")
    return number


def _parse_when(text: str) -> tuple[str, float]:
    clock, _, value = (part.strip() for part in text.partition("="))
    if clock == "t":
        return clock, _number(value, "the time")
    if clock in ("departure", "arrival"):
        return clock, _whole(value, f"the {clock}", 1, 10**9)
    raise InputError("after @ comes a time or an index, as in @t=2.5, @departure=5 or @arrival=5")


def default_metrics(queue: Queue) -> list[str]:
    """The steady-state metrics to show when none is asked for: those this queue can vary in."""
    idle = queue.idle
    present = {
        "loss_probability": queue.buffer is not None,
        "server.busy": True,
        "server.setup": queue.setup is not None and queue.setup.probability > 0,
        "server.vacation": idle.vacation is not None
        or any(v.probability for _, v in queue.vacations),
        "server.warm": idle.keep_alive is not None,
        "server.idle": idle.policy != "multiple-vacations",
    }
    always = ["customers.mean", "customers.pmf:0", "wait.mean", "sojourn.mean", "throughput"]
    return always + [name for name, shown in present.items() if shown]
