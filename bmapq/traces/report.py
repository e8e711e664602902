"""A fit as text for a terminal, and as an HTML page."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bmapq.traces.result import Fit

_PAGE = """{% extends "page.html" %}
{% macro table(rows) %}
<div class="scroll"><table>
<thead><tr>{% for cell in rows[0] %}<th class="number">{{ cell }}</th>{% endfor %}</tr></thead>
{% for row in rows[1:] %}
<tr>{% for cell in row %}<td class="number">{{ cell }}</td>{% endfor %}</tr>
{% endfor %}
</table></div>
{% endmacro %}
{% block body %}
<div class="banner {{ 'warning' if fit.warnings else 'agree' }}">
<h1>{{ title }}</h1>
<p>{{ fit.summary }} {{ agreement }}</p>
{% if fit.warnings %}
<ul>{% for text in fit.warnings %}<li>{{ text }}</li>{% endfor %}</ul>
{% endif %}
</div>
<h2>Waiting: model against replay</h2>
<figure>{{ waits_figure }}
<figcaption>One server, with the service times scaled to each load.</figcaption></figure>
{{ table(waits) }}
<p class="note">{{ legend }}</p>
<h2>Arrivals: model against data</h2>
<figure>{{ arrivals_figure }}
<figcaption>Dispersion is the variance over the mean of the count in a window: 1 for Poisson
arrivals. The model is stationary: it has surges like the trace's, but not at the same times.
</figcaption></figure>
{% if fit.gaps %}{{ table(gaps) }}{% endif %}
<h2>The trace</h2>
<table>
{% for label, text in fit.description.rows() %}
<tr><th>{{ label }}</th><td>{{ text }}</td></tr>
{% endfor %}
</table>
{% if fit.notices %}
<h3>How it was read</h3>
<ul>{% for text in fit.notices %}<li>{{ text }}</li>{% endfor %}</ul>
{% endif %}
<h2>The scenario</h2>
<details><summary>Scenario file, written by bmapq {{ version }}</summary>
<pre>{{ fit.scenario.text }}</pre></details>
{% endblock %}
"""
_LEGEND = "Times are in seconds. The fit was tuned at the loads marked so; the others test it."


def report_text(fit: Fit) -> str:
    parts = [
        str(fit.description),
        fit.summary,
        f"Mean wait, predicted by the model and replayed from the trace.\n{_LEGEND}",
        _aligned(_wait_rows(fit)),
        *([_aligned(_gap_rows(fit))] if fit.gaps else []),
    ]
    return "\n\n".join(parts)


def report_html(fit: Fit) -> str:
    from bmapq import __version__
    from bmapq.traces import plots
    from bmapq.validation.page import inline_svg, new_figure, render

    waits, arrivals = new_figure(9.5, 3.6), new_figure(9.5, 6.2)
    by_load, by_error = waits.subplots(1, 2)
    plots.draw_waits(by_load, fit)
    plots.draw_errors(by_error, fit)
    drawings = [plots.draw_rate, plots.draw_gaps, plots.draw_dispersion, plots.draw_autocorrelation]
    if len(fit.arrivals.matrices) > 2:
        drawings.append(plots.draw_batches)
    if fit.trace.services is not None:
        drawings.append(plots.draw_services)
    rows = math.ceil(len(drawings) / 2)
    arrivals.set_figheight(3.1 * rows)
    for number, draw in enumerate(drawings, 1):
        draw(arrivals.add_subplot(rows, 2, number), fit)
    close = sum(not check.parts for check in fit.waits)
    return render(
        _PAGE,
        title=f"Fit of {fit.trace.name}",
        fit=fit,
        agreement=f"Its mean wait is close to the replay's at {close} of {len(fit.waits)} loads.",
        legend=_LEGEND,
        waits=_wait_rows(fit),
        gaps=_gap_rows(fit),
        waits_figure=inline_svg(waits, "Predicted and replayed mean wait against load"),
        arrivals_figure=inline_svg(arrivals, "The trace's statistics against the model's"),
        version=__version__,
    )


def _wait_rows(fit: Fit) -> list[list[str]]:
    rows = [["load", "service", "replayed", "predicted", "error", "Poisson", "tuned", ""]]
    for check in fit.waits:
        times = (check.service_time, check.replayed, check.predicted)
        rows.append(
            [
                f"{check.load:.3g}",
                *(_shown(time, ".4g") for time in times),
                _shown(check.error, "+z.0%"),
                f"{check.poisson:.3g}",
                "yes" if check.tuned else "no",
                "far off" if check.parts else "",
            ]
        )
    return rows


def _gap_rows(fit: Fit) -> list[list[str]]:
    rows = [[f"{c.gap:.3g} s", f"{c.observed:.2%}", f"{c.predicted:.2%}"] for c in fit.gaps]
    return [["gaps longer than", "trace", "model"], *rows]


def _shown(value: float, style: str) -> str:
    return "-" if math.isnan(value) else format(value, style)


def _aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)
