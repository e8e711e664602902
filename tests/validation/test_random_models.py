import numpy as np

from bmapq.files import dumps, loads
from bmapq.model import ARRIVAL_KINDS, LAW_KINDS
from bmapq.validation import validate_all
from bmapq.validation.random_models import random_queue, random_scenario
from bmapq.validation.random_models.pools import PoolDraw
from bmapq.validation.reports.words import describe


def test_the_draws_cover_every_feature_and_survive_saving():
    queues = [random_queue(np.random.default_rng(seed)) for seed in range(150)]
    queues += [random_queue(np.random.default_rng(seed), PoolDraw) for seed in range(60)]
    everything = repr(queues)
    for kind in (*LAW_KINDS.values(), *ARRIVAL_KINDS.values()):
        assert f"{kind.__name__}(" in everything
    for rule in ("'partial'", "'complete'", "'multiple-vacations'", "'single-vacation'"):
        assert rule in everything
    for rule in ("'finish'", "'cancel'", "'bound'", "steady=True", "minimum=2", "factor=0.0"):
        assert rule in everything
    for part in ("arrival_levels", "service_levels", "setup", "vacations", "patience", "schedule"):
        assert 10 < sum(bool(getattr(queue, part)) for queue in queues) < 140
    assert any(queue.load > 1 for queue in queues)
    for queue in queues:
        assert loads(dumps(queue)).queue == queue
        assert ("Set-up" in dict(describe(queue))) == (queue.setup is not None)


def test_a_few_random_models_agree():
    scenarios = [random_scenario(1, index) for index in range(4)]
    assert scenarios[0] == random_scenario(1, 0) != scenarios[1]
    assert scenarios[2].queue.pool_features
    suite = validate_all(scenarios, distributions=["customers"], seed=1, budget=5_000_000, jobs=1)
    assert not any(report.refusal for report in suite.reports)
    assert suite.verdict != "disagree", suite.reports
    verdicts = suite.to_frame().verdict
    assert len(verdicts) > 40
    assert (verdicts == "inconclusive").mean() <= 0.1, suite.reports
