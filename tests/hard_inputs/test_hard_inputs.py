import pytest

import bmapq
from tests.hard_inputs import bounded, unbounded
from tests.hard_inputs.cases import CASES, DIGITS, PAST_THE_LIMITS, loaded, relative_error
from tests.references import reference_files


@pytest.mark.parametrize("name", CASES)
def test_eight_digits(name):
    queue, exact_values = CASES[name]
    solution = bmapq.solve(queue)
    wrong = {
        metric: (solution[metric], exact)
        for metric, exact in exact_values(queue).items()
        if not relative_error(solution[metric], exact) <= DIGITS
    }
    assert not wrong


@pytest.mark.parametrize("name", PAST_THE_LIMITS)
def test_past_the_limits_the_refusal_names_one(name):
    build, metric = PAST_THE_LIMITS[name]
    with pytest.raises(bmapq.BmapqError, match=r"limit.*\d|\d.*limit|from \d+ to \d"):
        bmapq.solve(build())[metric]


def test_the_transform_oracle_reproduces_the_references():
    checked = 0
    for path in [*reference_files("stationary"), *reference_files("waiting")]:
        if path.stem in ("fixed-keep-alive", "map-d-1"):
            scenario = bmapq.load(path)
            exact = unbounded.exact_values(scenario.queue)
            for metric in exact.keys() & scenario.expected.keys():
                assert exact[metric] == pytest.approx(scenario.expected[metric], rel=1e-10), metric
                checked += 1
    assert checked > 30


def test_the_oracles_agree_where_they_overlap():
    erlang_gaps = bmapq.Renewal(bmapq.Erlang(3, 1.0))
    queue = loaded(erlang_gaps, 0.5, bmapq.Exponential)
    by_transforms = unbounded.exact_values(queue)
    for other in (
        bounded.erlang_m_1(queue),
        bounded.by_stages(loaded(erlang_gaps, 0.5, bmapq.Exponential, buffer=60)),
    ):
        for metric in other.keys() & by_transforms.keys() | {"customers.var"}:
            assert other[metric] == pytest.approx(by_transforms[metric], rel=1e-12), metric
