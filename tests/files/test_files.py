import contextlib
import io
import json

import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings, strategies as st
from scipy import sparse

import fluidq
from fluidq.compare import read_result
from fluidq.compare.claims._table import read_claims
from tests.helpers import KINDS, two_states

MATRIX = np.array([[-1500.5, 1500.5], [0.25, -0.25]])


def read(folder, name):
    (folder / "model.toml").write_text(f'kind = "markov"\nrates = [-1, 1]\nbuffer = 1\ngenerator = {name}')
    return fluidq.load(folder / "model.toml").generator.tolist()


@pytest.mark.parametrize(
    "data",
    [
        b"-1500.5,1500.5\n0.25,-0.25",
        b"\xef\xbb\xbf-1500.5, 1500.5\r\n\r\n0.25, -0.25\r\n",
        "-1500.5\t1500.5\n0.25\t\u22120.25\n".encode("utf-16"),
        "von;Zust\xe4nd;b\nZust\xe4nd;-1.500,5;1.500,5\nb;0,25;-0,25\n".encode("cp1252"),
        b'Rates of my chain\n\n,on,off\non,"-1,500.5","1,500.5"\noff,0.25,-0.25\n',
        b"# saved by numpy\n  -1.5005e+03   1.5005e+03\n   2.5e-01  -2.5e-01\n",
        b",0,1\n0,-1500.5,1500.5\n1,0.25,-0.25\n",
        b"   1.0e+03 *\n\n  -1.5005   1.5005\n   0.00025  -0.00025\n",
    ],
)
def test_a_matrix_as_people_save_it(tmp_path, data):
    (tmp_path / "q.csv").write_bytes(data)
    assert read(tmp_path, '"q.csv"') == MATRIX.tolist()


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("q.npy", lambda path: np.save(path, MATRIX)),
        ("q.mat", lambda path: scipy.io.savemat(path, {"Q": MATRIX})),
        ("q.mat", lambda path: scipy.io.savemat(path, {"Q": sparse.csc_matrix(MATRIX)})),
        ("q.mtx", lambda path: scipy.io.mmwrite(path, sparse.coo_matrix(MATRIX))),
        ("q.xlsx", lambda path: pd.DataFrame(MATRIX, ["on", "off"], ["on", "off"]).to_excel(path, startrow=2)),
    ],
)
def test_a_matrix_in_a_binary_file(tmp_path, name, write):
    write(tmp_path / name)
    assert read(tmp_path, f'"{name}"') == MATRIX.tolist()


def test_an_ambiguous_number_is_asked_about(tmp_path):
    (tmp_path / "q.csv").write_text("0;1,500\n2;0\n")
    with pytest.raises(fluidq.ModelError, match="line 1: '1,500' is ambiguous"):
        read(tmp_path, '"q.csv"')
    assert read(tmp_path, '{ file = "q.csv", decimal = "," }')[0] == [-1.5, 1.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1\n2,x\n", "line 2: 'x' is not a number"),
        ("#DIV/0!,1\n2,0\n", "line 1"),
    ],
)
def test_a_bad_matrix_file(tmp_path, text, message):
    (tmp_path / "q.csv").write_text(text)
    with pytest.raises(fluidq.ModelError, match=message):
        read(tmp_path, '"q.csv"')


def test_a_pickle_is_never_loaded(tmp_path):
    np.save(tmp_path / "q.npy", MATRIX.astype(object), allow_pickle=True)
    with pytest.raises(fluidq.ModelError, match="pickled objects are never loaded"):
        read(tmp_path, '"q.npy"')


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_model_file_in_another_encoding(tmp_path, encoding):
    model = two_states(name="R\xe9servoir")
    (tmp_path / "m.toml").write_text(model.save(tmp_path / "m.toml").read_text("utf-8"), encoding)
    assert fluidq.load(tmp_path / "m.toml") == model


@pytest.mark.parametrize("depth", [20, 100_000])
def test_deep_nesting_is_refused(tmp_path, depth):
    (tmp_path / "m.json").write_text('{"kind": "markov", "generator": ' + "[" * depth + "]" * depth + "}")
    with pytest.raises(fluidq.LimitError, match="nested"):
        fluidq.load(tmp_path / "m.json")


