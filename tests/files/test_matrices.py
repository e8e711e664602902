import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse
from scipy.io import savemat

from bmapq.files import load
from bmapq.files.arrays import named_arrays
from bmapq.files.folder import Folder
from bmapq.files.matrices import read_array
from bmapq.model import BmapqWarning, InputError

D = np.array([[[-3, 1], [0.25, -4]], [[1, 0.5], [2, 1]], [[0.5, 0], [0, 0.75]]])
D0 = D[0]


def cell_array(matrices):
    cells = np.empty(len(matrices), object)
    cells[:] = list(matrices)
    return cells


def read(value, dimensions, folder=Path(), key="D"):
    return read_array(value, dimensions, key, Folder(folder)).tolist()


@pytest.mark.parametrize(
    "value",
    [
        [[-3, 1], ["1/4", "−4"]],
        ["-3 1", "0.25 -4"],
        "[-3 1; 1/4 -4]",
        "-3 1; .25 -4",
        "Q = [−3, 1;  % first row\n 1 / 4, ...\n −4;];",
        "[\n -3 1\n 2.5e-1 -4\n]",
        "[-3 0.25; 1 -4]'",
        "[-12 4; 1 -16] / 4",
        "0.5 * [-6 2; 0.5 -8]",
        "[[-3.  1.]\n [0.25 -4.]]",
    ],
)
def test_ways_to_type_a_matrix(value):
    assert read(value, 2) == D0.tolist()


@pytest.mark.parametrize(
    "value",
    [
        D.tolist(),
        ["[-3 1; 1/4 -4]", [[1, 0.5], [2, 1]], "[1/2 0; 0 3/4]"],
        "{[-3 1; 1/4 -4], [1 .5; 2 1], [.5 0; 0 .75]}",
        "D0 = [-3 1; 1/4 -4]; D2 = [.5 0; 0 .75]; D1 = [1 .5; 2 1];",
        "A = [-3 1; 1/4 -4]; B = [1 .5; 2 1]; MAP = {A, B, [.5 0; 0 .75]};",
    ],
)
def test_ways_to_type_a_list_of_matrices(value):
    assert read(value, 3) == D.tolist()


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("[-3 1; 2]", "row 2 has 1 entries, but row 1 has 2"),
        ("[1 - 2; 3 4]", "row 1: '-' is not a number"),
        ("[1,,2; 3,4]", "row 1: '' is not a number"),
        ("[1 2; 3 lambda]", "row 2: 'lambda'"),
        ("[1 2; 3 4", "expected a matrix"),
        ("[1 2; 3 4] + 1", "expected a matrix"),
        ("[-3,5 1; 2 -4,5]", "shape 2 x 3, but must be a square matrix"),
        ("{[1], [2]}", "cell array"),
        ([[1, True], [3, 4]], "row 1: entry 2 must be a number"),
        ([1, 2], "list of rows"),
        ("missing.csv", "no such file"),
        ({"file": "a.mat", "varaible": "Q"}, "Did you mean 'variable'"),
    ],
)
def test_a_bad_matrix_is_refused(value, message):
    with pytest.raises(InputError, match=message):
        read(value, 2)


@pytest.mark.parametrize(
    "text",
    [
        "-3,1\n0.25,-4\n",
        "-3;1\r\n0,25;−4\r\n;\r\n",
        "  -3   1\n 1/4  -4\n",
        "-3 1\n0,25 -4\n",
        "from 1,from 2\n-3,1\n0.25,-4\n",
        "Fitted in 2024\n\nQ = [-3 1; 0.25 -4];\n",
        "% a generator\nQ = [-3 1\n 0.25 -4];\n",
        "   1.0e+02 *\n\n   -0.0300    0.0100\n    0.0025   -0.0400\n",
        pd.DataFrame(D0).to_csv(),
        pd.DataFrame(D0, index=["on", "off"], columns=["on", "off"]).to_csv(),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_matrix_in_a_text_file(tmp_path, text, encoding):
    (tmp_path / "q.txt").write_bytes(text.encode(encoding))
    assert read("q.txt", 2, tmp_path) == D0.tolist()


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("d.npy", lambda path: np.save(path, D)),
        ("d.npz", lambda path: np.savez(path, *D)),
        ("d.npz", lambda path: np.savez_compressed(path, D1=D[1], D0=D[0], D2=D[2], rate=1)),
        ("d.mat", lambda path: savemat(path, {"MAP": cell_array(D), "n": 2})),
        ("d.mat", lambda path: savemat(path, {"fit": {"MAP": cell_array(D)}}, do_compression=True)),
        ("d.mat", lambda path: savemat(path, {"MAP": cell_array([*map(sparse.csc_array, D)])})),
        ("d.mat", lambda path: savemat(path, {f"D{k}": D[k] for k in range(3)}, format="4")),
        ("d.mat", lambda path: savemat(path, {"D": np.moveaxis(D, 0, 2)})),
        ("d.mat", lambda path: np.savetxt(path, np.vstack(D))),
        ("d.csv", lambda path: np.savetxt(path, np.hstack(D), delimiter=",")),
    ],
)
def test_a_list_of_matrices_in_one_file(tmp_path, name, write):
    write(tmp_path / name)
    assert read(name, 3, tmp_path) == D.tolist()


