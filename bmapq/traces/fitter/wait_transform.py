"""The transform of a chain's waiting time at many loads at once, with its gradient.

The tuner needs derivatives with respect to every rate, which the general solver does not give.
This is the plain BMAP/G/1 queue of Lucantoni ("New results on the single server queue with a
batch Markovian arrival process") in the eigenbasis of Q = D0 + sum of Dk G^k, where Newton's
equation for Q splits into one small system a column. It is accurate to a few digits and only
steers the search: no figure that a user sees comes from here.
"""

from dataclasses import dataclass

import numpy as np

from bmapq.traces.fitter.chain import GapChain

# This share of batches takes no time to serve, which keeps Q diagonalizable when an Erlang
# branch is far quicker than a service.
_INSTANT = 1e-4
_TOLERANCE = 1e-7
_COLD_STEPS, _WARM_STEPS = 50, 8

_Process = tuple[np.ndarray, np.ndarray, np.ndarray]  # D0, D1 + D2 + ..., batch sizes by phase


@dataclass(frozen=True)
class _Linearization:
    """Q's eigensystem and Newton's equation there. The first axis is the load."""

    roots: np.ndarray
    vectors: np.ndarray
    inverse: np.ndarray
    batch: np.ndarray  # [phase, j]: the transform of a batch's service at minus root j
    systems: np.ndarray  # [j]: the matrix for column j of inverse @ dQ @ vectors
    residual: np.ndarray  # (D[G] - Q) @ vectors


