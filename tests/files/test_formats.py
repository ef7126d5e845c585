"""Compressed and binary files, and the places where a library reads a file otherwise than its writer meant."""

import io
import os
import stat
import struct
import sys
import zipfile
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io
from openpyxl import Workbook

import fluidq
from fluidq.files import read_labelled, read_text, write_atomically
from fluidq.records import Options, read_record
from tests.helpers import assert_close

VOLUMES = np.random.default_rng(1).integers(60, 1500, 60)
FRAME = pd.DataFrame({"time": pd.date_range("2024-05-01", periods=60, freq="h"), "bytes": VOLUMES})


def read(path, **options):
    return read_record(path, Options(**options))


def as_zstd(path, index):
    with pa.output_stream(path) as file:
        file.write(FRAME.to_csv(index=index).encode())


WRITERS = {"t.parquet": FRAME.to_parquet, "t.csv.zst": as_zstd, "t.feather": lambda path, index: FRAME.to_feather(path)}


@pytest.mark.parametrize("name", ["t.csv.gz", "t.CSV.GZ", "t.bz2", "t.csv.xz", "t.zip", "t.tar.gz", *WRITERS])
def test_packed_and_columnar_files(tmp_path, name):
    WRITERS.get(name, FRAME.to_csv)(tmp_path / name, index=False)
    assert_close(read(tmp_path / name).volumes, VOLUMES)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:100])
    with pytest.raises(fluidq.ModelError, match="cannot be read as"):
        read(tmp_path / name)


def test_a_matrix_in_parquet_is_told_what_to_save_instead(tmp_path):
    FRAME.to_parquet(tmp_path / "q.parquet")
    with pytest.raises(fluidq.ModelError, match="only as traces; save it as"):
        read_labelled(tmp_path / "q.parquet")


def test_an_archive_holds_one_file_besides_hidden_ones(tmp_path):
    with zipfile.ZipFile(file := tmp_path / "t.zip", "w") as archive:
        archive.writestr("data/t.csv", FRAME.to_csv())
        archive.writestr("__MACOSX/data/._t.csv", "attributes")
    assert_close(read(file).volumes, VOLUMES)
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr("other.csv", FRAME.to_csv())
    with pytest.raises(fluidq.ModelError, match="holds 2 files"):
        read(file)


def test_an_array_with_a_row_of_times_and_a_row_of_values(tmp_path):
    np.save(tmp_path / "t.npy", [3600 * np.arange(60), VOLUMES])
    assert_close(read(tmp_path / "t.npy").rates, VOLUMES / 3600)


def test_a_sheet_of_notes_is_passed_over(tmp_path):
    with pd.ExcelWriter(file := tmp_path / "t.xlsx") as book:
        pd.DataFrame(["Meter 7", "Exported on 2024-06-02"]).to_excel(book, sheet_name="Info", index=False, header=False)
        FRAME.to_excel(book, sheet_name="Data", index=False)
    for sheet in (None, "data"):
        assert_close(read(file, sheet=sheet).volumes, VOLUMES)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("text", ["m\u00b3;\u00b0C\n1;2\n", "1\n", "\u00e9 \u00b5\n"])
def test_encodings(tmp_path, encoding, text):
    (tmp_path / "t").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_text(tmp_path / "t") == text


def test_utf_8_that_looks_like_no_prose_and_a_heading_in_another_code_page(tmp_path):
    (tmp_path / "q.csv").write_text("\u22121,\u00a01\n2,\u22122\n", "utf-8")
    assert read_labelled(tmp_path / "q.csv").values.tolist() == [[-1, 1], [2, -2]]
    FRAME.set_axis(["\u6642\u9593\u3000", "\u91cf"], axis=1).to_csv(tmp_path / "t.csv", index=False, encoding="sjis")
    assert_close(read(tmp_path / "t.csv").volumes, VOLUMES)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (FRAME.to_json(orient="records", date_format="iso", indent=1).encode(), "pandas.read_json"),
        (FRAME.to_json(orient="records", date_format="iso", lines=True).encode(), "pandas.read_json"),
        (FRAME.to_json(date_format="iso", indent=1).encode(), "pandas.read_json"),
        (FRAME.to_xml(parser="etree").encode(), "pandas.read_xml"),
        (b"100,NEM12,202405010000,A,B\n300,20240501,1,2\n", "nemreader"),
        (FRAME.to_parquet(), "let its name end in"),
    ],
    ids=["records", "lines", "columns", "xml", "nem12", "binary"],
)
def test_what_is_no_table_names_its_reader(tmp_path, data, words):
    (tmp_path / "t.txt").write_bytes(data)
    with pytest.raises(fluidq.ModelError, match=words):
        read(tmp_path / "t.txt")


def test_a_weather_file_by_the_numbers_of_its_columns(tmp_path):
    head = "LOCATION,Town,XX,36.1,-79.9\nCOMMENTS 1,none\nDATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31"
    rows = [f"1988,1,{i // 24 + 1},{i % 24 + 1},60,?9?9,{i % 5},{each}" + ",9" * 27 for i, each in enumerate(VOLUMES)]
    (tmp_path / "t.epw").write_text("\n".join([head, *rows]))
    for columns in ("1,2,3,4", None):
        assert_close(read(tmp_path / "t.epw", time_column=columns, value_column=8, values="rates").rates, VOLUMES)


