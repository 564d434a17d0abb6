import csv
import signal
from itertools import pairwise

import numpy as np
import pyarrow.parquet as pq
import pytest
import uproot

from fitwright.data import _write, read_table, write_table
from fitwright.errors import DataError, OptionError

TEXT = ["=1+1", 'a "b", c', "two\nlines", "#7", "'-x", "µ"]
TABLE = {
    "tag": np.array(TEXT),
    "event": 2**63 + np.arange(6, dtype=np.uint64),
    "@chi2, fit": np.array([0.1, np.nan, -np.inf, 1 / 3, 5e-324, 1.234]),
    "x": np.linspace(0, 1, 12, dtype=">f4")[::2],
    "valid": np.arange(6) % 2 == 0,
}
every_format = pytest.mark.parametrize("suffix", [".parquet", ".root", ".CSV"])


def in_chunks(table, edges):
    for start, stop in pairwise(edges):
        yield {name: column[start:stop] for name, column in table.items()}


@every_format
def test_round_trip(tmp_path, suffix, monkeypatch):
    monkeypatch.setattr(_write, "_GROUP_BYTES", 100)
    path = tmp_path / f"out{suffix}"
    assert write_table(path, in_chunks(TABLE, [0, 0, 1, 6])) == 6
    table = read_table(path)
    assert list(table) == list(TABLE)
    for name, column in TABLE.items():
        assert table[name].dtype.kind == column.dtype.kind
        np.testing.assert_array_equal(table[name], column)


@every_format
def test_a_table_without_rows(tmp_path, suffix):
    path = tmp_path / f"out{suffix}"
    assert write_table(path, in_chunks(TABLE, [0, 0])) == 0
    assert {name: len(column) for name, column in read_table(path).items()} == dict.fromkeys(
        TABLE, 0
    )


def test_other_programs_read_the_files(tmp_path):
    for name in ("t.parquet", "t.root:fits", "t.csv"):
        write_table(tmp_path / name, TABLE)
    assert pq.read_table(tmp_path / "t.parquet")["tag"].to_pylist() == TEXT
    with uproot.open(tmp_path / "t.root") as file:
        assert file.classnames(cycle=False) == {"fits": "TTree"}
        assert file["fits"]["tag"].array().tolist() == TEXT
    with (tmp_path / "t.csv").open(newline="", encoding="utf-8") as stream:
        rows = list(csv.reader(stream))
    assert [row[0] for row in rows[1:]] == ["'=1+1", *TEXT[1:4], "''-x", "µ"]
    assert rows[0][2] == "'@chi2, fit"


def test_a_buffer_may_be_refilled(tmp_path):
    def chunks(buffer):
        for value in range(3):
            buffer[:] = value
            yield {"x": buffer}

    write_table(tmp_path / "t.parquet", chunks(np.empty(1)))
    assert read_table(tmp_path / "t.parquet")["x"].tolist() == [0, 1, 2]


def test_later_chunks_may_differ_in_order_and_harmlessly_in_type(tmp_path):
    chunks = [{"n": [1], "x": [0.5]}, {"x": [2], "n": np.ma.masked_array([7], [True], np.int8)}]
    write_table(tmp_path / "t.parquet", chunks)
    assert pq.read_table(tmp_path / "t.parquet").to_pydict() == {"n": [1, None], "x": [0.5, 2]}


@pytest.mark.parametrize(
    ("chunks", "message"),
    [
        ([], "no columns"),
        ([{"x": [1]}, {"y": [1]}], "not all have 'x'"),
        ([{"x": [1], "y": [1, 2]}], "number of rows"),
        ([{"x": [1]}, {"x": [0.5]}], "column 'x'"),
        ([{"x": np.float32([1])}, {"x": [0.1]}], "began as float"),
        ([{"x": np.zeros((2, 2))}], "shape"),
        ([{"x": [1j]}], "column 'x'"),
        ([[1, 2]], "must map names"),
    ],
)
def test_bad_chunks_leave_no_file(tmp_path, chunks, message):
    with pytest.raises(DataError, match=message):
        write_table(tmp_path / "t.parquet", chunks)
    assert list(tmp_path.iterdir()) == []


@every_format
def test_an_interruption_keeps_the_old_file(tmp_path, suffix):
    def chunks():
        yield TABLE
        raise KeyboardInterrupt

    path = tmp_path / f"out{suffix}"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write_table(path, chunks())
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@every_format
def test_a_full_disk_is_a_clear_error(tmp_path, suffix):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, before[1]))
    try:
        with pytest.raises(DataError, match=r"cannot write .*out.*File too large"):
            write_table(tmp_path / f"out{suffix}", {"x": np.linspace(0, 1, 50_000)})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
        signal.signal(signal.SIGXFSZ, handler)
    assert list(tmp_path.iterdir()) == []


def test_the_target_is_checked_before_the_work(tmp_path):
    chunks = iter([TABLE])
    with pytest.raises(DataError, match="cannot write"):
        write_table(tmp_path / "absent" / "t.parquet", chunks)
    with pytest.raises(OptionError, match=r"must end in \.parquet"):
        write_table(tmp_path / "t.xlsx", chunks)
    assert next(chunks) is TABLE


def test_a_named_tree_does_not_replace_a_file_of_other_objects(tmp_path):
    path = tmp_path / "ntuple.root"
    write_table(f"{path}:ana/tracks", {"x": [1.0]})
    write_table(f"{path}:ana/tracks", {"x": [2.0]})
    with pytest.raises(DataError, match="would lose its 'ana/tracks'"):
        write_table(f"{path}:fits", {"y": [3.0]})
    assert read_table(path)["x"].tolist() == [2.0]
