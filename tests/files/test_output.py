import csv
import io
import json
import math
import os

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from bmapq.files.output import to_csv, to_json, write_atomically
from bmapq.model import InputError
from bmapq.validation.reports.style import save_figure


def test_a_failed_write_keeps_the_older_file_and_leaves_nothing(tmp_path, monkeypatch):
    def disk_full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "out.txt"
    write_atomically(path, "older")
    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(InputError, match="out.txt: cannot be written: No space"):
        write_atomically(path, "newer")
    assert path.read_text() == "older"
    assert list(tmp_path.iterdir()) == [path]


def test_a_link_and_its_permissions_are_kept(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(mode=0o600)
    link.symlink_to(real)
    write_atomically(link, "é")
    assert link.is_symlink()
    assert (real.read_bytes(), real.stat().st_mode & 0o777) == ("é".encode(), 0o600)


def test_an_impossible_path_is_named(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        write_atomically(tmp_path / "missing" / "out", "")
    with pytest.raises(InputError, match="is a folder"):
        write_atomically(tmp_path, "")


def test_json_is_strict():
    document = {"a": np.array([1, math.inf]), "b": (np.float64("nan"), -math.inf, np.int64(2))}
    assert json.loads(to_json(document)) == {"a": [1, "inf"], "b": [None, "-inf", 2]}


def test_csv_holds_no_formula_but_keeps_negative_numbers():
    frame = pd.DataFrame({"name": ["=1+1", " @x", "ok"], "+a": [-1.5, 2, 3], "b": [-1, "-x", None]})
    assert list(csv.reader(io.StringIO(to_csv(frame.set_index("name"))))) == [
        ["name", "'+a", "b"],
        ["'=1+1", "-1.5", "-1"],
        ["' @x", "2.0", "'-x"],
        ["ok", "3.0", ""],
    ]


def test_the_ending_chooses_the_picture_format(tmp_path):
    figure = Figure()
    figure.subplots().plot([0, 1])
    save_figure(figure, tmp_path / "plot.PNG")
    assert (tmp_path / "plot.PNG").read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="must end in .png"):
        save_figure(figure, tmp_path / "plot.doc")
