"""Moving a chain from its maximum-likelihood estimate until it queues as the trace does."""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from bmapq.traces.fitter.chain import GapChain
from bmapq.traces.fitter.targets import Targets
from bmapq.traces.fitter.wait_transform import WaitTransforms

_EVALUATIONS = 40
_LIKELIHOOD_WEIGHT = 0.4
_LEAST_WEIGHT = 0.006
_STEP = 3e-5


def tune(chain: GapChain, targets: Targets) -> tuple[GapChain, float, float]:
    """The tuned chain, its sum of squared errors, and its worst error in a mean wait."""
    problem = _Problem(chain.at_unit_rate(), targets)
    shifts = np.zeros(problem.stiffness.size)
    if not np.isfinite(problem.errors(shifts)).all():
        return problem.start, np.inf, np.inf
    found = least_squares(
        problem.errors, shifts, problem.jacobian, max_nfev=_EVALUATIONS, ftol=3e-3, gtol=1e-5
    )
    errors = found.fun[: -shifts.size]
    in_means = errors[: targets.points.size].reshape(targets.points.shape)[:, 0]
    return problem.chain(found.x), float(errors @ errors), float(np.abs(in_means).max())


class _Problem:
    """Least squares in the logarithms of the states' mean gaps and transition probabilities.

    A shift in a parameter is itself an error, weighted by the root of its Fisher information:
    to second order, that is the likelihood lost. Frequent moves, which the data pin down, stay
    put, while the rare ones that open and close a surge are free to follow the waits.
    """

    def __init__(self, start: GapChain, targets: Targets) -> None:
        self.start = start
        self._targets = targets
        self._transforms = WaitTransforms(targets.loads, targets.services, targets.points)
        moves = start.weights[:, None] * start.transitions
        information = np.concatenate([start.weights * start.shapes, moves.ravel()])
        self.stiffness = _LIKELIHOOD_WEIGHT * np.sqrt(information) + _LEAST_WEIGHT
        self._count = targets.points.size + targets.arrival_errors(start).size + information.size
        self._last: tuple[bytes, np.ndarray, np.ndarray] | None = None

    def chain(self, shifts: np.ndarray) -> GapChain:
        states = self.start.shapes.size
        factors = np.exp(np.clip(shifts, -20, 20))
        moves = self.start.transitions * factors[..., states:].reshape(
            *shifts.shape[:-1], states, states
        )
        # A mean can fall to a third of the shortest gap that matters, but no further.
        floor = np.minimum(self._targets.shortest, self.start.means) / 3
        means = floor + (self.start.means - floor) * factors[..., :states]
        moves = moves / moves.sum(-1, keepdims=True)
        return replace(self.start, means=means, transitions=moves).at_unit_rate()

    def errors(self, shifts: np.ndarray) -> np.ndarray:
        chain = self.chain(shifts)
        try:
            waits = self._waits(shifts)[0]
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
        return np.vstack([self._waits(shifts)[1] @ by_rates, by_arrivals, np.diag(self.stiffness)])

    def _waits(self, shifts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The errors in the waits, and their gradients in the chain's rates."""
        if self._last is None or self._last[0] != shifts.tobytes():
            with np.errstate(all="ignore"):
                values, *gradients = self._transforms(self.chain(shifts))
            errors, slopes = self._targets.wait_errors(values)
            by_rates = np.concatenate(gradients, axis=2).reshape(errors.size, -1)
            self._last = shifts.tobytes(), errors.ravel(), slopes.reshape(-1, 1) * by_rates
        return self._last[1:]
