"""`size`: the least, the greatest or the cheapest setting that meets goals."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from bmapq.jobs import worker_count
from bmapq.model import InputError, Metric, Queue, checks
from bmapq.progress import showing, task
from bmapq.studies.points.keys import path_of, require_distinct
from bmapq.studies.points.template import Source, Template, scenario_of
from bmapq.studies.points.values import Setting, one_value_each
from bmapq.studies.reporting.notation import Notation
from bmapq.studies.sizing.cheapest import search_cheapest
from bmapq.studies.sizing.choice import Choice
from bmapq.studies.sizing.confirmation import confirmed
from bmapq.studies.sizing.goals import parse_goals
from bmapq.studies.sizing.headroom import headroom_of
from bmapq.studies.sizing.one_key import search_one_key
from bmapq.studies.sizing.ranges import Range, parse_ranges
from bmapq.studies.sizing.result import Sizing
from bmapq.studies.sizing.trade_off import neighbourhood
from bmapq.studies.sizing.trials import Question, Simulation, Trials

SECONDS_FOR_A_TRIAL = 3.0


def size(
    queue: Source,
    vary: str | Sequence[str] | Mapping[str, Any],
    until: str | Sequence[str],
    *,
    minimize: str | None = None,
    between: tuple[float | str, float | str] | None = None,
    find: str | None = None,
    given: Mapping[str, Setting] | None = None,
    simulate: bool | None = None,
    confirm: bool = True,
    seed: int | None = None,
    customers: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Sizing:
    """Search keys of a scenario for the setting that meets every goal.

    Parameters
    ----------
    queue : Queue, Scenario, path or bundled name
        The model to size.
    vary : str, sequence of str, or mapping
        A key of the scenario file, such as "servers.count", or several. A mapping gives each key
        a range, as a tuple (low, high), or a list of values to choose from, or None.
    until : str or sequence of str
        Goals such as "latency.p99<500ms". No metric is assumed to be monotone.
    minimize : str, optional
        The metric to make as small as the goals allow. With several keys it is "cost" by default.
    between : (low, high), optional
        The range of a single key. By default the queue suggests one.
    find : {"least", "greatest"}, optional
        Which value of a single key is sought. By default the least, unless the range starts by
        meeting the goals and does not end so.
    given : mapping, optional
        Other keys to set first.
    simulate : bool, optional
        By default the search simulates only where there is no exact answer. True simulates
        throughout, and False nowhere.
    confirm : bool
        Validate an exact answer by simulation, and its neighbour that fails.
    seed, customers : int, optional
        The seed of every simulation, and its length. By default a run lasts until it decides.
    jobs, scheduler : optional
        How many cores to use, or the address of a Dask cluster.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    Sizing
        Its `value` is None if no setting was found.

    Examples
    --------
    >>> import bmapq
    >>> queue = bmapq.Queue(bmapq.Poisson(1.0), bmapq.Exponential(0.5))
    >>> bmapq.size(queue, "buffer.capacity", "loss_probability<1%", confirm=False).value
    6
    """
    scenario, ranges, goals = scenario_of(queue), parse_ranges(vary, between), parse_goals(until)
    settings, keys = one_value_each(given), [each.key for each in ranges]
    require_distinct([*keys, *settings])
    worker_count(jobs)
    question = Question(Template(scenario.queue), settings, goals)
    if simulate is None:
        question = replace(question, most_seconds=SECONDS_FOR_A_TRIAL)
    base = question.queue({}) if question.is_valid({}) else scenario.queue
    question = replace(question, objective=_objective(minimize, find, ranges, base))
    question.template.announce_additions([*keys, *settings])
    typed = [*settings.values(), *(goal.bound for goal in goals), *(r.high for r in ranges)]
    notation = Notation.of(scenario.queue, typed)
    seed = secrets.randbits(32) if seed is None else seed
    how = Simulation(seed, customers, always=bool(simulate), jobs=jobs, scheduler=scheduler)
    simulation = None if simulate is False else how

    with showing(progress):
        with task("searching") as bar:
            trials = Trials(question, simulation, bar)
            if question.objective:
                choice = search_cheapest(trials, base, ranges, notation.units)
            else:
                choice = search_one_key(trials, base, ranges[0], find, notation)
        headroom = _headroom(question, choice, simulation)
        confirming = confirm and choice.answer is not None and not choice.answer.simulated
        if confirming:
            choice = _confirmed(question, choice, how)
    return Sizing.of(
        choice,
        question,
        keys=keys,
        headroom=headroom,
        seed=seed if confirming or choice.simulated else None,
        confirmed=confirming,
        scenario=scenario,
        notation=notation,
        neighbourhood=partial(neighbourhood, question, choice, simulation),
    )


def _objective(
    minimize: str | None, find: str | None, ranges: Sequence[Range], queue: Queue
) -> str | None:
    if minimize is None and len(ranges) == 1:
        if find is not None:
            checks.one_of("find", find, ("least", "greatest"))
        if any(isinstance(value, str) for value in ranges[0].listed):
            raise InputError("words have no order; name a metric to minimize", ranges[0].key)
        return None
    if find is not None:
        raise InputError("least and greatest go with one key, and with nothing to minimize", "find")
    objective = "cost" if minimize is None else minimize
    if Metric.parse(objective).quantity == "cost" and queue.cost is None:
        raise InputError(
            "the scenario has no prices; add a [cost] table, set some (as in cost.busy=1), or "
            "name another metric, such as active_servers.mean",
            "minimize",
        )
    return objective


def _headroom(question: Question, choice: Choice, simulation: Simulation | None) -> float | None:
    """None where it would say nothing: a continuous key is sized to leave no room at all."""
    answer, first = choice.answer, choice.ranges[0]
    traffic_varies = any(path_of(each.key)[0] == "arrivals" for each in choice.ranges)
    if not answer or traffic_varies or not (question.objective or first.whole or first.listed):
        return None
    with task("trying more traffic", 6) as bar:
        how = simulation if answer.simulated else None
        return headroom_of(Trials(replace(question, objective=None), how, bar), answer.settings)


def _confirmed(question: Question, choice: Choice, how: Simulation) -> Choice:
    options: dict[str, Any] = {"seed": how.seed, "jobs": how.jobs, "scheduler": how.scheduler}
    with task("confirming by simulation"):
        answer, runner_up = (
            each and confirmed(question.queue(each.settings), each, how.customers, **options)
            for each in (choice.answer, choice.runner_up)
        )
    return replace(choice, answer=answer, runner_up=runner_up)
