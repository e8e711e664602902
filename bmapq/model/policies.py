"""The parts of a queue besides its arrivals, its service and its schedule."""

from dataclasses import dataclass, fields

from bmapq.model import checks
from bmapq.model.errors import InputError
from bmapq.model.laws.base import Law
from bmapq.model.laws.from_scipy import as_law

HIGHEST_LEVEL = 10**9
MOST_SERVERS = 100_000


@dataclass(frozen=True)
class Setup:
    """The time that a waking server needs, with this `probability`, before it serves.

    Parameters
    ----------
    length : law
        The cold start.
    probability : float
        How often waking needs it.

    Examples
    --------
    >>> Setup("1.5s", probability=0.5).length.mean
    1.5
    """

    length: Law
    probability: float = 1.0

    def __post_init__(self) -> None:
        chance = checks.between("probability", self.probability, 0, 1)
        checks.store(self, length=as_law(self.length, "length"), probability=chance)


@dataclass(frozen=True)
class Vacation:
    """One vacation, taken with this `probability` after a departure that leaves customers.

    Parameters
    ----------
    probability : float
        Of taking it.
    length : law
        How long the server is away.

    Examples
    --------
    >>> Vacation(0.01, "200ms").length.mean
    0.2
    """

    probability: float
    length: Law

    def __post_init__(self) -> None:
        chance = checks.between("probability", self.probability, 0, 1)
        checks.store(self, length=as_law(self.length, "length"), probability=chance)


@dataclass(frozen=True)
class Idle:
    """What a server does when nobody waits: it stays warm for a while, and then rests.

    Parameters
    ----------
    policy : {"wait", "multiple-vacations", "single-vacation"}
        At rest it waits until `threshold` customers do; or takes vacations until one ends with
        that many waiting; or takes one vacation, and then waits.
    vacation : law, optional
        The length of such a vacation.
    threshold : int
        How many waiting customers wake it.
    keep_alive : law, optional
        How long it stays warm, serving at once whoever comes.

    Examples
    --------
    >>> Idle(keep_alive="10min").keep_alive.mean
    600.0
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
    """Room for `capacity` customers, those in service included.

    Parameters
    ----------
    capacity : int
        At least the number of servers.
    rejection : {"partial", "complete"}
        Of a batch that does not fit, as many as fit are admitted, or none.

    Examples
    --------
    >>> Buffer(50).rejection
    'partial'
    """

    capacity: int
    rejection: str = "partial"

    def __post_init__(self) -> None:
        checks.store(self, capacity=checks.whole("capacity", self.capacity, 1, HIGHEST_LEVEL))
        checks.one_of("rejection", self.rejection, ("partial", "complete"))


@dataclass(frozen=True)
class Servers:
    """A pool of like servers that share one line.

    Parameters
    ----------
    count : int
        How many there are.
    minimum : int
        How many are kept active (busy, warm or setting up) whatever the load.
    setups : {"finish", "cancel", "bound"}
        A set-up runs to its end; or is dropped when set-ups outnumber the line; or takes the
        head of the line with it, who then waits for that very server.

    Examples
    --------
    >>> Servers(8, minimum=1)
    Servers(count=8, minimum=1, setups='finish')
    """

    count: int = 1
    minimum: int = 0
    setups: str = "finish"

    def __post_init__(self) -> None:
        count = checks.whole("count", self.count, 1, MOST_SERVERS)
        checks.store(
            self, count=count, minimum=checks.whole("minimum", self.minimum, 0, MOST_SERVERS)
        )
        checks.one_of("setups", self.setups, ("finish", "cancel", "bound"))
        self.require_within_count("minimum", self.minimum)

    def require_within_count(self, key: str, servers: int) -> None:
        if servers > self.count:
            raise InputError(
                f"is {servers}, but there are only {self.count} servers; lower it, or raise "
                "servers.count",
                key,
            )


@dataclass(frozen=True)
class Cost:
    """Prices, from which the metric `cost` is the total per unit time.

    Parameters
    ----------
    busy, setup, warm, vacation, idle : float or str
        The price of one server in that state per unit time, such as 0.0004 or "1.44/h".
    loss, abandon : float
        The price of a customer who is turned away, and of one who gives up.

    Examples
    --------
    >>> Cost(busy="3.6/h", warm="3.6/h", loss=0.05).busy
    0.001
    """

    busy: float = 0.0
    setup: float = 0.0
    warm: float = 0.0
    vacation: float = 0.0
    idle: float = 0.0
    loss: float = 0.0
    abandon: float = 0.0

    def __post_init__(self) -> None:
        for key in (field.name for field in fields(self)):
            check = checks.non_negative if key in ("loss", "abandon") else checks.rate
            checks.store(self, **{key: check(key, getattr(self, key))})


@dataclass(frozen=True)
class Start:
    """Time 0 of a transient.

    Parameters
    ----------
    customers : int
        How many are present, none of them yet in service.
    phase : "stationary" or sequence of float
        The law of the arrival phase.
    servers : int, optional
        How many act as if they had just finished a service; by default all. The others rest.
    steady : bool
        Start instead from the steady state of the queue without its schedule.

    Examples
    --------
    >>> Start(customers=50, servers=0).steady
    False
    """

    customers: int = 0
    phase: str | tuple[float, ...] = "stationary"
    servers: int | None = None
    steady: bool = False

    def __post_init__(self) -> None:
        checks.store(self, customers=checks.whole("customers", self.customers, 0, HIGHEST_LEVEL))
        if isinstance(self.phase, str):
            if self.phase != "stationary":
                raise InputError("must be 'stationary' or a list of probabilities", "phase")
        else:
            checks.store(self, phase=checks.probabilities("phase", self.phase))
        if self.servers is not None:
            checks.store(self, servers=checks.whole("servers", self.servers, 0, MOST_SERVERS))
        if not isinstance(self.steady, bool):
            raise InputError("must be True or False", "steady")
        for field in fields(self)[:3] if self.steady else ():
            if getattr(self, field.name) != field.default:
                raise InputError("has no effect on a steady start; remove one of them", field.name)
