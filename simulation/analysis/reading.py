"""Reading one stream's event logs into totals."""

import numpy as np

from bmapq.model import NoAnswerError
from bmapq.simulation.analysis.layout import Layout
from bmapq.simulation.analysis.tally.adding import SCRATCH_SHAPE, elaborate_in
from bmapq.simulation.analysis.tally.channels import BOOKMARK, SERVER_SETS
from bmapq.simulation.analysis.tally.observing import count_servers
from bmapq.simulation.analysis.tally.points import tally_points
from bmapq.simulation.analysis.tally.steady import tally_steady
from bmapq.simulation.analysis.tally.windows import tally_windows
from bmapq.simulation.engines import records
from bmapq.simulation.engines.experiment import Experiment


class Census:
    """Fills in a stream's logs with the number of servers in each of some sets of states."""

    def __init__(self, sets: set[str], servers: int) -> None:
        self.servers = servers
        rows = [(row, SERVER_SETS[name]) for row, name in enumerate(SERVER_SETS) if name in sets]
        self.masks = {row: sum(1 << state for state in states) for row, states in rows}
        self.counts = {row: servers * (records.BUSY in states) for row, states in rows}

    def fill(self, log: np.record) -> None:
        for row, mask in self.masks.items():
            self.counts[row] = count_servers(log, row, mask, self.servers, self.counts[row])


class Reader:
    """Adds one stream's event logs to totals whose row i closes when `done` is `ends[i]`."""

    def __init__(self, layout: Layout, experiment: Experiment) -> None:
        self.layout, self.table = layout, layout.table.copy()
        self.elaborate = elaborate_in(self.table)
        self.unit = records.END if experiment.horizon or experiment.periodic else records.DEPARTURE
        self.census = Census(layout.server_sets, experiment.queue.servers.count)
        self.marks = np.zeros(2, BOOKMARK)  # the second is the windows'
        self.marks["backlog"] = experiment.start_level
        self.marks["has_lead_in"] = self.marks["leading"] = experiment.lead_in > 0
        self.marks["numbered"] = bool(experiment.queue.pool_features)

    def begin(self, ends: np.ndarray) -> None:
        self.ends, self.totals = ends, np.zeros((len(ends), self.layout.width))
        self.scratch = np.empty(SCRATCH_SHAPE)
        self.marks["row"] = 0

    def read(self, log: np.record, done: int) -> None:
        layout, ends, mark, totals = self.layout, self.ends, self.marks[0], self.totals
        channels, adding = (log, self.table, layout.edges), (self.scratch, totals, self.elaborate)
        self.census.fill(log)
        if not layout.transient:
            tally_steady(*channels, self.unit, done, ends, mark, *adding)
            return
        tally_points(*channels, layout.firsts, ends, mark, totals)
        if mark["unfinished"]:
            raise NoAnswerError(
                "the departure or arrival asked for may never happen, or a customer never be "
                "served: the queue can come to a standstill first. Ask for an earlier one, or for "
                "the state at a time."
            )
        if layout.pieces:
            tally_windows(*channels, layout.pieces, ends, self.marks[1], *adding)