def capture(form, order):
    """Packets to two ports, 1.5 ms apart, of which only the first 42 bytes were kept."""
    dpkt = pytest.importorskip("dpkt")
    data = struct.pack(f"{order}IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 42, 1)
    if form == "pcapng":
        data = struct.pack(f"{order}IIIHHqIIIHHII", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28, 1, 20, 1, 0, 42, 20)
    for index, length in enumerate(VOLUMES.tolist()):
        ip = dpkt.ip.IP(src=bytes(4), dst=bytes(4), p=17, data=dpkt.udp.UDP(dport=5000 + index % 2))
        kept, time = bytes(dpkt.ethernet.Ethernet(data=ip))[:42], 1_700_000_000_000_000 + 1500 * index
        if form == "pcap":
            data += struct.pack(f"{order}IIII", *divmod(time, 10**6), 42, length) + kept
        else:
            data += struct.pack(f"{order}7I44sI", 6, 76, 0, *divmod(time, 2**32), 42, length, kept, 76)
    return data


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("form", ["pcap", "pcapng"])
def test_a_capture_counts_the_lengths_on_the_wire(tmp_path, monkeypatch, form, order):
    (file := tmp_path / "eth0.dump").write_bytes(capture(form, order))
    record = read(file)
    assert (record.kind, record.unit, record.volumes.tolist()) == ("packets", "bytes", VOLUMES.tolist())
    assert_close(np.diff(record.starts), 0.0015, 1e-7)
    assert read(file, where={"destination port": 5001}).volumes.tolist() == VOLUMES[1::2].tolist()
    monkeypatch.setitem(sys.modules, "dpkt", None)
    with pytest.raises(fluidq.FluidqError, match=r"fluidq\[pcap\]"):
        read(file)


@pytest.mark.study
def test_a_mat_file_that_holds_objects_too(tmp_path):
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    def matrix(flags, name, content):
        shape = element(5, struct.pack("<ii", 1, 1))
        return element(14, element(6, struct.pack("<II", flags, 0)) + shape + element(1, name) + content)

    # A MATLAB string is an opaque object, whose content lies in a nameless matrix of bytes at the end of the file.
    words = b"".join(element(1, word) for word in (b"note", b"MCOS", b"string"))
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + words + matrix(13, b"", element(6, bytes(4))))
    scipy.io.savemat(file := io.BytesIO(), {"Q": np.eye(2), "title": "rates", "unused": np.zeros((0, 0))})
    (tmp_path / "q.mat").write_bytes(file.getvalue() + opaque + matrix(9, b"", element(2, b"\1")))
    for name in (None, "Q"):
        assert read_labelled(tmp_path / "q.mat", sheet=name).values.tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("body", "wanted"),
    [
        ("coordinate real general\n2 2 2\n1 2.0 1.5\n2 1 +1.0\n", [[0, 1.5], [1, 0]]),
        ("coordinate pattern symmetric\n% a remark\n\n2 2 1\n2 1\n", [[0, 1], [1, 0]]),
        ("array integer symmetric\n2 2\n1\n+2\n3\n", [[1, 2], [2, 3]]),
        ("coordinate real general\n2 2 1\n1 2 1 % a remark\n", [[0, 1], [0, 0]]),
        ("array real symmetric\n2 2\n1\n2\n", None),
        ("coordinate real general\n2 2 1\n1 1.5 1\n", None),
    ],
)
def test_matrix_market(tmp_path, body, wanted):
    (file := tmp_path / "q.mtx").write_text(f"%%MatrixMarket matrix {body}")
    if wanted is None:
        with pytest.raises(fluidq.ModelError, match="must have"):
            read_labelled(file)
    else:
        assert scipy.sparse.csr_array(read_labelled(file).values).toarray().tolist() == wanted


def test_a_symmetric_matrix_that_lists_both_triangles_is_not_doubled(tmp_path):
    text = "%%MatrixMarket matrix coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1\n"
    (file := tmp_path / "q.mtx").write_text(text, "utf-8-sig")
    with pytest.raises(fluidq.ModelError, match="call it general"):
        read_labelled(file)
    file.write_text(text.replace("symmetric", "general"), "utf-8-sig")
    assert read_labelled(file).values.toarray().tolist() == [[0, 1], [1, 0]]


def workbook(path, rows, clock_format=None):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    for cell in book.active["A"][1:] if clock_format else ():
        cell.number_format = clock_format
    book.save(path)
    return path


@pytest.mark.parametrize("form", ["hh:mm", "[h]:mm:ss"])
def test_a_clock_past_24_hours_in_a_workbook(tmp_path, form):
    rows = [("time", "kWh"), *((timedelta(hours=i) / timedelta(1), each) for i, each in enumerate(VOLUMES.tolist()))]
    assert_close(read(workbook(tmp_path / "t.xlsx", rows, form)).starts, 3600 * np.arange(60))


def test_a_formula_without_a_saved_value_is_no_blank(tmp_path):
    rows = [("time", "kWh"), *FRAME.itertuples(index=False)]
    assert_close(read(workbook(tmp_path / "t.xlsx", [*rows, ("Total", "=SUM(B2:B61)")])).volumes, VOLUMES)
    rows[5] = (rows[5][0], "=B5*2")
    with pytest.raises(fluidq.ModelError, match="line 6: 'formula without a value; open and save'"):
        read(workbook(tmp_path / "t.xlsx", rows))


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
def test_saving_over_a_file_keeps_its_mode(tmp_path):
    write_atomically(tmp_path / "m", "old").chmod(0o600)
    file = write_atomically(tmp_path / "m", "new")
    assert (stat.S_IMODE(file.stat().st_mode), file.read_text()) == (0o600, "new")


def test_on_windows_a_rename_waits_for_a_scanner(tmp_path, monkeypatch):
    refusals, rename = [PermissionError(13, "in use")] * 2, Path.replace

    def held(draft, target):
        if refusals:
            raise refusals.pop()
        return rename(draft, target)

    monkeypatch.setattr(Path, "replace", held)
    monkeypatch.setattr(sys, "platform", "win32")
    assert write_atomically(tmp_path / "m", "new").read_text() == "new"
