"""The family of fitted models: a hidden Markov chain of Erlang gaps."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaincc


@dataclass(frozen=True)
class GapChain:
    """A Markov chain that moves once a batch and whose state gives the next gap and batch.

    In state i the gap is Erlang with ``shapes[i]`` phases and mean ``means[i]``, and ends with a
    batch of k with probability ``sizes[i, k - 1]``. ``means`` and ``transitions`` may carry
    leading axes: a stack of chains.
    """

    shapes: np.ndarray
    means: np.ndarray
    transitions: np.ndarray
    sizes: np.ndarray

    @property
    def phases(self) -> int:
        return int(self.shapes.sum())

    @cached_property
    def state_of_phase(self) -> np.ndarray:
        return np.repeat(np.arange(self.shapes.size), self.shapes)

    @cached_property
    def weights(self) -> np.ndarray:
        """The stationary law p of the states, from p (I - P + 11') = 1'."""
        system = np.eye(self.shapes.size) - self.transitions + 1.0
        ones = np.ones((*system.shape[:-1], 1))
        return np.linalg.solve(system.swapaxes(-1, -2), ones)[..., 0]

    def size_moment(self, order: int) -> np.ndarray:
        return self.sizes @ np.arange(1.0, self.sizes.shape[1] + 1) ** order

    def at_unit_rate(self) -> "GapChain":
        """The same chain on a clock that makes the customers' rate 1."""
        gap = (self.weights * self.means).sum(-1) / (self.weights @ self.size_moment(1))
        return replace(self, means=self.means / gap[..., None])

    def epoch_matrices(self) -> tuple[np.ndarray, np.ndarray]:
        """D0, and D1 + D2 + ...: the rates of phase changes without and with a batch."""
        rates = self.shapes / self.means
        phase_rates = rates[..., self.state_of_phase]
        last = np.cumsum(self.shapes) - 1
        first = last - self.shapes + 1
        steps = np.eye(self.phases, k=1)
        steps[last] = 0.0
        silent = phase_rates[..., None] * (steps - np.eye(self.phases))
        arriving = np.zeros_like(silent)
        arriving[..., last[:, None], first] = rates[..., None] * self.transitions
        return silent, arriving

    def matrices(self) -> np.ndarray:
        """D0, D1, ... of one chain."""
        silent, arriving = self.epoch_matrices()
        by_size = self.sizes[self.state_of_phase].T[:, :, None] * arriving
        return np.concatenate([silent[None], by_size])

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        """The times of about this many arrivals."""
        from bmapq.traces.kernels import walk

        batches = int(count / (self.weights @ self.size_moment(1))) + 1
        states = walk(
            self.transitions.cumsum(1), random.random(batches), int(self.weights.argmax())
        )
        gaps = random.standard_gamma(self.shapes[states]) * (self.means / self.shapes)[states]
        sizes = np.ones(batches, dtype=np.int64)
        for state, shares in enumerate(self.sizes if self.sizes.shape[1] > 1 else ()):
            here = states == state
            sizes[here] += random.choice(shares.size, here.sum(), p=shares / shares.sum())
        return np.repeat(gaps.cumsum(), sizes)

    def gap_tail(self, gaps: np.ndarray) -> np.ndarray:
        """P(gap > x) for each x."""
        by_state = gammaincc(self.shapes, gaps[:, None] * (self.shapes / self.means)[..., None, :])
        return (by_state * self.weights[..., None, :]).sum(-1)

    def dispersion(self, doublings: int) -> np.ndarray:
        """Var(S_n) / n for n = 1, 2, 4, ..., where S_n sums gap - size over n batches.

        With c the states' centred means of gap - size, Var(S_n) = n Var(S_1) + 2 (p c) B_n c
        for B_n = sum of (n - k) P^k over 0 < k < n, which doubles with A_n = P + ... + P^n as
        B_2n = B_n + n A_n + P^n B_n.
        """
        size = self.size_moment(1)
        centred = self.means - size
        centred = centred - (self.weights * centred).sum(-1, keepdims=True)
        within = self.means**2 / self.shapes + self.size_moment(2) - size**2
        single = (self.weights * (within + centred**2)).sum(-1)
        power = self.transitions
        plain = power @ centred[..., None]
        tapered = np.zeros_like(plain)
        values = []
        for n in 2.0 ** np.arange(doublings):
            values.append(single + 2 * (self.weights * centred * tapered[..., 0]).sum(-1) / n)
            tapered = tapered + n * plain + power @ tapered
            plain = plain + power @ plain
            power = power @ power
        return np.stack(values, axis=-1)
