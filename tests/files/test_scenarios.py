import copy
import dataclasses
import math
import pickle
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bmapq
from bmapq.files import Grid, Scenario, bundled, dumps, from_table, load, loads, save, to_table
from bmapq.files.grid import parse_values
from bmapq.model import BmapqWarning, InputError
from tests.files.test_format_1 import EVERY_KEY
from tests.references import reference_files

PLAIN = """\
[arrivals]
kind = "poisson"
rate = 0.5

[service]
kind = "erlang"
phases = 2
mean = 1.0
"""
QUEUE = bmapq.Queue(bmapq.Poisson(0.5), bmapq.Erlang(2, 1.0))
REFERENCES = [file for kind in ("stationary", "transient") for file in reference_files(kind)]


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.upper(),
        PLAIN.replace("0.5", '"1/2"').replace("= 2", '= "2"'),
        PLAIN.replace(" = ", "\u00a0=\u00a0").replace("0.5", "5e−1"),
        PLAIN.replace('"erlang"', "“Erlang”").replace("poisson", "ｐｏｉｓｓｏｎ"),
        f"\ufeff```toml\r\n{PLAIN}```",
    ],
)
def test_spellings_of_one_scenario(text):
    assert loads(text).queue == QUEUE


def test_typography_inside_a_name_is_kept():
    assert loads(f'name = "“A” − b # c"  # “−\n{PLAIN}').name == "“A” − b # c"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[service]", "[servcie]", "no key 'servcie' here. Did you mean 'service'"),
        ("rate", "rates", "arrivals: there is no key 'rates' here. Did you mean 'rate'"),
        ("erlang", "erlnag", "service.kind: 'erlnag' .* Did you mean 'erlang'"),
        ("erlang", "fixed", "Did you mean 'deterministic'"),
        ("phases = 2\n", "", "service.phases: is missing; this table needs phases, mean"),
        ('kind = "erlang"\n', "", "service.kind: is missing. Choose from: deterministic"),
        ("1.0", "-1.0", "service.mean: must be finite and not negative"),
        ("1.0", "true", "service.mean: must be a number"),
        ("1.0", '"1,000"', "service.mean: '1,000' is not a number"),
        ("1.0", "1\nMean = 2", "service.mean: is given twice"),
        ("1.0", "1\nname = 'x'", "Move it to the top"),
        ("0.5", "0.5\nbatch_size = [1]", "Did you mean 'batch_sizes'"),
        ("0.5", "0.5\nbatch_sizes = [0.5, 0.4]", "arrivals.batch_sizes: must sum to 1"),
        ("0.5", "0,5", "line 3 .* a decimal point"),
        ("0.5", ".5", "line 3 .* a digit on both sides"),
        ("0.5", "1/2", "line 3 .* a fraction in quotation marks"),
        ("0.5", "[-3 1; 2 -4]", "line 3 .* a MATLAB matrix in quotation marks"),
        ("1.0", "20 ms", "line 8 .* unit in quotation marks"),
        ('"poisson"', "poisson", "line 2 .* text in quotation marks"),
        ("[arrivals]", "My queue\n[arrivals]", "line 1 .* start a comment with #"),
        ("[arrivals]", "format = 2\nnew = 1\n[arrivals]", "has format 2, .* upgrade bmapq"),
        ("[arrivals]", "metrics = ['wait.maen']\n[arrivals]", "metrics: .* Did you mean 'mean'"),
        ("[arrivals]", "name = 7\n[arrivals]", "name: must be text"),
    ],
)
def test_a_mistake_is_named_with_its_fix(old, new, message):
    with pytest.raises(InputError, match=message):
        loads(PLAIN.replace(old, new))


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("[idle]\nkeep_alive = -10", "idle.keep_alive: must be a fixed time or a law, such as"),
        ("[idle]\npolicy = 'multiple vacation'", "idle.policy: .* 'multiple-vacations'"),
        ("[vacations]\nfrom = 1", r"write \[\[vacations\]\]"),
        ("[[buffer]]\ncapacity = 1", "single brackets"),
        ("[[service.levels]]\nkind = 'exponential'", r"service.levels\[0\].from: is missing"),
        ("[[service.levels]]\nfrom = 0", r"service.levels\[0\].from: must be a whole number"),
        ("[transient]\ntime = [1]", "Did you mean 'times'"),
        ("[transient]\ndepartures = [0.5]", "transient.departures: must be a whole number"),
        ("[transient]\ntimes = '0:1:1e9'", "transient.times: .* limit"),
        ("[transient]\nphase = [0.5, 0.5]", "transient.phase: has 2 entries but needs 1"),
        ("[expected]\n'wiat.mean' = 1", "expected: .* Did you mean 'wait'"),
        ("[expected]\n'wait.mean' = nan", 'expected."wait.mean": must be a number'),
        ("[expected]\n'wait.mean' = 1\nwait.mean = 2", "given twice"),
        ("[expected]\n'wait.mean' = " + "9" * 400, "must be a number"),
        ("[expected]\nwait.cdf:2 = 1", "name in quotation marks"),
        ("x = " + "[" * 10_000 + "]" * 10_000, "nested more deeply"),
        ("x" + ".x" * 100_000 + " = 1", "nested more deeply"),
        ("[idle]\nkeep_alive = " + "{kind='random-sum', law=" * 40 + "1" + "}" * 40, "nested more"),
        ("[buffer]\ncapacity = " + "9" * 5000, "too many digits"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_in_a_further_table(more, message):
    with pytest.raises(InputError, match=message):
        loads(PLAIN + more)


def test_messages_name_the_file_the_key_and_the_row(tmp_path):
    path = tmp_path / "s.toml"
    text = PLAIN.replace('"poisson"\nrate = 0.5', '"bmap"\nD = "{[-1 0.5; 1 -2], [0.5 0; 0 X]}"')
    path.write_text(text.replace("X", "1.001"))
    with pytest.warns(BmapqWarning, match=r"s\.toml: arrivals\.D: row 2 sums to 0\.001"):
        assert load(path).queue.arrivals.matrices[0, 1, 1] == -2.001
    path.write_text(text.replace("X", "1.5"))
    with pytest.raises(InputError, match=r"s\.toml: arrivals\.D: row 2 sums to 0\.5"):
        load(path)


def test_expected_values():
    text = PLAIN + '[expected]\nwait.mean = "3/4"\n"wait.var" = "inf"\n"wait.moment:3" = inf'
    assert loads(text).expected == {
        "wait.mean": 0.75,
        "wait.var": math.inf,
        "wait.moment:3": math.inf,
    }


def test_ranges():
    assert parse_values("0:1:11") == tuple(n / 10 for n in range(11))
    assert parse_values("1:3, 10, 1/2") == (1, 2, 3, 10, 0.5)
    assert Grid(departures=parse_values("5,1:2,5")).departures == (1, 2, 5)
    for text in ("0:1.5", "0:1:0", "1:2:3:4", "", "a", "0:1e999"):
        with pytest.raises(InputError, match="start:stop:count"):
            parse_values(text)


def test_finding_a_scenario(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert load("cold-start").queue.setup.length.mean == 1.5
    save(QUEUE, "cold-start")
    save(QUEUE, "mine.toml")
    assert load("cold-start").queue == QUEUE
    for name, hint in (("mine", "'mine.toml'"), ("radio-slep", "'radio-sleep'"), (".", "folder")):
        with pytest.raises(InputError, match=hint):
            load(name)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("source", [*bundled(), *REFERENCES], ids=lambda source: str(source)[-30:])
def test_round_trips(source):
    scenario = load(source)
    assert loads(dumps(scenario)) == scenario
    assert from_table(to_table(scenario)) == scenario
    assert pickle.loads(pickle.dumps(scenario)).text == scenario.text


@pytest.mark.parametrize("name", bundled())
def test_a_bundled_scenario_says_what_it_shows_and_can_be_judged(name):
    scenario = load(name)
    assert scenario.name and scenario.description
    assert scenario.queue.load < 1 or all("@" in metric for metric in scenario.metrics or [""])


def test_wrappers_in_any_order_round_trip():
    arrivals = bmapq.Poisson(1)
    for wrapper in "SBBSS":
        arrivals = bmapq.Scaled(arrivals, 2) if wrapper == "S" else bmapq.Batched(arrivals, [0, 1])
        queue = dataclasses.replace(QUEUE, arrivals=arrivals)
        assert loads(dumps(queue)).queue == queue


def test_the_text_follows_a_change():
    scenario = loads("# a comment\n" + PLAIN)
    assert scenario.text.startswith("# a comment")
    assert loads(dataclasses.replace(scenario, name="new").text).name == "new"


def test_a_scipy_law_passes_through_a_table_but_not_into_a_file(tmp_path):
    queue = bmapq.Queue(bmapq.Poisson(0.5), stats.rayleigh(), setup=stats.uniform())
    assert from_table(to_table(queue)).queue == queue
    (tmp_path / "s.toml").write_text("older")
    with pytest.raises(InputError, match="exists only in Python"):
        save(queue, tmp_path / "s.toml")
    assert (tmp_path / "s.toml").read_text() == "older"


@given(st.text(), st.lists(st.floats(1e-20, 1e20), min_size=1, max_size=40))
def test_any_name_and_any_samples_round_trip(name, samples):
    scenario = Scenario(bmapq.Queue(bmapq.Poisson(1), bmapq.Empirical(samples)), name=name)
    assert loads(dumps(scenario)) == scenario


def places(node):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(value, dict | list):
            yield from places(value)


ANY_VALUE = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.dates() | st.text("[]{};,:/-.1e ", max_size=8),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["kind", "file", "mean", "from"]), inner, max_size=2)
    ),
    max_leaves=4,
)


@pytest.mark.filterwarnings("ignore::bmapq.BmapqWarning")
@settings(max_examples=300)
@given(st.data(), ANY_VALUE)
def test_a_wrong_value_anywhere_is_refused_cleanly_or_round_trips(data, value):
    table = tomllib.loads(EVERY_KEY.read_text())
    spots = list(places(table))
    node, key = spots[data.draw(st.integers(0, len(spots) - 1))]
    node[key] = value
    before = repr(copy.deepcopy(table))
    try:
        scenario = from_table(table, folder=EVERY_KEY.parent)
    except InputError as error:
        assert len(str(error)) < 500
    else:
        assert loads(dumps(scenario)) == scenario
    assert repr(table) == before