def paths_in(node, path=()):
    if isinstance(node, dict | list):
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield (*path, key)
            yield from paths_in(child, (*path, key))


JUNK = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=5)
    | st.sampled_from([10**400, 0, 1, "dist"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["dist", "file", "to", "x"]), inner),
    max_leaves=6,
)


@settings(max_examples=15 * settings.default.max_examples)
@given(st.sampled_from(list(KINDS.values())), JUNK, st.data())
def test_any_value_under_any_key_gives_a_model_or_a_fluidq_error(model, junk, data):
    keys = node = model.to_dict()
    *steps, last = data.draw(st.sampled_from(list(paths_in(keys))))
    for step in steps:
        node = node[step]
    node[last] = junk
    with contextlib.suppress(fluidq.FluidqError):
        assert isinstance(fluidq.load(keys), fluidq.models.Model)


def saved(write):
    write(file := io.BytesIO())
    return file.getvalue()


def as_generator(path):
    return two_states(generator=path)


READERS = [
    ("m.toml", fluidq.examples.path("batches").read_bytes(), fluidq.load),
    ("m.json", json.dumps(KINDS["on_off"].to_dict()).encode(), fluidq.load),
    ("q.csv", b'title\n,a,b\na;"-1,5";1,5\nb;2;-2\n', as_generator),
    ("q.txt", b"0 1.5\n2 0\n", as_generator),
    ("q.npy", saved(lambda file: np.save(file, MATRIX)), as_generator),
    ("q.mtx", saved(lambda file: scipy.io.mmwrite(file, sparse.coo_matrix(MATRIX))), as_generator),
    ("q.xlsx", saved(pd.DataFrame(MATRIX).to_excel), as_generator),
    ("t.csv", b"time,bytes\n2024-01-31 10:00,5\n2024-01-31 10:05,7.5\n2024-01-31 10:10,0\n", fluidq.fit),
    ("t.txt", b"0\n1\n1\n4\n9\n12\n30\n", fluidq.fit),
    ("c.csv", b"measure,point,value\nlevel,1,0.25\np_empty,,0.3\n", lambda path: read_claims(path, two_states())),
    ("r.json", b'{"format": "fluidq validation", "version": 1, "checks": []}', read_result),
]
EDITS = st.binary(max_size=3) | st.sampled_from(
    [b",", b";", b"\n", b'"', b"-", b"1e999", b"9" * 20, b" ", b"#", b"nan"]
)


@pytest.mark.study
@pytest.mark.parametrize(("name", "sample", "reader"), READERS, ids=[each[0] for each in READERS])
@settings(max_examples=2 * settings.default.max_examples)
@given(edits=st.lists(st.tuples(st.integers(0, 10**4), st.integers(0, 8), EDITS), max_size=4))
def test_a_damaged_file_is_read_or_gives_a_fluidq_error(tmp_path, name, sample, reader, edits):
    data = bytearray(sample)
    for place, length, new in edits:
        start = place % (len(data) + 1)
        data[start : start + length] = new
    (tmp_path / name).write_bytes(data)
    with contextlib.suppress(fluidq.FluidqError):
        assert reader(tmp_path / name) is not None


HEAD = b"%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 1\n"
MAT, SPARSE_MAT = (
    saved(lambda file, each=each: scipy.io.savemat(file, {"Q": each}))
    for each in (np.ones((2, 2)), sparse.csc_matrix(np.ones((2, 2))))
)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("q.mtx", HEAD + b"2 1 1,5\n"),
        ("q.mtx", HEAD + b"2 1 2\0\n"),
        ("q.mtx", HEAD + b"2 1 2-"),
        ("q.mat", MAT[:-40] + b"\xff" + MAT[-39:]),
        ("q.mat", SPARSE_MAT[:-48] + b"\0" + SPARSE_MAT[-47:]),
        ("q.mat", MAT[:150]),
    ],
    ids=["decimal comma", "null byte", "no last newline", "unknown type", "columns out of order", "cut short"],
)
@pytest.mark.study
def test_files_that_scipy_misreads_or_crashes_on(tmp_path, name, data):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(fluidq.ModelError, match=r"cannot be read as|closed classes"):  # older SciPy reads no entries
        as_generator(tmp_path / name)
