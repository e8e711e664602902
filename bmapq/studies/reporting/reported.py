"""The base of every study's result: from one document come the report, and the notebook's view."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from bmapq.files import Scenario
from bmapq.files.output import to_csv, to_json, write_atomically
from bmapq.model import InputError, Metric
from bmapq.studies.reporting.notation import Notation
from bmapq.validation.reports.document import Block, Document, Facts, Heading, Listing, Table

if TYPE_CHECKING:
    import pandas as pd

DATA_ENDINGS = (".csv", ".json")
MOST_ROWS_IN_A_NOTEBOOK = 200


class Reported(ABC):
    @abstractmethod
    def to_frame(self) -> pd.DataFrame: ...

    @abstractmethod
    def to_dict(self) -> dict[str, Any]: ...

    @abstractmethod
    def _document(self) -> Document:
        """The answer, with its figures and tables."""

    @abstractmethod
    def _appendix(self) -> list[Block]:
        """What somebody who is handed the report also needs: the terms and the model."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a report, or the numbers.

        Parameters
        ----------
        path : str or path
            Its ending chooses the format: .html, .md, .tex (the text and tables), .pdf (the
            figures), .csv (as `to_frame`) or .json (as `to_dict`).

        Examples
        --------
        >>> import bmapq
        >>> result = bmapq.sweep("textbook-mm1", {"service.mean": [0.5, 0.8]}, "wait.mean")
        >>> result.save("waits.tex")  # doctest: +SKIP
        """
        from bmapq.validation.reports.saving import report_ending, save_document

        ending = report_ending(path, DATA_ENDINGS)
        if ending == ".csv":
            write_atomically(path, to_csv(self.to_frame()))
        elif ending == ".json":
            write_atomically(path, to_json(self.to_dict()) + "\n")
        else:
            document = self._document()
            save_document(replace(document, blocks=[*document.blocks, *self._appendix()]), path)

    def _repr_html_(self) -> str:
        from bmapq.validation.reports.html import notebook_html

        document = self._document()
        return notebook_html(replace(document, blocks=list(map(_shortened, document.blocks))))


def terms(metrics: Iterable[str | Metric], notation: Notation) -> list[Block]:
    glosses = {str(metric): notation.meaning(metric) for metric in metrics}
    return [Heading("What the metrics mean"), Facts(list(glosses.items()))]


def model(
    scenario: Scenario, heading: str = "The scenario", transient: bool = False
) -> list[Block]:
    """The model in words, and the file that makes it, unless that is too long to read."""
    from bmapq.validation.reports.words import describe

    blocks: list[Block] = [Heading(heading), Facts(describe(scenario.queue, transient=transient))]
    try:
        text = scenario.text
    except InputError:  # a law that exists only in Python
        return blocks
    return [*blocks, Listing(text, "toml")] if len(text) < 20_000 else blocks


def _shortened(block: Block) -> Block:
    if not isinstance(block, Table) or len(block.rows) <= MOST_ROWS_IN_A_NOTEBOOK:
        return block
    return Table(block.header, [*block.rows[:MOST_ROWS_IN_A_NOTEBOOK], ["…"] * len(block.header)])
