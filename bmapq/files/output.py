"""Writing results: whole files or none, and users' text kept as text."""

from __future__ import annotations

import json
import math
import os
import re
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bmapq.model import InputError

if TYPE_CHECKING:
    import pandas as pd

FIGURE_FORMATS = ("png", "svg", "pdf")
_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")


def require_writable(path: str | os.PathLike[str]) -> None:
    """Refuse an output path now, before the work whose result it is to hold."""
    target = Path(path)
    folder = Path(os.path.realpath(target)).parent
    if os.path.isdir(target):
        raise InputError(f"{path}: this is a folder; give the name of a file")
    if not os.path.isdir(folder):
        raise InputError(f"{path}: the folder {target.parent} does not exist; create it first")
    if not os.access(target if os.path.exists(target) else folder, os.W_OK):
        raise InputError(f"{path}: no permission to write here; choose another place")


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write `content` (text as UTF-8), so that a failure leaves any older file as it was."""
    require_writable(path)
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            Path(path).write_bytes(data)  # A pipe or a device must not be replaced.
        else:
            _replace(Path(os.path.realpath(path)), data)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _replace(target: Path, data: bytes) -> None:
    draft = target.with_name(f".bmapq-{secrets.token_hex(6)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def to_json(document: Any) -> str:
    """Strict JSON, with infinity as the string "inf" and NaN as null."""
    return json.dumps(_plain(document), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def to_csv(frame: pd.DataFrame) -> str:
    """CSV in which a spreadsheet finds no formula. An index is written only if it has a name."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index()
    texts = frame.select_dtypes(exclude=["number", "bool"]).columns
    safe = frame.copy()
    for name in texts:
        safe[name] = frame[name].astype(object).map(_defused)
    return safe.rename(columns=_defused).to_csv(index=False, lineterminator="\n")


def _defused(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA_START.match(cell) else cell


def figure_format(path: str | os.PathLike[str]) -> str:
    """The picture format that the end of `path` asks for."""
    ending = Path(path).suffix.lower().removeprefix(".")
    if ending not in FIGURE_FORMATS:
        raise InputError(f"{path}: the name of a plot must end in .png, .svg or .pdf")
    return ending
