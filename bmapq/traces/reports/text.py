"""A fit's tables, and the fit as text for a terminal."""

import math
import textwrap

from bmapq.model.units import format_time
from bmapq.tabulating import format_table
from bmapq.traces.checks.findings import STATISTICS, Findings, WaitCheck
from bmapq.traces.reports.trust import answer, trust

Rows = tuple[list[str], list[list[str]]]
_WIDTH = 96


def report_text(found: Findings) -> str:
    items = (
        textwrap.fill(text, _WIDTH, initial_indent=f"{label:<14}", subsequent_indent=" " * 14)
        for label, text in trust(found)
    )
    parts = [textwrap.fill(answer(found), _WIDTH), "\n".join(items)]
    if found.waits:
        parts += [textwrap.fill(legend(found), _WIDTH), _waits_table(found)]
    parts += [format_table(*gap_rows(found))] if found.gaps else []
    parts += [str(found.description), textwrap.fill(found.summary, _WIDTH)]
    return "\n\n".join(parts)


def legend(found: Findings) -> str:
    how = "simulated" if found.is_simulated else "solved"
    return (
        f"Waits before service, replayed from the log and {how} from the model, with the service "
        "times scaled to each load. The loads that the fit was not tuned on test it. "
        "! marks a model's value that is far off."
    )


def _waits_table(found: Findings) -> str:
    header = ["load", "tuned"]
    for statistic in STATISTICS:
        header += [f"log {statistic}", "model", "error"]
    rows = [
        [
            _load(check),
            _role(found, check),
            *(cell for statistic in STATISTICS for cell in _cells(check, statistic)),
        ]
        for check in found.waits
    ]
    return format_table(header, rows, left=["load", "tuned"])


def wait_rows(found: Findings, statistic: str) -> Rows:
    rows = [[_load(c), *_cells(c, statistic), _role(found, c)] for c in found.waits]
    return ["load", "replayed", "model", "error", "tuned"], rows


def own_rows(check: WaitCheck) -> Rows:
    rows = [[statistic, *_cells(check, statistic)] for statistic in STATISTICS]
    return ["wait", "replayed", "model", "error"], rows


def gap_rows(found: Findings) -> Rows:
    rows = [[_time(c.gap), f"{c.observed:.2%}", f"{c.predicted:.2%}"] for c in found.gaps]
    return ["gaps longer than", "log", "model"], rows


def _load(check: WaitCheck) -> str:
    return f"{check.load:.3g}"


def _role(found: Findings, check: WaitCheck) -> str:
    return "own" if check is found.own else "yes" if check.tuned else "no"


def _cells(check: WaitCheck, statistic: str) -> list[str]:
    error = check.error_in(statistic)
    shown = "-" if math.isnan(error) else f"{error + 1:,.0f}x" if error >= 9 else f"{error:+z.0%}"
    shown = "slight" if check.is_trifling(statistic) else shown
    replayed, predicted = (x * (x > 1e-9 * check.service_time) for x in check.pair(statistic))
    return [_time(replayed), _time(predicted), "! " * check.parts_in(statistic) + shown]


def _time(seconds: float) -> str:
    return "-" if math.isnan(seconds) else format_time(seconds, 3) if seconds else "0"
