import json
import math
from dataclasses import replace

import pytest

import bmapq
from bmapq import Exponential, InputError, NoAnswerError
from bmapq.studies import compare


def with_mean(queue, mean):
    return replace(queue, service=Exponential(mean))


def test_exact_differences_are_from_the_first(mm1):
    others = with_mean(mm1, 0.75), with_mean(mm1, 2)
    result = compare(mm1, *others, metrics=["customers.mean", "throughput"])
    frame = result.to_frame()
    assert list(frame["scenario"]) == list("ABCABC")
    expected = [math.nan, 2, math.nan, math.nan, 0, math.nan]
    assert list(frame["difference"]) == pytest.approx(expected, abs=0, nan_ok=True)
    assert (frame["status"][2], result.seed) == ("unstable", None)
    assert "customers.mean is 1 in A, 3 in B (+200%) and unstable in C." in str(result)


@pytest.mark.parametrize("metric", ["wait.mean", "latency.p90", "customers.mean@t=5"])
def test_common_random_numbers_resolve_what_the_separate_intervals_cannot(mm1, metric):
    pair = mm1, with_mean(mm1, 0.503)
    true = compare(*pair, metrics=metric).to_frame()["difference"][1]
    result = compare(*pair, metrics=metric, simulate=True, seed=1, customers=200_000, jobs=1)
    first, second = result.to_frame().itertuples()
    width = second.difference_high - second.difference_low
    assert second.low < first.high and second.difference_low > 0
    assert abs(second.difference - true) < width


def test_what_has_no_exact_answer_is_simulated_in_both(run):
    """Ample servers hold the offered load on average, so its change is the difference."""
    bmapq.save(bmapq.Queue(bmapq.Poisson(2), bmapq.Lognormal(1, 1), servers=20), "a.toml")
    line = "compare a.toml --set service.mean=1.1 -m customers.mean --customers 1e5 --seed 1 -j 1"
    document = json.loads(run(f"{line} --json").stdout)
    found = document["metrics"]["customers.mean"]["B"]
    assert (found["method"], document["seed"]) == ("simulation", 1)
    assert found["difference"] == pytest.approx(0.2, abs=0.004)
    assert found["difference_high"] - found["difference_low"] < (found["high"] - found["low"]) / 5


def test_bad_requests(mm1):
    with pytest.raises(InputError, match="from 2 to"):
        compare(mm1)
    with pytest.raises(NoAnswerError, match="unstable"):
        compare(with_mean(mm1, 2), with_mean(mm1, 3))