class WaitTransforms:
    """E exp(-sW) at each of the loads, for the chain last given to `solve`.

    The workload has the transform v = s y (sI + D(h(s)))^-1, where h is the service time's,
    y = (1 - load) g and gQ = 0. A customer also waits for those ahead in its batch:
    E exp(-sW) = v c, where c = sum of Dk 1 (1 + h + ... + h^(k-1)).

    A negative point -a asks instead for the cold starts per customer under an exponential
    keep-alive of rate a, which is the same formula with h = 0: a y (aI - D0)^-1 (-D0) 1.

    ``services`` holds values of mean 1 and their probabilities. The last Q is remembered, to
    start from it for the next chain.
    """

    def __init__(self, loads: np.ndarray, services: tuple[np.ndarray, np.ndarray]) -> None:
        values, self._shares = services
        self._loads = loads
        self._each = np.arange(loads.size)
        self._services = loads[:, None] * values / (1 - _INSTANT)
        self._start: np.ndarray | None = None

    def solve(self, chain: GapChain) -> None:
        """Find Q and y at each load. Raises LinAlgError if Q cannot be found."""
        self._process = (*chain.epoch_matrices(), chain.sizes[chain.state_of_phase])
        self._at = self._linearize(self._find_generator(self._process), self._each, self._process)
        self._zero = np.abs(self._at.roots).argmin(1)
        null = self._at.inverse[self._each, self._zero]
        self._scale = (1 - self._loads) / null.sum(1)
        self._empty = (self._scale[:, None] * null).real

    def values(self, points: np.ndarray) -> np.ndarray:
        """The transform at ``points[load, point]``, which may be complex."""
        system, _, ahead = self._system(points)
        right = np.linalg.solve(system, (ahead * self._process[1].sum(1))[..., None])[..., 0]
        return points * np.einsum("la,lpa->lp", self._empty, right)

    def gradients(self, points: np.ndarray) -> np.ndarray:
        """[load, point, rate]: the slopes in the entries of D0, then of D1 + D2 + ..."""
        at, each, zero, s = self._at, self._each, self._zero, points[..., None]
        system, batch, ahead = self._system(points)
        kernel = np.linalg.inv(system)
        left = s * np.einsum("la,lpab->lpb", self._empty, kernel)
        right = np.einsum("lpab,lpb->lpa", kernel, ahead * self._process[1].sum(1))

        # dg Q = -g dQ, and g dQ is row `zero` of the solutions of Newton's systems.
        picks = np.eye(left.shape[-1])[zero][:, None, :, None]
        rows = np.linalg.solve(at.systems.swapaxes(-1, -2), picks)[..., 0].swapaxes(1, 2)
        roots = at.roots.copy()
        roots[each, zero] = 1.0
        weights = -s * (right @ at.inverse.swapaxes(1, 2)) * (self._scale[:, None] / roots)[:, None]
        weights[each, :, zero] = 0.0
        spread = weights[..., None] * at.vectors.swapaxes(1, 2)[:, None]
        direct = left[..., None] * right[..., None, :]
        by_silent = rows[:, None] @ spread - direct
        by_arriving = (rows * at.batch)[:, None] @ spread - batch[..., None] * direct
        # Let D0's diagonal follow the other rates, so that the rows still sum to zero.
        diagonal = np.diagonal(by_silent, axis1=-2, axis2=-1)[..., None]
        both = by_silent - diagonal, by_arriving + (left * ahead)[..., None] - diagonal
        return np.concatenate(both, axis=2).reshape(*points.shape, -1)

    def _system(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """sI + D(h(s)); and by phase, the transforms of a batch's work and of the work ahead."""
        silent, arriving, sizes = self._process
        is_wait = points.real > 0
        h = self._service_transform(points * is_wait, self._each)[0] * is_wait
        powers = h[..., None] ** np.arange(sizes.shape[1] + 1)
        batch = _INSTANT * is_wait[..., None] + (1 - _INSTANT) * powers[..., 1:] @ sizes.T
        ahead = np.cumsum(powers[..., :-1], axis=-1) @ sizes.T
        shift = points[..., None, None] * np.eye(len(silent))
        return shift + silent + batch[..., None] * arriving, batch, ahead

    def _service_transform(self, s: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """h(s) and -h'(s), for a row of arguments at each of the loads picked."""
        times = self._services[which, None, :]
        terms = self._shares * np.exp(-s[..., None] * times)
        return terms.sum(-1), (terms * times).sum(-1)

    def _find_generator(self, process: _Process) -> np.ndarray:
        """Q at each load by Newton's method: from the last Q, or else from below, as is safe."""
        silent, arriving, _ = process
        rates = -np.diag(silent)[:, None]  # Q is kept relative to these, row by row
        below = (silent + _INSTANT * arriving) / rates
        relative = np.tile(below, (self._loads.size, 1, 1))
        pending = np.arange(self._loads.size)
        if self._start is not None:
            relative[:] = self._start
            pending = self._iterate(relative, pending, process, _WARM_STEPS)
            relative[pending] = below
        if self._iterate(relative, pending, process, _COLD_STEPS).size:
            raise np.linalg.LinAlgError("Newton's method did not find the matrix Q")
        self._start = relative
        return relative * rates

    def _iterate(
        self, relative: np.ndarray, which: np.ndarray, process: _Process, steps: int
    ) -> np.ndarray:
        """Improve Q in place at the loads picked. Returns those at which it was not found."""
        rates = -np.diag(process[0])[:, None]
        active, found = which, np.zeros(self._loads.size, dtype=bool)
        for _ in range(steps):
            if not active.size:
                break
            at = self._linearize(relative[active] * rates, active, process)
            columns = np.linalg.solve(at.systems, at.residual.swapaxes(1, 2)[..., None])
            step = (at.vectors @ columns[..., 0].swapaxes(1, 2) @ at.inverse).real / rates
            relative[active] += step
            size = np.abs(step).max(axis=(1, 2))
            is_generator = np.abs(relative[active].sum(2)).max(1) < 1e-6
            is_least = at.roots.real.max(1) < 1e-7
            found[active] = (size <= _TOLERANCE) & is_generator & is_least
            active = active[(size > _TOLERANCE) & (size < 10)]
        return which[~found[which]]

    def _linearize(
        self, generator: np.ndarray, which: np.ndarray, process: _Process
    ) -> _Linearization:
        silent, arriving, sizes = process
        roots, vectors = (part.astype(complex) for part in np.linalg.eig(generator))
        z, slope = self._service_transform(-roots, which)
        counts = np.arange(1, sizes.shape[1] + 1)
        powers = z[:, None, :] ** (counts[:, None] - 1)
        batch = _INSTANT + (1 - _INSTANT) * (sizes @ powers) * z[:, None]
        derivative = (1 - _INSTANT) * ((sizes * counts) @ powers) * slope[:, None]
        moved = arriving @ vectors
        apart = (roots[:, None, :] - roots[:, :, None])[:, :, None, :]
        close = np.abs(apart) < 1e-8
        rise = batch[:, None] - batch.swapaxes(1, 2)[..., None]
        divided = np.where(close, derivative[:, None], rise / np.where(close, 1.0, apart))
        systems = vectors[:, None] - moved[:, None] * divided
        residual = silent @ vectors + batch * moved - vectors * roots[:, None]
        return _Linearization(roots, vectors, np.linalg.inv(vectors), batch, systems, residual)
