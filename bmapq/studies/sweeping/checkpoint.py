"""The finished points of a sweep, on disk: a line of JSON for the study, then one for each point.

Every line carries a digest of all that decides a point's result besides its settings, so a
point is never taken for one of another study. A line cut short by an interruption is skipped.
"""

import hashlib
import json
import os
from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from bmapq.files.output import require_writable, write_atomically
from bmapq.model import InputError, ScipyLaw
from bmapq.studies.points.cells import Cell, Cells
from bmapq.studies.points.values import Setting

FORMAT = 1
_KIND = "bmapq sweep checkpoint"
_LONGEST_HEADER = 1000
_KINDS_OF_FIELD = tuple(map(type, astuple(Cell())))

Point = tuple[Setting, ...]


class Checkpoint:
    """The file at `place` or, if that is a folder, a file in it named after the study.

    `study` describes the sweep but for its seed. If none was given, the file's seed is taken
    up, and `fresh_seed` is used only for a new file.
    """

    def __init__(
        self, place: str | os.PathLike[str], study: Any, seed: int | None, fresh_seed: int | None
    ) -> None:
        self.temporary = os.path.isdir(place)
        self.path = Path(place)
        if self.temporary:
            self.path /= f"sweep-{_digest([study, seed])[:16]}.jsonl"
        header = self._read_header()
        if seed is None:
            seed = header.get("seed") if header and fresh_seed is not None else fresh_seed
        self.seed = seed
        self._study = _digest([study, seed])
        self._begun = header is not None  # not before a point is finished: the sweep may be refused
        if header is None:
            require_writable(self.path)
        elif header.get("study") != self._study:
            raise InputError(
                f"{self.path}: this checkpoint is of another sweep (the queue, keys, metrics, "
                "simulation options or bmapq version differ); delete it or name another file"
            )

    def finished(self) -> dict[Point, Cells]:
        points: dict[Point, Cells] = {}
        if not self._begun:
            return points
        with self.path.open("rb") as file:
            for line in file:
                try:
                    record = json.loads(line)
                    if record["check"] == _digest([self._study, record["point"], record["cells"]]):
                        points[tuple(record["point"])] = {
                            name: _cell(texts) for name, texts in record["cells"].items()
                        }
                except (ValueError, KeyError, TypeError, RecursionError):
                    continue
        return points

    def add(self, point: Point, cells: Cells) -> None:
        """Append in one write. The line end comes first, to close a line that was cut short."""
        if not self._begun:
            header = {"format": FORMAT, "kind": _KIND, "study": self._study, "seed": self.seed}
            write_atomically(self.path, json.dumps(header))
            self._begun = True
        texts = {name: list(map(str, astuple(cell))) for name, cell in cells.items()}
        record = {"point": point, "cells": texts, "check": _digest([self._study, point, texts])}
        try:
            with self.path.open("ab", buffering=0) as file:
                file.write(f"\n{json.dumps(record)}".encode())
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written: {error.strerror}") from None

    def close(self) -> None:
        """Remove a file that the user did not name, now that the sweep is complete."""
        if self.temporary:
            self.path.unlink(missing_ok=True)

    def _read_header(self) -> dict[str, Any] | None:
        if not self.path.exists():
            return None
        header: Any = {}
        if self.path.is_file():
            try:
                with self.path.open("rb") as file:
                    line = file.readline(_LONGEST_HEADER)
                if not line:
                    return None
                header = json.loads(line)
            except OSError as error:
                raise InputError(f"{self.path}: cannot be read: {error.strerror}") from None
            except (ValueError, RecursionError):
                pass
        if not isinstance(header, dict) or header.get("kind") != _KIND:
            if self.temporary:
                return None
            raise InputError(f"{self.path}: this is not a sweep's checkpoint; name another file")
        if header.get("format") != FORMAT:
            raise InputError(
                f"{self.path}: this version of bmapq reads only checkpoints of format {FORMAT}; "
                "upgrade bmapq or name another file"
            )
        return header


def _cell(texts: list[str]) -> Cell:
    """A cell from its first fields, or all of them, as text."""
    return Cell(*(kind(text) for kind, text in zip(_KINDS_OF_FIELD, texts, strict=False)))


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, default=_described).encode()).hexdigest()[:32]


def _described(value: Any) -> Any:
    """What stands for an object that no scenario file can hold."""
    if isinstance(value, ScipyLaw):
        quantiles = value.frozen.ppf(np.linspace(0, 1, 257)).tolist()
        return [quantiles, value.mean, value.scv]
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, type):
        return f"{value.__module__}.{value.__qualname__}"
    return repr(value)