def test_a_cube_is_cut_along_the_axis_that_gives_rates(tmp_path):
    for cube in (D[:2], np.moveaxis(D[:2], 0, 2)):
        np.save(tmp_path / "d.npy", cube)
        assert read("d.npy", 3, tmp_path) == D[:2].tolist()


def test_a_cell_array_that_holds_the_total_of_its_batches(tmp_path):
    savemat(tmp_path / "d.mat", {"BMAP": cell_array([D[0], D[1] + D[2], D[1], D[2]])})
    with pytest.warns(BmapqWarning, match="is the sum of those after it"):
        assert read("d.mat", 3, tmp_path) == D.tolist()
    assert read("{[-2], [1], [1]}", 3) == [[[-2]], [[1]], [[1]]]


@pytest.mark.parametrize("delimiter", [",", " ", "\n"])
def test_samples_in_a_long_row_or_a_column(tmp_path, delimiter):
    samples = np.random.default_rng(1).exponential(size=6000)
    np.savetxt(tmp_path / "s.txt", [samples], delimiter=delimiter)
    assert read("s.txt", 1, tmp_path, "samples") == samples.tolist()


def test_choosing_among_variables(tmp_path):
    savemat(tmp_path / "m.mat", {"A": D[1], "generator": D0})
    assert read("m.mat", 2, tmp_path, "generator") == D0.tolist()
    assert read({"file": "m.mat", "variable": "A"}, 2, tmp_path) == D[1].tolist()
    with pytest.raises(InputError, match=r"m\.mat: has several variables \('A', 'generator'\)"):
        read("m.mat", 2, tmp_path, "T")


def test_files_are_found_beside_the_scenario(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "log.csv").write_text("Report\n\nid;Took\n1;0,5\n2;1,5\n")
    for k in range(3):
        np.savetxt(tmp_path / "data" / f"D{k}.txt", D[k])
    (tmp_path / "s.toml").write_text(
        "arrivals = { kind = 'bmap', D = ['data/D0.txt', 'data\\D1.txt', 'data/D2.txt'] }\n"
        "service = { kind = 'empirical', samples = { file = 'data/log.csv', column = 'took' } }\n"
    )
    with pytest.warns(BmapqWarning, match="above the table skipped"):
        queue = load(tmp_path / "s.toml").queue
    assert queue.arrivals.matrices.tolist() == D.tolist()
    assert queue.service.samples == (0.5, 1.5)
    with pytest.raises(InputError, match="several columns .'id', 'Took'."):
        read("data/log.csv", 1, tmp_path, "samples")


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda file: np.save(file, cell_array(D)), "Python objects"),
        (lambda file: np.save(file, D + 1j), "real numbers"),
        (lambda file: (np.save(file, np.ones(1000)), file.truncate(300)), "cut short"),
        (lambda file: file.write(b"MATLAB 7.3 MAT-file".ljust(126) + b"IM"), "save it with -v7"),
        (lambda file: (savemat(file, {"D": D}), file.truncate(170)), "not a readable"),
    ],
)
def test_a_bad_binary_file_is_refused(tmp_path, write, message):
    with open(tmp_path / "d.bin", "wb") as file:
        write(file)
    with pytest.raises(InputError, match=message):
        read("d.bin", 3, tmp_path)


@pytest.mark.parametrize(
    "write",
    [
        lambda file: np.savez_compressed(file, zeros=np.zeros(10_000)),
        lambda file: savemat(file, {"zeros": np.zeros(10_000)}, do_compression=True),
        lambda file: savemat(file, {"zeros": sparse.csc_array((100, 100))}),
    ],
)
def test_the_limit_is_on_the_unpacked_size(write):
    file = io.BytesIO()
    write(file)
    assert named_arrays(file.getvalue(), "f", limit=90_000)["zeros"].size == 10_000
    with pytest.raises(InputError, match="unpacks to more than"):
        named_arrays(file.getvalue(), "f", limit=70_000)


def test_a_workbook_is_refused_with_advice(tmp_path):
    with zipfile.ZipFile(tmp_path / "q.xlsx", "w") as workbook:
        workbook.writestr("xl/workbook.xml", "<workbook/>")
    with pytest.raises(InputError, match="export it as CSV"):
        read("q.xlsx", 2, tmp_path)


@given(
    st.integers(1, 4).flatmap(lambda n: arrays(float, (n, n), elements=st.floats(-1e20, 1e20))),
    st.sampled_from([" ", ", ", ","]),
    st.sampled_from([";", "\n", ";\n"]),
)
def test_any_matrix_reads_back_from_its_literal(matrix, between_cells, between_rows):
    literal = between_rows.join(between_cells.join(map(repr, row)) for row in matrix.tolist())
    assert read(f"[{literal}]", 2) == matrix.tolist()


def test_a_mat_file_that_crashes_its_reader_gets_a_message():
    file = io.BytesIO()
    savemat(file, {"Q": np.array([[-3.5, 3.5], [0.25, -0.25]])})
    data = bytearray(file.getvalue())
    assert data[-40] == 9  # the type of the four numbers: doubles
    data[-40] = 0
    with pytest.raises(InputError, match=r"q\.mat: not a readable"):
        named_arrays(bytes(data), "q.mat")
