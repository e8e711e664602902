"""A fit as a report to pass on."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from bmapq.traces.checks.findings import Findings
from bmapq.traces.counts import CountedTrace
from bmapq.traces.reports import plots, text, trust
from bmapq.validation.reports.document import (
    Block,
    Document,
    Facts,
    Heading,
    Listing,
    Picture,
    Table,
    Text,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_LISTING = 60


def brief(found: Findings) -> Document:
    """The answer, what to trust, and the waits at the scenario's own load."""
    blocks: list[Block] = [Facts(trust.trust(found))]
    if found.own:
        blocks.append(Table(*text.own_rows(found.own)))
    title = f"Fit of {found.trace.name}"
    return Document(title, trust.answer(found), blocks, warning=trust.is_doubtful(found))


def document(found: Findings) -> Document:
    lead = brief(found)
    blocks: list[Block] = [
        *lead.blocks,
        Text(f"The log: {found.trace.summary}. The model: a{found.summary[1:]}", note=True),
        *_waiting(found),
        *([Heading("Warnings")] if found.warnings else []),
        *map(Text, found.warnings),
        *_arrivals(found),
        *_tables(found),
        Heading("The log"),
        Facts(found.description.rows()),
        *([Heading("How it was read")] if found.notices else []),
        *(Text(notice[0].upper() + notice[1:] + ".", note=True) for notice in found.notices),
        *_scenario(found),
    ]
    return Document(lead.title, lead.answer, blocks, warning=lead.warning)


def _picture(found: Findings, draw: Callable[["Axes", Findings], None], caption: str) -> Picture:
    return Picture(lambda figure: draw(figure.add_subplot(), found), caption, caption)


def _waiting(found: Findings) -> list[Block]:
    if not found.waits:
        return []
    drawings = [
        (plots.draw_tails, "The p99 wait, with the service times scaled to each load."),
        (plots.draw_waits, "The mean wait at the same loads."),
        (plots.draw_errors, "The model's error. Hollow marks are loads that it was not tuned on."),
    ]
    if found.blocks:
        drawings.append((plots.draw_blocks, "Luck: the replayed wait in each part of the log."))
    return [Heading("Waiting: model against replay"), *(_picture(found, *x) for x in drawings)]


def _arrivals(found: Findings) -> list[Block]:
    rate = "The rate over time. The model has surges like the log's, but not at the same times."
    drawings = [(plots.draw_rate, "The rate, and the schedule." if found.slow_rate else rate)]
    if not isinstance(found.trace, CountedTrace):
        rest = ", with the schedule taken out" if found.slow_rate else ""
        drawings += [
            (plots.draw_gaps, f"The gaps between arrivals{rest}. Long ones decide cold starts."),
            (plots.draw_dispersion, f"Burstiness{rest}: a count's variance over its mean."),
            (plots.draw_autocorrelation, f"How long one gap foretells later ones{rest}."),
        ]
        if len(found.arrivals.matrices) > 2:
            drawings.append((plots.draw_batches, "The batch size: arrivals that share a time."))
    if found.trace.services is not None:
        drawings.append((plots.draw_services, "The service times."))
    return [Heading("Arrivals: model against log"), *(_picture(found, *x) for x in drawings)]


def _tables(found: Findings) -> list[Block]:
    blocks: list[Block] = []
    for statistic in ("p99", "mean", "median") if found.waits else ():
        blocks += [
            Heading(f"The {statistic} wait by load"),
            Table(*text.wait_rows(found, statistic)),
        ]
    blocks[1:1] = [Text(text.legend(found), note=True)] if blocks else []
    return blocks + ([Heading("Long gaps"), Table(*text.gap_rows(found))] if found.gaps else [])


def _scenario(found: Findings) -> list[Block]:
    """A large model's matrices are of use only in its file."""
    from bmapq import __version__

    listing = found.scenario.text
    short = listing.count("\n") <= _LONGEST_LISTING
    shown: list[Block] = [Heading("The scenario"), Listing(listing, "toml")] if short else []
    return [*shown, Text(f"Fitted by bmapq {__version__}.", note=True)]
