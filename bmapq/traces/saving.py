"""Writing a fitted scenario, into a file that the user may have edited since an earlier fit."""

import math
import os
import re
from pathlib import Path
from typing import Any

import tomlkit

from bmapq.files import dumps, loads
from bmapq.files.output import write_atomically
from bmapq.files.storage import SCENARIO_LIMIT
from bmapq.files.text import decode, read_bytes
from bmapq.model import BmapqError, InputError
from bmapq.model.units import with_unit
from bmapq.traces.checks.findings import Findings
from bmapq.traces.service import ASSUMED_LOAD

DESCRIPTION = "Fitted to"
_FITTED = "# factors fitted by bmapq fit"
_CLOSING_COMMENTS = re.compile(r"(?:^[ \t]*(?:#[^\n]*)?\n)*\Z", re.MULTILINE)


def existing(path: str | os.PathLike[str]) -> tomlkit.TOMLDocument | None:
    """The file that a fit would be written into, if there is one with anything in it."""
    if not os.path.isfile(path):
        return None
    try:
        text = decode(read_bytes(path, limit=SCENARIO_LIMIT), str(path))
        return tomlkit.parse(text.rstrip("\n") + "\n") if text.strip() else None
    except (InputError, tomlkit.exceptions.TOMLKitError, RecursionError) as error:
        raise InputError(
            f"{path}: is no valid scenario ({str(error)[:100]}), and a fit would overwrite it; "
            "mend it, delete it or choose another name"
        ) from None


def save_fit(found: Findings, path: str | os.PathLike[str]) -> list[str]:
    """Replace the fitted tables and keep the others. Returns notices of what was kept."""
    text = dumps(found.scenario).replace("\n[schedule]\n", f"\n[schedule]  {_FITTED}\n")
    notices = []
    if (document := existing(path)) is not None:
        notices = _update(document, text, found, Path(path).parent)
        text = tomlkit.dumps(document)
        try:
            loads(text, folder=Path(path).parent)
        except BmapqError as error:
            raise InputError(
                f"{path}: is left as it was, since the rest of it does not go with the fit: {error}"
            ) from None
    write_atomically(path, text)
    return notices


def _update(document: tomlkit.TOMLDocument, text: str, found: Findings, folder: Path) -> list[str]:
    fitted, replaced, notices = tomlkit.parse(text), ["arrivals", "service"], []
    if found.service_is_assumed and _has_own_service(document, folder):
        replaced.remove("service")
        notices.append(
            "its [service] stays, as the log has no service times; the fit was tuned and checked "
            "with a fixed one, so give --service-time or --load to tune it at your load"
        )
    for key in replaced:
        _replace(document, key, fitted[key], keep="levels")
    if "servers" in fitted or "servers" in document:
        _set_count(document, found.queue.servers.count)
    if "schedule" in fitted or _FITTED in _text_of(document, "schedule"):
        _replace_schedule(document, fitted.get("schedule"))
        replaced.append("schedule")
    if str(document.get("description", "")).startswith(DESCRIPTION):
        document["description"] = fitted["description"]
    tables = (key for key, value in document.items() if isinstance(value, dict | list))
    kept = [f"[{key}]" for key in tables if key not in (*replaced, "metrics")]
    changed = f"replaced {', '.join(f'[{key}]' for key in replaced)}"
    return [changed + (f", and kept {', '.join(kept)}" if kept else ""), *notices]


def _has_own_service(document: tomlkit.TOMLDocument, folder: Path) -> bool:
    """Whether [service] is other than the stand-in that a fit with no service times writes."""
    try:
        queue = loads(tomlkit.dumps(document), folder=folder).queue
    except BmapqError:
        return "service" in document
    offered = queue.arrivals.mean_rate * queue.service.mean
    stands_in = any(
        math.isclose(offered, ASSUMED_LOAD * count, rel_tol=1e-4)
        for count in (1, queue.servers.count)
    )
    return not (stands_in and queue.service.kind == "deterministic")


def _text_of(document: tomlkit.TOMLDocument, key: str) -> str:
    return _text_of_table(key, document[key]) if key in document else ""


def _replace(document: tomlkit.TOMLDocument, key: str, table: Any, keep: str = "") -> None:
    """Put a table in another's place, with that one's comments and its rows under ``keep``.

    To tomlkit, the comments above a header belong to the end of the table before it.
    """
    old, own = document.get(key), _text_of(document, key)
    rows = old.get(keep) if isinstance(old, dict) else None
    if rows is not None:
        own = own.partition(f"[[{key}.{keep}]]")[0]
    closing = own[_CLOSING_COMMENTS.search(own).start() :]  # type: ignore[union-attr]
    inner = re.findall(r"(?m)^[ \t]*#.*\n", own.removesuffix(closing))
    head, _, body = ("", "", "") if table is None else _text_of_table(key, table).partition("\n")
    text = f"{head}\n{''.join(inner)}{body.rstrip()}\n{closing}"
    if table is None:
        del document[key]
        for line in re.findall(r"#(.*)", text):
            document.add(tomlkit.comment(line.strip()))
        return
    new: Any = tomlkit.parse(text)[key]
    if rows is not None:
        new[keep] = rows
    document[key] = new


def _text_of_table(key: str, table: Any) -> str:
    alone = tomlkit.document()
    alone[key] = table
    return tomlkit.dumps(alone).lstrip("\n")


def _set_count(document: tomlkit.TOMLDocument, count: int) -> None:
    if isinstance(servers := document.get("servers"), dict):
        if servers.get("count", 1) != count:
            servers["count"] = count
    elif servers != count:
        document["servers"] = {"count": count}


def _replace_schedule(document: tomlkit.TOMLDocument, fitted: Any) -> None:
    """The factors are the fit's, and any changes of the minimum are the user's."""
    old = document.get("schedule")
    changes = old.get("changes") if isinstance(old, dict) else None
    rows = [row for row in changes if isinstance(row, dict)] if isinstance(changes, list) else []
    minimums = [row for row in rows if "minimum" in row and "at" in row]
    if fitted is None and minimums and isinstance(old, dict):
        fitted = tomlkit.table()
        fitted.update({"period": old["period"]} if "period" in old else {})
        fitted["changes"] = tomlkit.aot()
    for row in minimums:
        same = (each for each in fitted["changes"] if each["at"] == _seconds(row["at"]))
        if (change := next(same, None)) is None:
            fitted["changes"].append({"at": row["at"], "minimum": row["minimum"]})
        else:
            change["minimum"] = row["minimum"]
    _replace(document, "schedule", fitted)


def _seconds(time: Any) -> Any:
    return (with_unit(str(time)) or time) if isinstance(time, str) else time
