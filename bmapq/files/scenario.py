"""A queue together with what its file says about it."""

import math
import sys
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real

from bmapq.files.grid import Grid
from bmapq.files.text import quoted
from bmapq.files.toml_writing import Section, format_toml
from bmapq.files.writing import FORMAT, as_written, filled, plain, queue_table
from bmapq.model import InputError, Metric, Queue, checks
from bmapq.model.units import Quantity


@dataclass(frozen=True)
class Scenario:
    """A queue, and what its file says about it.

    Parameters
    ----------
    queue : Queue
        The model.
    name, description : str
        For headings and lists.
    metrics : sequence of str
        What to report when nothing else is asked for.
    expected : mapping of str to float
        The author's own values, which `validate` puts on trial.
    grid : Grid
        Where to look at a transient.
    source : str
        The path or bundled name that it was loaded from.
    inputs : tuple of str
        Every file that it was read from, those that it refers to included.

    Examples
    --------
    >>> from bmapq import Poisson, Queue
    >>> Scenario(Queue(Poisson("5/s"), "100ms"), name="Worker").title
    'Worker'
    """

    queue: Queue
    _: KW_ONLY
    name: str = ""
    description: str = ""
    metrics: tuple[str, ...] = ()
    expected: dict[str, float] = field(default_factory=dict, hash=False)
    grid: Grid = Grid()
    source: str = field(default="", compare=False)
    inputs: tuple[str, ...] = field(default=(), compare=False, repr=False)
    _text_as_read: str = field(default="", init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        for key, kind in (("queue", Queue), ("name", str), ("description", str), ("grid", Grid)):
            if not isinstance(getattr(self, key), kind):
                wanted = "text in quotation marks" if kind is str else f"a {kind.__name__}"
                raise InputError(f"must be {wanted}, not {quoted(getattr(self, key))}", key)
        if not isinstance(self.metrics, list | tuple):
            raise InputError('must be a list of names, such as ["wait.mean"]', "metrics")
        if not isinstance(self.expected, Mapping):
            raise InputError("must give a value for each of some metric names", "expected")
        checks.store(
            self,
            metrics=tuple(_metric_name(name, "metrics") for name in self.metrics),
            expected={
                _metric_name(name, "expected"): _expected_value(name, value)
                for name, value in self.expected.items()
            },
        )

    @property
    def title(self) -> str:
        """What to call the scenario in a heading."""
        return self.name or self.source or "Unnamed scenario"

    @property
    def text(self) -> str:
        """The scenario as TOML: the file as it was read, or else written out."""
        return self._text_as_read or format_toml(as_written(scenario_table(self)))


def scenario_table(scenario: Scenario) -> Section:
    """The scenario as plain dictionaries and lists."""
    table: Section = {
        "format": FORMAT,
        "name": scenario.name,
        "description": scenario.description,
        "metrics": list(scenario.metrics),
        **queue_table(scenario.queue),
        "expected": dict(scenario.expected),
    }
    table["transient"] |= filled(plain(scenario.grid))
    return filled(table)


def _metric_name(name: str, key: str) -> str:
    try:
        Metric.parse(name)
    except InputError as error:
        raise InputError(error.problem, key) from None
    return str(name)


def _expected_value(name: str, value: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not _fits_a_float(value):
        raise InputError(f'must be a number or "inf", not {quoted(value)}', f'expected."{name}"')
    return value if isinstance(value, Quantity) else float(value)


def _fits_a_float(value: float) -> bool:
    return abs(value) <= sys.float_info.max or abs(value) == math.inf
