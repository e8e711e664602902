"""Variates drawn ahead, each law from its own generator, side by side in one array."""

import numpy as np

from bmapq.simulation.engines.compiled.tables import CURSOR
from bmapq.simulation.engines.sampling import Sampler

LARGEST_BLOCK = 2**15
ALL_BLOCKS = 2**19  # variates, shared out when there are many laws


class Buffers:
    """A buffer for each sampler. One step of an event loop may take `reserves[i]` from buffer i.

    Blocks start small and grow, and shrink again near the end, so that few are drawn in vain.
    """

    spare_blocks = 0

    def __init__(
        self, samplers: list[Sampler | None], states: np.ndarray, reserves: list[int]
    ) -> None:
        self.samplers, self.states, self.reserves = samplers, states, reserves
        self.block = self._block_size()
        sizes = [
            (1 + self.spare_blocks) * self.block + reserve if drawer else 0
            for drawer, reserve in zip(samplers, reserves, strict=True)
        ]
        self.starts = np.cumsum([0, *sizes]).tolist()
        self.variates = np.empty(self.starts[-1])
        self.cursors = np.zeros(len(samplers), CURSOR)
        self.next, self.low = self.cursors["next"], self.cursors["low"]
        self.next[:] = self.low[:] = self.filled = self.starts[:-1]
        self.marks = np.array(self.filled)
        self.amounts = [64] * len(samplers)
        for buffer, drawer in enumerate(samplers):
            if drawer:
                self._top_up(buffer, drawer, self.block)

    def __setstate__(self, state: dict) -> None:
        """A pickle turns views into copies."""
        self.__dict__ = state
        self.next, self.low = self.cursors["next"], self.cursors["low"]

    def refill(self, wanted: int) -> None:
        """Top up the buffers that are nearly used, by little over `wanted` at most."""
        for buffer in (self.next > self.marks).nonzero()[0].tolist():
            if drawer := self.samplers[buffer]:
                self._top_up(buffer, drawer, wanted + 64)

    def _block_size(self) -> int:
        return min(LARGEST_BLOCK, max(256, ALL_BLOCKS // len(self.samplers)))

    def _top_up(self, buffer: int, drawer: Sampler, wanted: int) -> None:
        start, reserve = self.starts[buffer], self.reserves[buffer]
        unused = self.variates[self.next[buffer] : self.filled[buffer]]
        self.variates[start : start + len(unused)] = unused
        self.filled[buffer] = self._draw(buffer, drawer, start + len(unused), wanted)
        low = self.filled[buffer] - reserve
        self.next[buffer], self.low[buffer] = start, low
        self.marks[buffer] = low - (low - start) // 8

    def _draw(self, buffer: int, drawer: Sampler, first: int, wanted: int) -> int:
        """Draw into the buffer from `first` on, and give the end."""
        amount = min(self._next_amount(buffer, drawer), wanted)
        end = max(self.starts[buffer] + amount + self.reserves[buffer], first + 1)
        drawer.fill(self.states[buffer], self.variates[first:end])
        return end

    def _next_amount(self, buffer: int, drawer: Sampler) -> int:
        self.amounts[buffer] = min(8 * self.amounts[buffer], self.block, drawer.largest_block)
        return self.amounts[buffer]


class CommonBuffers(Buffers):
    """Buffers whose blocks have the same sizes whatever the run.

    The draws from a mixture or a sum depend on how they are cut into blocks. Fixed cuts give two
    scenarios with one seed the same draws.
    """

    spare_blocks = 1

    def _block_size(self) -> int:
        many = len(self.samplers) * LARGEST_BLOCK > 2 * ALL_BLOCKS
        return super()._block_size() if many else LARGEST_BLOCK

    def _draw(self, buffer: int, drawer: Sampler, first: int, wanted: int) -> int:
        end = first
        while end == first or end <= self.starts[buffer] + self.reserves[buffer]:
            block = self.variates[end : end + self._next_amount(buffer, drawer)]
            drawer.fill(self.states[buffer], block)
            end += len(block)
        return end
