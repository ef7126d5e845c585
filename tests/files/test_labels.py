import numpy as np
import pandas as pd
import pytest
import scipy.io
from scipy import sparse

import fluidq
from fluidq.files import parse_number, read_labelled, require_writable

SQUARE = [[0, 1], [2, 0]]
AB, BA = ("a", "b"), ("b", "a")


@pytest.mark.parametrize(
    ("text", "values", "rows", "columns"),
    [
        ("0,1\n2,0\n", SQUARE, None, None),
        (",b,a\na,0,1\nb,2,0\n", SQUARE, AB, BA),
        ("from,b,a\na,0,1\nb,2,0\n", SQUARE, AB, BA),
        ('"b","a"\n"a",0,1\n"b",2,0\n', SQUARE, AB, BA),
        ("b a\na 0 1\nb 2 0\n", SQUARE, AB, BA),
        ("b,a\n0,1\n2,0\n", SQUARE, None, BA),
        ("a,0,1\nb,2,0\n", SQUARE, AB, None),
        ("# b a\n0 1\n2 0\n", SQUARE, None, BA),
        ("# my generator\n0 1\n2 0\n", SQUARE, None, None),
        (",1,0\n0,0,1\n1,2,0\n", SQUARE, ("0", "1"), ("1", "0")),
        ("state,20,10\n10,0,1\n20,2,0\n", SQUARE, ("10", "20"), ("20", "10")),
        ('"1","2"\n"1",0,1\n"2",2,0\n', SQUARE, ("1", "2"), ("1", "2")),
        (",0,1+\n0,0,1\n1+,2,0\n", SQUARE, ("0", "1+"), ("0", "1+")),
        ("0,1\n0,1\n2,0\n", SQUARE, None, ("0", "1")),
        ("b,a\n3,4\n", [[3, 4]], None, BA),
        ("b,3\na,4\n", [[3], [4]], BA, None),
        ("state,rate\nb,3\na,4\n", [[3], [4]], BA, ("rate",)),
        (",0\nb,3\na,4\n", [[3], [4]], BA, ("0",)),
        (",0\n1,3\n0,4\n", [[3], [4]], ("1", "0"), ("0",)),
        (",a,b\n-,1/s,1/s\na,0,1\nb,2,0\n", SQUARE, AB, AB),
        (",a,b,Sum\na,0,1,1\nb,2,0,2\nTotal,2,1,3\n", SQUARE, AB, AB),
        ("```\n\uff10,\uff11\n2,0\n```\n", SQUARE, None, None),
        ("0,1/2\n1/4,0\n", [[0, 0.5], [0.25, 0]], None, None),
        ("-1/2,1/2\n2,-2\n", [[-0.5, 0.5], [2, -2]], None, None),
        ("1/2\n3\n", [[0.5], [3]], None, None),
        ("-1/2 1/2\n2 -2\n", [[-0.5, 0.5], [2, -2]], None, None),
    ],
)
def test_labels_and_fractions(tmp_path, text, values, rows, columns):
    (tmp_path / "q.csv").write_text(text, "utf-8")
    read = read_labelled(tmp_path / "q.csv")
    assert (read.values.tolist(), read.rows, read.columns) == (values, rows, columns)


def test_numbers_as_labels_in_a_workbook(tmp_path):
    pd.DataFrame(SQUARE, [0.1, 2], [2, 0.1]).to_excel(tmp_path / "q.xlsx")
    read = read_labelled(tmp_path / "q.xlsx")
    assert (read.values.tolist(), read.rows, read.columns) == (SQUARE, ("0.1", "2"), ("2", "0.1"))


def test_a_matrix_longer_than_the_rows_that_show_its_layout(tmp_path):
    frame = pd.DataFrame(np.arange(3000).reshape(-1, 3) / 8, columns=list("abc")).rename(index="s{}".format)
    frame.to_csv(tmp_path / "q.csv")
    read = read_labelled(tmp_path / "q.csv")
    assert np.array_equal(read.values, frame)
    assert read.rows == tuple(frame.index)


@pytest.mark.parametrize("name", ["q.mtx", "q.mat"])
def test_a_sparse_file_stays_sparse(tmp_path, name):
    matrix = sparse.coo_array(([1.5, 2], ([0, 999_999], [999_999, 3])), shape=(10**6, 10**6))
    if name == "q.mtx":
        scipy.io.mmwrite(tmp_path / name, matrix)
    else:
        scipy.io.savemat(tmp_path / name, {"Q": matrix})
    assert (read_labelled(tmp_path / name).values != matrix).nnz == 0


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("1/3", 1 / 3),
        (" \u22121 / 4", -0.25),
        ("1500.0", 1500),
        ("1.500", 1.5),
        ("1\u00a0500", 1500),
        ("1,500.5", 1500.5),
        ("0,25", 0.25),
        ("1d3", 1000),
        ("inf", np.inf),
        *[(text, None) for text in ("1,500", "1/0", "1/2/3", "10.0.0.1", "1_0", "q.csv", "")],
    ],
)
def test_a_number_in_a_text(text, number):
    assert parse_number(text) == number


def test_an_unwritable_place_is_found_and_nothing_is_left(tmp_path):
    (tmp_path / "file").write_text("kept")
    for good in ("file", "new/deeper/model.toml", "."):
        require_writable(tmp_path / good)
    for bad, folder in (("file/model.toml", None), ("file", True), (".", False), ("new/" + "x" * 300, None)):
        with pytest.raises(fluidq.FluidqError, match="cannot write"):
            require_writable(tmp_path / bad, folder=folder)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["kept"]
