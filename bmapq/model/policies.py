"""The parts of a queue besides its arrivals and its service."""

from dataclasses import dataclass

from bmapq.model import checks
from bmapq.model.errors import InputError
from bmapq.model.laws.base import Law
from bmapq.model.laws.from_scipy import as_law

HIGHEST_LEVEL = 10**9


@dataclass(frozen=True)
class Setup:
    """The time that a waking server needs, with this `probability`, before it serves."""

    length: Law
    probability: float = 1.0

    def __post_init__(self) -> None:
        chance = checks.between("probability", self.probability, 0, 1)
        checks.store(self, length=as_law(self.length, "length"), probability=chance)


@dataclass(frozen=True)
class Vacation:
    """One vacation, taken with this `probability` after a departure that leaves customers."""

    probability: float
    length: Law

    def __post_init__(self) -> None:
        chance = checks.between("probability", self.probability, 0, 1)
        checks.store(self, length=as_law(self.length, "length"), probability=chance)


@dataclass(frozen=True)
class Idle:
    """What the server does when a departure leaves nobody.

    It stays warm for `keep_alive`, if given, and serves at once whoever comes meanwhile. Then
    `policy` applies: "wait" until the level reaches `threshold`; "multiple-vacations" until one
    ends at or above it; or "single-vacation", and then wait.
    """

    policy: str = "wait"
    vacation: Law | None = None
    threshold: int = 1
    keep_alive: Law | None = None

    def __post_init__(self) -> None:
        checks.one_of("policy", self.policy, ("wait", "multiple-vacations", "single-vacation"))
        checks.store(self, threshold=checks.whole("threshold", self.threshold, 1, HIGHEST_LEVEL))
        for key in ("vacation", "keep_alive"):
            if getattr(self, key) is not None:
                checks.store(self, **{key: as_law(getattr(self, key), key)})
        if self.policy == "wait":
            if self.vacation is not None:
                raise InputError(
                    "has no effect under the policy 'wait'; remove it, or choose "
                    "'multiple-vacations' or 'single-vacation'",
                    "vacation",
                )
        elif self.vacation is None:
            raise InputError(f"is needed by the policy {self.policy!r}; give its law", "vacation")
        elif self.policy == "multiple-vacations" and not self.vacation.mean:
            raise InputError("must have a positive mean, since it repeats", "vacation")


@dataclass(frozen=True)
class Buffer:
    """Room for `capacity` customers, the one in service included.

    Of a batch that does not fit, "partial" rejection admits as many as fit and "complete" none.
    """

    capacity: int
    rejection: str = "partial"

    def __post_init__(self) -> None:
        checks.store(self, capacity=checks.whole("capacity", self.capacity, 1, HIGHEST_LEVEL))
        checks.one_of("rejection", self.rejection, ("partial", "complete"))


@dataclass(frozen=True)
class Start:
    """Time 0 of a transient: a departure that leaves `customers` behind, in this `phase`."""

    customers: int = 0
    phase: str | tuple[float, ...] = "stationary"

    def __post_init__(self) -> None:
        checks.store(self, customers=checks.whole("customers", self.customers, 0, HIGHEST_LEVEL))
        if isinstance(self.phase, str):
            if self.phase != "stationary":
                raise InputError("must be 'stationary' or a list of probabilities", "phase")
        else:
            checks.store(self, phase=checks.probabilities("phase", self.phase))
