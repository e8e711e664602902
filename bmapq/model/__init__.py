"""The description of a queue, which is all that the solver and the simulator share.

Users' numbers come in; checked, immutable objects go out. Read `queue.py` first, then
`arrivals.py`, `laws/base.py`, and `vocabulary.py` for what can be asked.
"""

from bmapq.model.arrivals import (
    BMAP,
    IPP,
    MMPP,
    Arrivals,
    Bursty,
    Poisson,
    Renewal,
)
from bmapq.model.derived_arrivals import Batched, Scaled, Superposition
from bmapq.model.errors import (
    BmapqError,
    BmapqWarning,
    InputError,
    NoAnswerError,
    UnstableError,
)
from bmapq.model.errors import did_you_mean as did_you_mean
from bmapq.model.laws.base import Law
from bmapq.model.laws.compound import Mixture, RandomSum, Sum
from bmapq.model.laws.continuous import Lognormal, Pareto, Uniform, Weibull
from bmapq.model.laws.discrete import Deterministic, Empirical
from bmapq.model.laws.from_scipy import ScipyLaw as ScipyLaw
from bmapq.model.laws.from_scipy import as_law as as_law
from bmapq.model.laws.gamma import Erlang, Exponential, Gamma
from bmapq.model.laws.phase_type import Hyperexponential, PhaseType
from bmapq.model.metrics import Metric as Metric
from bmapq.model.metrics import default_metrics as default_metrics
from bmapq.model.policies import Buffer, Cost, Idle, Servers, Setup, Start, Vacation
from bmapq.model.queue import Queue
from bmapq.model.schedule import Change, Schedule

LAW_KINDS: dict[str, type[Law]] = {
    law.kind: law
    for law in (
        *(Deterministic, Exponential, Erlang, Gamma, Weibull, Pareto, Lognormal, Uniform),
        *(Hyperexponential, PhaseType, Empirical, Mixture, Sum, RandomSum),
    )
}
ARRIVAL_KINDS: dict[str, type[Arrivals]] = {
    process.kind: process
    for process in (Poisson, Bursty, MMPP, BMAP, IPP, Renewal, Superposition, Batched, Scaled)
}

__all__ = [
    "BMAP", "IPP", "MMPP", "Arrivals", "Batched", "BmapqError", "BmapqWarning", "Buffer",
    "Deterministic", "Empirical", "Erlang", "Exponential", "Gamma", "Hyperexponential", "Idle",
    "InputError", "Law", "Lognormal", "Mixture", "NoAnswerError", "Pareto", "PhaseType", "Poisson",
    "Queue", "RandomSum", "Renewal", "Scaled", "Setup", "Start", "Sum", "Superposition", "Uniform",
    "UnstableError", "Vacation", "Weibull", "Bursty", "Change", "Cost", "Schedule", "Servers",
]  # fmt: skip
