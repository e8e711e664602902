"""One customer, followed from its arrival until it is served or gives up.

Its chain is the pool's, with its place in the line added. Those who come later stay in the state
for as long as they can matter: they wake servers, keep set-ups going, and change the level.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bmapq.analytic.markov.chain.configuration import LINE, MINIMUM, NO_LIMIT, OWN_SERVICE, PLACE
from bmapq.analytic.markov.chain.events import CHANGE, GAVE_UP, SERVED
from bmapq.analytic.markov.chain.generator import Chain, levels_of
from bmapq.analytic.markov.chain.rules import arrival_matrices, later_arrivals_matter
from bmapq.analytic.markov.chain.search import ENTRY
from bmapq.analytic.markov.chain.size import MOST_STATES, TooLargeError
from bmapq.analytic.markov.durations.absorption import AbsorbingChain, AbsorptionTime
from bmapq.analytic.markov.numerics.course import Course, Timeline
from bmapq.analytic.markov.numerics.entries import Entries
from bmapq.model import NoAnswerError
from bmapq.progress import task


class TaggedCustomer:
    """For arrivals that find one of the configurations `found` of the pool's chain.

    `injection[i, j]` is the rate at which customers who find the pool in state i are admitted
    and start their own chain in state j.
    """

    def __init__(self, pool: Chain, found: np.ndarray) -> None:
        self.minds_later = later_arrivals_matter(pool.queue)
        rules, top = pool.rules, NO_LIMIT
        if self.minds_later:
            seeds, rates = _each_of_each_batch(pool, found)
            if rules.patience_rate or (rules.binds and rules.service_varies):
                top = int(levels_of(seeds).max(initial=0))
        else:
            seeds, rates = _each_place(pool, found)
            rules = rules._replace(brings=rules.brings[:, :0].copy(), changes=np.zeros((2, 0), int))
        with task("building the chain of one customer's wait"):
            try:
                self.chain = Chain(pool.queue, rules, seeds, top, expected=len(seeds))
            except TooLargeError as error:
                raise TooLargeError(f"{error.args[0]} once a customer's place is added") from None
        entered = len(seeds) * self.chain.phases
        admissions = _matrix(rates, len(found) * pool.phases, entered)
        self.injection = admissions @ _matrix(self.chain.rates(ENTRY), entered, self.chain.size)
        self._chains: dict[tuple[str, float, int], tuple[np.ndarray, AbsorbingChain]] = {}

    def _column(self, column: int) -> np.ndarray:
        return self.chain.states[:, column].repeat(self.chain.phases)

    @cached_property
    def _in_service(self) -> np.ndarray:
        return self._column(PLACE) == OWN_SERVICE

    def duration(
        self, quantity: str, exposure: np.ndarray, factor: float = 1.0, minimum: int | None = None
    ) -> AbsorptionTime:
        """The wait or sojourn of those who arrive while the pool's states have this `exposure`,
        if the factor and the minimum then stay as given."""
        if minimum is None or not self.minds_later:
            factor, minimum = 1.0, -1
        if (quantity, factor, minimum) not in self._chains:
            self._chains[quantity, factor, minimum] = self._absorbing(quantity, factor, minimum)
        under_way, chain = self._chains[quantity, factor, minimum]
        start = self.injection.T @ exposure
        time = AbsorptionTime(quantity, chain, start[under_way], float(start[~under_way].sum()))
        time.unit = self.chain.queue.service.mean
        return time

    def _absorbing(
        self, quantity: str, factor: float, minimum: int
    ) -> tuple[np.ndarray, AbsorbingChain]:
        chain = self.chain
        rates = Entries.joined(chain.fixed, chain.arrivals * factor)
        under_way = (self._column(MINIMUM) == minimum) | (minimum < 0)
        if quantity == "wait":
            under_way &= ~self._in_service
            success = rates.where(self._in_service[rates.columns]).row_sums(chain.size)
        else:
            success = chain.leaving(SERVED)
        ends = success[under_way], chain.leaving(GAVE_UP)[under_way]
        absorbing, rules = AbsorbingChain(rates.within(under_way), *ends), chain.rules
        if rules.threshold > 1 and not rules.patience_rate and not absorbing.always_ends():
            raise NoAnswerError(
                f"{quantity} is not defined: below the threshold some wait for ever"
            )
        return under_way, absorbing

    def course(self, quantity: str, timeline: Timeline) -> tuple[Course, np.ndarray]:
        """The customer's chain under a schedule, and the states in which it has ended well.

        To its states is added one for each minimum, for those whose wait or sojourn is over.
        """
        chain, regimes = self.chain, self._column(MINIMUM)
        minimums = np.unique(timeline.regimes)
        size, over = chain.size + len(minimums), chain.size + minimums.searchsorted(regimes)
        done = np.append(self._in_service & (quantity == "wait"), np.ones(len(minimums), bool))
        served = chain.leaving(SERVED)
        ends = Entries(np.arange(chain.size), over, served).where(served > 0)
        fixed, scaled = Entries.joined(chain.fixed, ends), chain.arrivals
        fixed, scaled = fixed.where(~done[fixed.rows]), scaled.where(~done[scaled.rows])
        outflows = np.array([fixed.row_sums(size), scaled.row_sums(size)])
        outflows[0, : chain.size] += chain.leaving(GAVE_UP)
        before, after = chain.size + minimums.searchsorted(timeline.switches)
        jumps = Entries.joined(chain.rates(CHANGE), Entries(before, after, np.ones(len(before))))
        return Course(timeline, fixed, scaled, outflows, np.append(regimes, minimums), jumps), done


def _each_of_each_batch(pool: Chain, found: np.ndarray) -> tuple[np.ndarray, Entries]:
    """A seed for each customer admitted from each batch, and the rates of the seeds by phase."""
    m, levels = pool.phases, levels_of(found)
    admitted = pool.admitted(levels) * pool.batch_rates(levels).any(axis=2)
    _require_few_seeds(int(admitted.sum()) * m)
    batches = np.arange(admitted.size).repeat(admitted.ravel())
    places = np.arange(len(batches)) - batches.searchsorted(batches) + 1
    finds, sizes = np.divmod(batches, admitted.shape[1])
    seeds = found[finds]
    seeds[:, PLACE] = seeds[:, LINE] + places
    seeds[:, LINE] += admitted.ravel()[batches]
    matrices = arrival_matrices(pool.queue)
    moves = sparse.csr_array(matrices.reshape(-1, m * m))
    moves = moves[pool.processes(levels)[finds] * matrices.shape[1] + sizes + 1].tocoo()
    seed, (before, after) = moves.row.astype(np.int64), np.divmod(moves.col, m)
    return seeds, Entries(finds[seed] * m + before, seed * m + after, moves.data)


def _each_place(pool: Chain, found: np.ndarray) -> tuple[np.ndarray, Entries]:
    """The same where neither those behind, nor the phase, nor the minimum matter."""
    m, levels = pool.phases, levels_of(found)
    admitted = pool.admitted(levels)
    _require_few_seeds(admitted.size)
    rates = pool.batch_rates(levels) * (admitted > 0)[:, :, None]
    at_least = rates[:, ::-1].cumsum(axis=1)[:, ::-1]
    finds, places = np.nonzero(np.arange(admitted.shape[1]) < admitted.max(axis=1)[:, None])
    seeds = found[finds]
    seeds[:, LINE] += places + 1
    seeds[:, PLACE], seeds[:, MINIMUM] = seeds[:, LINE], 0
    rows = (finds[:, None] * m + np.arange(m)).ravel()
    return seeds, Entries(rows, np.arange(len(seeds)).repeat(m), at_least[finds, places].ravel())


def _require_few_seeds(seeds: int) -> None:
    if seeds > 5 * MOST_STATES:
        raise TooLargeError(
            f"{seeds:,} ways to join the line, past the limit of {5 * MOST_STATES:,}"
        )


def _matrix(entries: Entries, height: int, width: int) -> Any:
    return sparse.csr_array((entries.values, (entries.rows, entries.columns)), (height, width))
