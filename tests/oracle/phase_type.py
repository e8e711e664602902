"""The representation (alpha, T) of a law. What alpha lacks of 1 is an atom at zero."""

from functools import cache, reduce

import numpy as np
from scipy.linalg import block_diag

NOTHING = (np.zeros(0), np.zeros((0, 0)))


class NotPhaseType(ValueError):
    """The oracle cannot represent this law."""


@cache
def representation(law):
    match getattr(law, "kind", None):
        case "exponential":
            return _erlang(1, law.mean)
        case "erlang":
            return _erlang(law.phases, law.mean)
        case "gamma" if law.shape == int(law.shape):
            return _erlang(int(law.shape), law.mean)
        case "hyperexponential":
            return _either(law.probabilities, [_erlang(1, mean) for mean in law.means])
        case "phase-type":
            return np.array(law.alpha, dtype=float), np.array(law.T, dtype=float)
        case "mixture":
            return _either(law.probabilities, [representation(part) for part in law.laws])
        case "sum":
            return reduce(_then, [representation(part) for part in law.laws])
        case "random-sum":
            return _random_sum(representation(law.law), law.counts, law.repeat)
    raise NotPhaseType(f"{law} is not of phase type")


def _erlang(stages, mean):
    return np.eye(stages)[0], (np.eye(stages, k=1) - np.eye(stages)) * stages / mean


def _either(probabilities, parts):
    alpha = np.concatenate([p * part[0] for p, part in zip(probabilities, parts, strict=True)])
    return alpha, block_diag(*[T for _, T in parts if T.size] or [NOTHING[1]])


def _then(first, second):
    (alpha, T), (beta, S) = first, second
    joined = np.block([[T, np.outer(-T.sum(axis=1), beta)], [np.zeros((len(S), len(T))), S]])
    return np.concatenate([alpha, (1 - alpha.sum()) * beta]), joined


def _random_sum(term, counts, repeat):
    sums = [reduce(_then, [term] * count, NOTHING) for count in range(len(counts))]
    counted = _either(counts, sums)
    if repeat == 0:
        return counted
    alpha, T = term
    again = repeat * alpha / (1 - repeat * (1 - alpha.sum()))
    return _then(counted, (again, T + np.outer(-T.sum(axis=1), again)))
