"""What can be asked: each quantity and statistic, with its meaning in plain words."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Observable:
    """A quantity. A "count" or a "duration" takes statistics; a "share" or a "rate" takes none.

    `clocks` says when it can be asked for, with None for the steady state.
    """

    kind: Literal["count", "duration", "share", "rate"]
    clocks: tuple[str | None, ...]
    meaning: str


_STEADY = (None,)
_OVER_TIME = (None, "window")
_STATE = (None, "t", "window")

QUANTITIES = {
    "customers": Observable("count", (*_STATE, "departure"), "number of customers present"),
    "waiting": Observable("count", _STATE, "number of customers not yet in service"),
    "active_servers": Observable("count", _STATE, "number of active servers"),
    "customers_at_arrival": Observable("count", _STEADY, "number present as a batch arrives"),
    "customers_at_departure": Observable("count", _STEADY, "number left behind by a departure"),
    "phase_at_arrival": Observable("count", _STEADY, "arrival phase as a batch arrives"),
    "phase_at_departure": Observable("count", _STEADY, "arrival phase at a departure"),
    "busy_period_customers": Observable("count", _STEADY, "number served in a busy period"),
    "departures": Observable("count", ("t",), "number of departures so far"),
    "wait": Observable("duration", (*_OVER_TIME, "arrival"), "wait before service starts"),
    "sojourn": Observable("duration", _OVER_TIME, "latency (wait plus service)"),
    "workload": Observable("duration", _STATE, "unfinished work"),
    "busy_period": Observable("duration", _STEADY, "time until the system is empty again"),
    "time": Observable("duration", ("departure",), "time"),
    "throughput": Observable("rate", _OVER_TIME, "customers served per unit time"),
    "cost": Observable("rate", _OVER_TIME, "cost per unit time"),
    "loss_probability": Observable("share", _OVER_TIME, "share of customers turned away"),
    "abandon_probability": Observable("share", _OVER_TIME, "share of customers who give up"),
    "cold_start_probability": Observable(
        "share", _OVER_TIME, "share of served customers who meet a cold start"
    ),
    "server.busy": Observable("share", _STATE, "share of time that a server is serving"),
    "server.setup": Observable("share", _STATE, "share of time that a server is setting up"),
    "server.vacation": Observable("share", _STATE, "share of time that a server is on vacation"),
    "server.warm": Observable("share", _STATE, "share of time that a server is free and warm"),
    "server.idle": Observable("share", _STATE, "share of time that a server is switched off"),
}
OTHER_NAMES = {"latency": "sojourn"}
NEAR_NAMES = {
    "response_time": "latency",
    "delay": "wait",
    "queue_length": "waiting",
    "concurrency": "customers",
    "utilization": "server.busy",
    "utilisation": "server.busy",
    "replicas": "active_servers",
    "blocking": "loss_probability",
    "drops": "loss_probability",
    "loss": "loss_probability",
    "timeouts": "abandon_probability",
    "abandon": "abandon_probability",
    "cold_starts": "cold_start_probability",
}
"""Words that people try, and the quantity to suggest for each."""


@dataclass(frozen=True)
class Statistic:
    """`meaning` has {of} for the quantity and {x} for the argument, of which `example` is one."""

    meaning: str
    example: float | None = None
    only_for: Literal["count", "duration"] | None = None


STATISTICS = {
    "mean": Statistic("mean {of}"),
    "var": Statistic("variance of the {of}"),
    "moment": Statistic("raw moment of order {x} of the {of}", 2),
    "pmf": Statistic("chance that the {of} is {x}", 0, "count"),
    "cdf": Statistic("chance that the {of} is at most {x}", 1.5),
    "tail": Statistic("chance that the {of} exceeds {x}", 1.5),
    "quantile": Statistic("{of} that is not exceeded in {x} of cases", 0.99),
    "pgf": Statistic("generating function of the {of}, at z = {x}", 0.5, "count"),
    "lst": Statistic("Laplace-Stieltjes transform of the {of}, at s = {x}", 1, "duration"),
}
CLOCKS = {
    None: "no @",
    "t": "@t=2.5",
    "window": "@t=8..16",
    "departure": "@departure=5",
    "arrival": "@arrival=5",
}
