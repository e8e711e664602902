import dataclasses

import pytest
from scipy import stats

import bmapq
from bmapq import InputError, sweep
from bmapq.studies.sweeping import study as sweeping

VARY = {"service.mean": [0.2, 0.4, 0.6, 1.5, 0.8]}
SIMULATED = {"simulate": True, "customers": 20_000}


@pytest.fixture
def interrupt_after(monkeypatch):
    """Makes the next sweep meet a Ctrl-C after so many points."""
    evaluate = sweeping.evaluate

    def arm(points):
        left = iter(range(points))

        def interrupted(*arguments):
            if next(left, None) is None:
                monkeypatch.setattr(sweeping, "evaluate", evaluate)
                raise KeyboardInterrupt
            return evaluate(*arguments)

        monkeypatch.setattr(sweeping, "evaluate", interrupted)

    return arm


@pytest.mark.parametrize("options", [{}, SIMULATED])
@pytest.mark.parametrize("name", ["", "points.jsonl"])
def test_an_interrupted_sweep_resumes(mm1, tmp_path, interrupt_after, name, options):
    interrupt_after(4)
    with pytest.raises(KeyboardInterrupt):
        sweep(mm1, VARY, "wait.mean", checkpoint=tmp_path / name, jobs=1, **options)
    interrupt_after(1)
    resumed = sweep(mm1, VARY, "wait.mean", checkpoint=tmp_path / name, jobs=1, **options)
    assert resumed.resumed == 4
    assert [path.name for path in tmp_path.iterdir()] == [name] * bool(name)
    interrupt_after(5)
    whole = sweep(mm1, VARY, "wait.mean", seed=resumed.seed, jobs=1, **options)
    assert resumed.to_frame().equals(whole.to_frame())


def test_the_command_resumes_without_being_asked(run, interrupt_after):
    interrupt_after(2)
    command = "sweep mm1.toml --set service.mean=0.1:0.9:5 -m wait.mean -j 1"
    assert run(command).exit_code == 130
    assert "2 points were already finished" in run(command).stderr
    assert run(command).stderr == ""


def test_a_wider_grid_keeps_its_old_points(mm1, tmp_path):
    sweep(mm1, VARY, "wait.mean", checkpoint=tmp_path / "c")
    assert (
        sweep(mm1, {"service.mean": "0.1:0.9:9"}, "wait.mean", checkpoint=tmp_path / "c").resumed
        == 4
    )


def test_damaged_lines_are_computed_again(mm1, tmp_path):
    path = tmp_path / "c"
    whole = sweep(mm1, VARY, "wait.mean", checkpoint=path).to_frame()
    path.write_text(path.read_text().replace("[0.2]", "[0.4]")[:-20])
    for expected in (3, 5):
        again = sweep(mm1, VARY, "wait.mean", checkpoint=path)
        assert again.resumed == expected
        assert again.to_frame().equals(whole)


@pytest.mark.parametrize(
    "change",
    [
        {"queue": bmapq.Queue(bmapq.Poisson(1.01), bmapq.Exponential(0.5))},
        {"vary": {"arrivals.rate": [0.2]}},
        {"metrics": "sojourn.mean"},
        {"seed": 2},
        {"customers": 20_001},
        {"engine": "simpy"},
        {"simulate": False, "seed": None, "customers": None},
    ],
)
def test_the_points_of_another_study_are_neither_used_nor_lost(mm1, tmp_path, change):
    path = tmp_path / "c"
    study = {"queue": mm1, "vary": {"service.mean": 0.2}, "metrics": "wait.mean", "seed": 1}
    sweep(**study, **SIMULATED, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(InputError, match="of another sweep"):
        sweep(**study | SIMULATED | change, checkpoint=path)
    assert path.read_bytes() == before


def test_scipy_laws_are_told_apart(mm1, tmp_path):
    def with_shape(shape):
        queue = dataclasses.replace(mm1, service=stats.gamma(shape, scale=0.5 / shape))
        return sweep(queue, {"arrivals.rate": 1}, "wait.mean", checkpoint=tmp_path / "c")

    assert [with_shape(2).resumed, with_shape(2).resumed] == [0, 1]
    with pytest.raises(InputError, match="of another sweep"):
        with_shape(3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"my notes\n", "not a sweep's checkpoint"),
        (b"\xff\x00[", "not a sweep's checkpoint"),
        (b'{"format": 2, "kind": "bmapq sweep checkpoint"}', "upgrade bmapq"),
    ],
)
def test_other_files_are_left_alone(mm1, tmp_path, content, message):
    (tmp_path / "c").write_bytes(content)
    with pytest.raises(InputError, match=message):
        sweep(mm1, VARY, checkpoint=tmp_path / "c")
    assert (tmp_path / "c").read_bytes() == content


def test_a_refused_sweep_leaves_no_file_to_block_its_correction(mm1, tmp_path):
    with pytest.raises(InputError, match="customers"):
        sweep(mm1, VARY, simulate=True, customers=-1, checkpoint=tmp_path / "c")
    assert not list(tmp_path.iterdir())
