"""What a report says, apart from the format that it is written in.

Every string here is plain text. Each writer escapes it in its own way.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING

from bmapq.tabulating import format_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VERDICTS = ("agree", "disagree", "inconclusive")

_CONTROL_CODES = re.compile(
    r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
_STARTS_AS_A_NUMBER = re.compile(r"[-+<>±\[(]? ?(\.?\d|inf\b)")


def printable(text: str) -> str:
    """Replace the characters that HTML, XML and terminals do not take as text."""
    return _CONTROL_CODES.sub("\N{REPLACEMENT CHARACTER}", text)


def one_line(text: str) -> str:
    return " ".join(text.split())


@dataclass(frozen=True)
class Heading:
    """Level 1 starts a chapter, on a new page in print, and level 2 a section."""

    text: str
    level: int = 2
    verdict: str | None = None


@dataclass(frozen=True)
class Text:
    """A paragraph. A `note` is set smaller."""

    text: str
    note: bool = False


@dataclass(frozen=True)
class Facts:
    """(label, sentence) pairs."""

    items: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Listing:
    """A file or a command, to be copied as it is."""

    text: str
    language: str = ""


@dataclass(frozen=True)
class Gauge:
    """A small drawing of an interval against a reference value.

    Positions run from -1 to 1, with the reference at 0. `tolerance` is shaded on both sides of
    it, and `marks` are other values.
    """

    estimate: float
    low: float | None = None
    high: float | None = None
    tolerance: float | None = None
    marks: tuple[float, ...] = ()


@dataclass(frozen=True)
class Table:
    """Rows of cells. On a phone each row becomes a card, headed by its first cell.

    `glosses` and `notes` are keyed by a row's index: a gloss says what the first cell means, and
    a note remarks on the row. Only HTML draws the `gauges`, and with `links` it links row n to
    chapter n.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    _: KW_ONLY
    glosses: Mapping[int, str] = field(default_factory=dict)
    notes: Mapping[int, str] = field(default_factory=dict)
    gauges: Mapping[int, Gauge] = field(default_factory=dict)
    links: bool = False

    def __str__(self) -> str:
        left = [name for name, right in zip(self.header, self.numeric, strict=True) if not right]
        return format_table(self.header, self.rows, left=left)

    @property
    def numeric(self) -> list[bool]:
        """For each column, whether it holds numbers, which are set to the right."""
        return [
            name == "interval"
            or name not in ("scenario", "metric")
            and any(_STARTS_AS_A_NUMBER.match(row[column]) for row in self.rows)
            for column, name in enumerate(self.header)
        ]

    @property
    def remarks(self) -> list[tuple[str, str]]:
        """(first cells, note) for each distinct note."""
        labels: dict[str, dict[str, None]] = {}
        for index, note in sorted(self.notes.items()):
            labels.setdefault(note, {})[self.rows[index][0]] = None
        return [(", ".join(names), note) for note, names in labels.items()]


@dataclass(frozen=True)
class Picture:
    """A figure that `draw` fills when it is needed; `size` is in inches.

    `description` is what a screen reader says of it. Neighbouring pictures of the default size
    stand side by side where there is room. A wider one is drawn again, narrower, for phones.
    """

    draw: Callable[[Figure], object]
    description: str
    caption: str = ""
    size: tuple[float, float] = (4.2, 3.1)


Block = Heading | Text | Facts | Listing | Table | Picture


@dataclass(frozen=True)
class Document:
    """A report. It opens with its `title` and its `answer`, which is two sentences.

    A `verdict` stands before the title and colours it; `warning` only colours it.
    """

    title: str
    answer: str
    blocks: Sequence[Block] = ()
    verdict: str | None = None
    warning: bool = False

    @property
    def pictures(self) -> list[Picture]:
        return [block for block in self.blocks if isinstance(block, Picture)]
