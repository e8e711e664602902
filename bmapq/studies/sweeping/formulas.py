"""A user's own formulas, tried at every point of a sweep."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bmapq.model import InputError, Metric, NoAnswerError
from bmapq.studies.points.cells import Cell, Cells, metric_names
from bmapq.studies.points.template import Template
from bmapq.studies.sweeping.checkpoint import Point
from bmapq.validation.verdicts.claims import Claim, against_exact, against_interval, claims_of
from bmapq.validation.verdicts.rule import FALSE_ALARM, Target, tolerance


@dataclass(frozen=True)
class Judgement:
    expected: float
    verdict: str


Judgements = dict[tuple[Point, str], Judgement]


class Formulas:
    """The formulas run in this process, and only at the points that have an answer to compare.

    So they need not be picklable, nor defined where the queue is unstable.
    """

    def __init__(
        self, expected: Any, template: Template, keys: Sequence[str], points: Sequence[Point]
    ) -> None:
        self.expected, self.template, self.keys = expected, template, keys
        named = expected if isinstance(expected, Mapping) else self._first_claims(points)
        self.metrics = metric_names(named)
        # By Bonferroni's inequality, a correct formula is then as seldom accused as in `validate`.
        self.confidence = 1 - FALSE_ALARM / (len(points) * len(self.metrics))

    def judge(self, finished: Mapping[Point, Cells]) -> Judgements:
        judgements = {}
        for point, cells in finished.items():
            if wanted := [name for name in self.metrics if cells[name].answered]:
                claims = self._claims(point, wanted)
                for name in filter(claims.__contains__, wanted):
                    verdict = _verdict(Metric.parse(name), claims[name], cells[name])
                    judgements[point, name] = Judgement(claims[name].value, verdict)
        return judgements

    def _claims(self, point: Point, wanted: Sequence[str]) -> Mapping[str, Any]:
        settings, expected = dict(zip(self.keys, point, strict=True)), self.expected
        if isinstance(expected, Mapping):
            expected = {name: expected[name] for name in wanted}
        try:
            return claims_of(expected, self.template.queue(settings))
        except InputError as error:
            place = ", ".join(f"{key} = {value}" for key, value in settings.items())
            raise InputError(f"{error.problem} (at {place})", error.key) from error

    def _first_claims(self, points: Sequence[Point]) -> Mapping[str, Any]:
        """A function tells its metrics only when it is called, if possible on a stable queue."""
        valid = []
        for point in points:
            try:
                queue = self.template.queue(dict(zip(self.keys, point, strict=True)))
                valid.append(point)
                queue.require_steady_state()
            except (InputError, NoAnswerError):
                continue
            return self._claims(point, ())
        return self._claims(valid[0], ())


def _verdict(metric: Metric, claim: Claim, cell: Cell) -> str:
    if not cell.simulated:
        return against_exact(metric, claim, cell.value, cell.error)
    if cell.status == "doubtful" or math.isnan(cell.value):
        return "inconclusive"
    if not against_interval(metric, claim, cell.strict_low, cell.strict_high):
        return "disagree"
    # As in `validate`, agreement has to rule out an error that would matter.
    reach = max(cell.strict_high - claim.value, claim.value - cell.strict_low)
    return "agree" if reach <= tolerance(metric, Target(claim.value)) else "inconclusive"
