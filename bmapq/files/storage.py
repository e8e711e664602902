"""Loading and saving scenarios."""

import difflib
import os
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from bmapq.files.folder import Folder
from bmapq.files.output import write_atomically
from bmapq.files.reading import read_scenario
from bmapq.files.scenario import Scenario, scenario_table
from bmapq.files.text import MEGABYTE, decode, legacy_encoding, quoted, read_bytes, tidy
from bmapq.files.toml import parse_toml
from bmapq.files.toml_writing import format_toml
from bmapq.files.writing import as_written
from bmapq.model import InputError, Queue, checks, did_you_mean

SCENARIO_LIMIT = 32 * MEGABYTE


def bundled() -> list[str]:
    """The names of the scenarios that come with bmapq."""
    names = (file.name for file in resources.files("bmapq.scenarios").iterdir())
    return sorted(name.removesuffix(".toml") for name in names if name.endswith(".toml"))


def load_bundled(name: str) -> Scenario:
    """The bundled scenario of this name, whatever files there are."""
    if name.lower() not in bundled():
        raise InputError(
            f"there is no bundled scenario {quoted(name)}. {did_you_mean(name, bundled())}"
        )
    file = resources.files("bmapq.scenarios") / f"{name.lower()}.toml"
    return _parse(file.read_text("utf-8"), name, Folder(Path()))


def load(source: str | os.PathLike[str], *, encoding: str | None = None) -> Scenario:
    """Read a scenario file or, if there is no such file, the bundled scenario of that name.

    Parameters
    ----------
    source : str or path
        A TOML file, or a name from `bmapq scenarios`.
    encoding : str, optional
        The encoding of any file that is not UTF-8, such as "cp1251"; by default it is guessed.

    Returns
    -------
    Scenario
        Its `queue` is what `solve` and `simulate` take.

    Examples
    --------
    >>> load("textbook-mm1").queue.servers.count
    1
    """
    name = os.fspath(source)
    if not os.path.exists(name) or os.path.isdir(name):
        if name.lower() in bundled():
            return load_bundled(name)
        raise InputError(f"{name or repr(name)}: {_why_not_found(name)}")
    with legacy_encoding(encoding):
        text = decode(read_bytes(name, limit=SCENARIO_LIMIT), name)
        try:
            return _parse(text, name, Folder(Path(name).parent, [name]))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None


def _why_not_found(name: str) -> str:
    if os.path.isdir(name):
        return f"this is a folder; name the files in it, as in {os.path.join(name, '*.toml')}"
    folder = os.path.dirname(name)
    try:
        files = [os.path.join(folder, file) for file in os.listdir(folder or ".")]
    except (OSError, ValueError):
        files = []
    scenarios = [file for file in files if file.lower().endswith(".toml")]
    stems = {_stem(option): option for option in bundled() + scenarios}
    hint = "`bmapq scenarios` lists the bundled ones."
    for close in difflib.get_close_matches(_stem(name), stems, n=1, cutoff=0.7):
        hint = f"Did you mean {stems[close]!r}?"
    return f"there is no such file or bundled scenario. {hint}"


def _stem(path: str) -> str:
    return os.path.basename(path).lower().removesuffix(".toml")[:200]


def loads(text: str, *, folder: str | os.PathLike[str] = ".") -> Scenario:
    """Read a scenario from TOML text. Files that it names are looked for in `folder`.

    Parameters
    ----------
    text : str
        The scenario.
    folder : str or path
        Where its relative file names start.

    Examples
    --------
    >>> text = 'arrivals = { kind = "poisson", rate = "5/s" }\\nservice = "100ms"'
    >>> loads(text).queue.load
    0.5
    """
    _check_size(len(text))
    return _parse(tidy(text), "", Folder(Path(folder)))


def _parse(text: str, source: str, folder: Folder) -> Scenario:
    if not text.strip():
        raise InputError("the scenario is empty; `bmapq scenarios` has examples to start from")
    scenario = read_scenario(parse_toml(text), source, folder)
    checks.store(scenario, _text_as_read=text)
    return scenario


def from_table(table: Mapping[str, Any], *, folder: str | os.PathLike[str] = ".") -> Scenario:
    """Read a scenario from dictionaries and lists laid out as its file would be.

    Parameters
    ----------
    table : mapping
        As `to_table` or a TOML parser gives it.
    folder : str or path
        Where its relative file names start.

    Examples
    --------
    >>> from_table({"arrivals": {"kind": "poisson", "rate": 5}, "service": 0.1}).queue.load
    0.5
    """
    return read_scenario(table, "", Folder(Path(folder)))


def to_table(scenario: Scenario | Queue) -> dict[str, Any]:
    """A scenario as new dictionaries and lists, with matrices inline and defaults written out.

    Parameters
    ----------
    scenario : Scenario or Queue
        What to lay out.

    Examples
    --------
    >>> to_table(load("call-centre"))["servers"]["count"]
    20
    """
    return scenario_table(scenario if isinstance(scenario, Scenario) else Scenario(scenario))


def dumps(scenario: Scenario | Queue) -> str:
    """A scenario as TOML that needs no other file and reads back equal to it.

    Parameters
    ----------
    scenario : Scenario or Queue
        What to write.

    Examples
    --------
    >>> 'rate = "270/h"' in dumps(load("call-centre"))
    True
    """
    text = format_toml(as_written(to_table(scenario)))
    _check_size(len(text.encode()))
    return text


def save(scenario: Scenario | Queue, path: str | os.PathLike[str]) -> None:
    """Write a scenario file. If that fails, any older file of the name is left as it was.

    Parameters
    ----------
    scenario : Scenario or Queue
        What to write. Units, percentiles and bare times stay as they were given.
    path : str or path
        The file to write.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(load("cold-start"), f"{folder}/mine.toml")
    ...     load(f"{folder}/mine.toml") == load("cold-start")
    True
    """
    write_atomically(path, dumps(scenario))


def _check_size(size: int) -> None:
    if size > SCENARIO_LIMIT:
        raise InputError(
            f"the scenario is larger than the limit of {SCENARIO_LIMIT // MEGABYTE} MB; keep its "
            "samples or matrices in a .npy file and name that in the scenario"
        )
