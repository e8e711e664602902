"""The tail P(X > x) of any law of the model."""

from collections.abc import Callable

import numpy as np

from bmapq.analytic.markov.distributions import Duration
from bmapq.model import Law, Mixture, NoAnswerError
from bmapq.model.laws.discrete import AtomicLaw
from bmapq.model.laws.measured import DensityLaw
from bmapq.model.laws.phase_type import PhaseTypeLaw

Tail = Callable[[np.ndarray], np.ndarray]

INVERSION_ERROR = 1e-9
_WORST_INVERSION = 1e-6


def survival(law: Law | None) -> tuple[Tail, float]:
    """The tail as a function of a vector, and its error if it needs inversion. None never ends."""
    if law is None:
        return np.ones_like, 0.0
    if isinstance(law, AtomicLaw):
        times, masses = law.atoms
        beyond = np.append(masses[::-1].cumsum()[::-1], 0.0)
        return lambda x: beyond[times.searchsorted(x, "right")], 0.0
    if isinstance(law, DensityLaw):
        return lambda x: _inside_support(law, x), 0.0
    if isinstance(law, PhaseTypeLaw):
        return lambda x: _phase_type_tail(law, x), 0.0
    if isinstance(law, Mixture):
        tails, errors = zip(*map(survival, law.laws), strict=True)
        return lambda x: np.dot(law.probabilities, [tail(x) for tail in tails]), max(errors)
    return _inverted(law), INVERSION_ERROR


def _inside_support(law: DensityLaw, x: np.ndarray) -> np.ndarray:
    (low, high), tails = law._support, np.zeros(len(x))
    inside = (low < x) & (x < high)
    with np.errstate(over="ignore"):
        tails[x <= low], tails[inside] = 1.0, law._survival(x[inside])
    return tails


def _phase_type_tail(law: PhaseTypeLaw, x: np.ndarray) -> np.ndarray:
    """alpha exp(T x) e: Taylor's series for a fraction of a short step, squaring for the rest."""
    from scipy.linalg import expm

    alpha, generator = law.representation
    step = 0.25 / -generator.diagonal().min()
    steps, fraction = np.divmod(x / step, 1.0)
    rows = term = np.tile(alpha, (len(x), 1))
    for power in range(1, 16):
        term = (term @ generator) * (fraction * step / power)[:, None]
        rows = rows + term
    leap = expm(generator * step)
    while steps.any():
        steps, odd = np.divmod(steps, 2)
        rows, leap = np.where(odd[:, None] > 0, rows @ leap, rows), leap @ leap
    return np.maximum(rows.sum(axis=1), 0)


def _inverted(law: Law) -> Tail:
    from bmapq.analytic.inversion import Inverse

    inverse = Inverse(
        lambda s: law.complement(s) / s,
        breakpoints=law.breakpoints,
        tolerance=INVERSION_ERROR / 10,
        drops=law.point_masses,
    )

    def tail(x: np.ndarray) -> np.ndarray:
        values, errors = inverse(x)
        if errors.max(initial=0) > _WORST_INVERSION:
            raise NoAnswerError(
                f"the distribution of this {law.kind} law has too many kinks to find"
            )
        return np.where(x < law.longest, np.clip(values, 0, 1), 0.0)

    return tail


class LawDuration(Duration):
    """A law of the model, as the distribution of a metric."""

    def __init__(self, name: str, law: Law) -> None:
        super().__init__(name)
        self._law, self._atom, (self._survival, self._error) = law, law.mass_at_zero, survival(law)

    def _is_finite(self, order: int) -> bool:
        return order < self._law.tail_index

    def _moment(self, order: int) -> float:
        return self._law.moment(order)

    def _transform(self, s: np.ndarray) -> np.ndarray:
        return self._law.transform(s)

    def _tail(self, x: float) -> tuple[float, float]:
        return float(self._survival(np.array([x]))[0]), self._error
