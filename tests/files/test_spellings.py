"""Units, schedules from tables, named encodings, and the list of files that were read."""

import pytest

import bmapq as b
from bmapq.files import dumps, from_table, loads, read_schedule, to_table

BASE = 'arrivals = { kind = "poisson", rate = "5/s" }\nservice = "100ms"\n'


def test_saving_keeps_the_spelling_from_python_too():
    queue = b.Queue(
        b.MMPP([[-1, 1], [1, -1]], ["600/min", 2]),
        b.Lognormal(p50="27 ms", p99="0.18s"),
        idle=b.Idle(keep_alive="10min"),
        setup=b.Setup("1.5s", probability=0.5),
    )
    text = dumps(from_table(to_table(queue)))
    for line in ('["600/min", 2.0]', 'p50 = "27 ms"', 'p99 = "0.18s"', 'keep_alive = "10min"'):
        assert line in text
    assert loads(text).queue == queue


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ('setup = "3/s"', "setup: .* is a rate, but a time is needed"),
        ('setup = "3 sekunden"', "setup: .* cannot read"),
        ("setup = 1.5s", 'with its unit in quotation marks: "27ms"'),
        ('[buffer]\ncapacity = "5s"', "buffer.capacity: must be a number"),
        ('[setup]\nkind = "erlang"\np50 = 1\np99 = 2', "setup.kind: 'erlang' takes no percentiles"),
        ('[setup]\nkind = "gamma"\np50 = 2\np99 = 1', "setup.p99: no law has"),
        ('[setup]\nkind = "gamma"\np50 = 2\np99 = "x"', "setup.p99: 'x' is not a number"),
        ("[servers]\ncuont = 2", "Did you mean 'count'"),
        ("[servers]\nreplicas = 2", "Did you mean 'count'"),
        ("[cold_start]\nmean = 2", "Did you mean 'setup'"),
        ("[servers]\ncount = 2\nminimum = 3", "servers.minimum: is 3"),
        ('[transient]\nstart = "stedy"', 'transient.start: can only be "steady"'),
        ("[schedule.changes]\nat = 1", "in double brackets"),
        ("[[schedule.changes]]\nfactor = 2", r"schedule.changes\[0\].at: is missing"),
        ('[expected]\n"server.busy" = "5ms"', "neither a time nor a rate"),
    ],
)
def test_a_mistake_is_named(more, message):
    with pytest.raises(b.InputError, match=message):
        loads(BASE + more)


@pytest.mark.parametrize(
    "text",
    [
        "time,factor\n0,1\n5400,2.5\n",
        "0,1\n5400,2.5\n",
        "Factor;Time (min)\n1;0\n2,5;90\n",
        "time\tfactor\n00:00\t1\n01:30\t2.5\n",
        "at,factor\n0s,1\n1.5h,2.5\n",
    ],
)
def test_a_schedule_from_a_table(tmp_path, text):
    (tmp_path / "load.csv").write_text(text)
    assert read_schedule(tmp_path / "load.csv", period="2h") == b.Schedule(
        [(0, 1), (5400, 2.5)], 7200
    )


def test_an_empty_cell_of_a_schedule_changes_nothing(tmp_path):
    (tmp_path / "load.csv").write_text("time,factor,minimum\n1,,2\n2,3,\n3,1,0\n")
    changes = read_schedule(tmp_path / "load.csv").changes
    assert changes == (b.Change(1, minimum=2), b.Change(2, 3), b.Change(3, 1, 0))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,rate\n0,1\n", "needs the columns time and factor, .* it has 'time', 'rate'"),
        ("time,factor\n0,1\n5,-2\n", "line 3, column 'factor': must be finite and not negative"),
        ("time (weeks),factor\n0,1\n", "'weeks' .* is not a unit"),
        ("time,factor,scale\n0,1,2\n", "'scale' repeats another column"),
    ],
)
def test_a_bad_schedule_names_its_place(tmp_path, text, message):
    (tmp_path / "load.csv").write_text(text)
    with pytest.raises(b.InputError, match=message):
        read_schedule(tmp_path / "load.csv")


def test_a_scenario_lists_every_file_that_it_was_read_from(tmp_path):
    (tmp_path / "q.csv").write_text("-1,1\n1,-1\n")
    (tmp_path / "load.csv").write_text("time,factor\n5,2\n")
    (tmp_path / "s.toml").write_text(
        'arrivals = { kind = "mmpp", generator = "q.csv", rates = [1, 2] }\nservice = 0.1\n'
        'schedule = { changes = "load.csv" }'
    )
    inputs = b.load(tmp_path / "s.toml").inputs
    assert inputs == tuple(str(tmp_path / name) for name in ("s.toml", "q.csv", "load.csv"))


def test_a_dot_that_may_group_thousands_is_asked_about(tmp_path):
    def mean(more=""):
        law = f'{{ kind = "empirical", samples = {{ file = "d.csv", column = "ms"{more} }} }}'
        return loads(f"{BASE}setup = {law}", folder=tmp_path).queue.setup.length.mean

    (tmp_path / "d.csv").write_text("id;ms\n1;980\n2;1.250\n3;870\n4;2.100\n")
    with pytest.raises(b.InputError, match=r"line 3, column 'ms': the dot in '1.250' may mark"):
        mean()
    assert (mean(', decimal = ","'), mean(', decimal = "."')) == pytest.approx((1300, 463.3375))


@pytest.mark.filterwarnings("error")
def test_a_named_encoding_is_for_the_files_that_are_not_unicode(tmp_path):
    (tmp_path / "d.csv").write_text("№,время\n1,2\n2,4\n", encoding="koi8-u", errors="replace")
    law = '{ kind = "empirical", samples = { file = "d.csv", column = "время" } }'
    (tmp_path / "s.toml").write_text(f"{BASE}setup = {law}", encoding="utf-8")
    assert b.load(tmp_path / "s.toml", encoding="koi8-u").queue.setup.length.mean == 3
    with pytest.raises(b.InputError, match="line 1: not ascii"):
        b.load(tmp_path / "s.toml", encoding="ascii")
    with pytest.raises(b.InputError, match="encoding: 'hex' is unknown"):
        b.load(tmp_path / "s.toml", encoding="hex")
