"""Moving a chain from its maximum-likelihood estimate until it queues as the trace does."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from bmapq.traces.fitter.chain import GapChain
from bmapq.traces.fitter.targets import P99, TAIL, Targets
from bmapq.traces.fitter.wait_quantile import log_quantile
from bmapq.traces.fitter.wait_transform import WaitTransforms

_EVALUATIONS = 40
_LIKELIHOOD_WEIGHT = 0.4
_LEAST_WEIGHT = 0.006
_STEP = 3e-5


@dataclass(frozen=True)
class Tuned:
    """A chain, its sum of squared errors, and its errors in the targets' ``logs``."""

    chain: GapChain
    misfit: float
    errors: np.ndarray


def tune(chain: GapChain, targets: Targets, pressure: float = 4.0) -> Tuned:
    """The chain nearby that meets the targets best, under this ``pressure`` on the own load."""
    problem = _Problem(chain.at_unit_rate(), targets, pressure)
    shifts = np.zeros(problem.stiffness.size)
    if not np.isfinite(problem.errors(shifts)).all():
        return Tuned(problem.start, np.inf, np.full(targets.logs.shape, np.inf))
    found = least_squares(
        problem.errors, shifts, problem.jacobian, max_nfev=_EVALUATIONS, ftol=3e-3, gtol=1e-5
    )
    chain, errors = problem.chain(found.x), problem.log_errors(found.x)
    misfit = (targets.weighted(errors, 0.0)[0] ** 2).sum() + (
        targets.arrival_errors(chain) ** 2
    ).sum()
    return Tuned(chain, float(misfit), errors)


class _Problem:
    """Least squares in the logarithms of the states' mean gaps and transition probabilities.

    A shift in a parameter is itself an error, weighted by the root of its Fisher information:
    to second order, that is the likelihood lost. Frequent moves, which the data pin down, stay
    put, while the rare ones that open and close a surge are free to follow the waits.
    """

    def __init__(self, start: GapChain, targets: Targets, pressure: float) -> None:
        self.start = start
        self._pressure = pressure
        self._targets = targets
        self._transforms = WaitTransforms(targets.loads, targets.services)
        self._quantiles = targets.logs[:, P99]
        self._possible = np.nonzero(start.transitions)
        moves = (start.weights[:, None] * start.transitions)[self._possible]
        information = np.concatenate([start.weights * start.shapes, moves]).clip(0)
        self.stiffness = _LIKELIHOOD_WEIGHT * np.sqrt(information) + _LEAST_WEIGHT
        self._count = targets.logs.size + targets.arrival_errors(start).size + information.size
        self._last: tuple[bytes, np.ndarray, np.ndarray] | None = None

    def chain(self, shifts: np.ndarray) -> GapChain:
        states = self.start.shapes.size
        factors = np.exp(np.clip(shifts, -20, 20))
        moves = np.zeros((*shifts.shape[:-1], states, states))
        rows, columns = self._possible
        moves[..., rows, columns] = self.start.transitions[rows, columns] * factors[..., states:]
        # A mean can fall to a third of the shortest gap that matters, but no further.
        floor = np.minimum(self._targets.shortest, self.start.means) / 3
        means = floor + (self.start.means - floor) * factors[..., :states]
        moves = moves / moves.sum(-1, keepdims=True)
        return replace(self.start, means=means, transitions=moves).at_unit_rate()

    def errors(self, shifts: np.ndarray) -> np.ndarray:
        chain = self.chain(shifts)
        try:
            waits = self._targets.weighted(self.log_errors(shifts), self._pressure)[0].ravel()
        except np.linalg.LinAlgError:
            return np.full(self._count, np.inf)  # the optimizer then takes a shorter step
        return np.concatenate([waits, self._targets.arrival_errors(chain), self.stiffness * shifts])

    def jacobian(self, shifts: np.ndarray) -> np.ndarray:
        steps = _STEP * np.eye(shifts.size)
        up, down = self.chain(shifts + steps), self.chain(shifts - steps)
        # The waits magnify any error that changes the arrival rate, so these are central.
        rise = np.concatenate(up.epoch_matrices(), 1) - np.concatenate(down.epoch_matrices(), 1)
        by_rates = rise.reshape(shifts.size, -1).T / (2 * _STEP)
        here = self._targets.arrival_errors(self.chain(shifts))
        by_arrivals = (self._targets.arrival_errors(up) - here).T / _STEP
        errors, gradients = self._waits(shifts)
        slopes = self._targets.weighted(errors, self._pressure)[1][..., None] * gradients
        by_waits = slopes.reshape(errors.size, -1) @ by_rates
        return np.vstack([by_waits, by_arrivals, np.diag(self.stiffness)])

    def log_errors(self, shifts: np.ndarray) -> np.ndarray:
        return self._waits(shifts)[0]

    def _waits(self, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The errors [load, statistic] in the logarithms, and their gradients in the rates."""
        if self._last is None or self._last[0] != shifts.tobytes():
            with np.errstate(all="ignore"):
                logs, gradients = self._statistics(self.chain(shifts))
            if not (np.isfinite(logs).all() and np.isfinite(gradients).all()):
                raise np.linalg.LinAlgError("the wait's transform has lost its digits")
            self._quantiles = logs[:, P99]
            usable = self._targets.usable
            errors = (logs - self._targets.logs) * usable
            self._last = shifts.tobytes(), errors, gradients * usable[..., None]
        return self._last[1:]

    def _statistics(self, chain: GapChain) -> tuple[np.ndarray, np.ndarray]:
        transforms, points, floors = self._transforms, self._targets.points, self._targets.floors
        transforms.solve(chain)
        values = transforms.values(points)
        values = np.where(points > 0, 1 - values, values).clip(0) + floors[:, :P99]
        slopes = transforms.gradients(points).real * (-np.sign(points) / values)[..., None]
        tail, tail_slopes = log_quantile(transforms, TAIL, self._quantiles, floors[:, P99])
        return np.c_[np.log(values), tail], np.concatenate([slopes, tail_slopes[:, None]], axis=1)
