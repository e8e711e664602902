"""What a search found."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from bmapq.model import NoAnswerError
from bmapq.studies.sizing.ranges import Range
from bmapq.studies.sizing.trials import Outcome

HELD_TO_BE_TRIED = ("met", "failed", "unstable", "invalid")


@dataclass(frozen=True)
class Choice:
    """The `answer`, if any, among the outcomes `tried` in the `ranges`.

    `find` is "least", "greatest" or "cheapest". The `runner_up` is the nearest setting that was
    seen to fail or, with no answer, the one that came closest. `close` are the settings that
    would be better than the answer, but are too close to call. `exhaustive` says that every
    better setting was ruled out by a trial of its own.
    """

    find: str
    ranges: Sequence[Range]
    tried: Sequence[Outcome]
    answer: Outcome | None
    runner_up: Outcome | None = None
    close: Sequence[Outcome] = ()
    exhaustive: bool = False
    notes: Sequence[str] = ()
    trade_off: Sequence[Outcome] = ()

    @property
    def simulated(self) -> bool:
        return any(outcome.simulated for outcome in self.tried)

    @property
    def obstacle(self) -> str:
        outcomes = [*filter(None, [self.answer, self.runner_up]), *self.tried]
        return next((o.obstacle for o in outcomes if o.obstacle and o.simulated), "")


def closest(outcomes: Iterable[Outcome]) -> Outcome | None:
    """The first of those that miss the goals by least."""
    misses = [outcome for outcome in outcomes if outcome.status in ("failed", "close")]
    return min(misses, key=lambda outcome: float(f"{outcome.shortfall:.8g}"), default=None)


def require_some_answer(outcomes: Sequence[Outcome]) -> None:
    """A search that was refused throughout has not shown that no setting will do."""
    refused = [outcome for outcome in outcomes if outcome.status == "refused"]
    if refused and not any(outcome.status in ("met", "failed", "close") for outcome in outcomes):
        raise NoAnswerError(why_refused(refused[0]))


def why_refused(outcome: Outcome) -> str:
    return next(iter(outcome.notes("refused")), "the metric is not defined there")
