"""Tables in memory, from every library."""

import subprocess
import sys
import tracemalloc
from decimal import Decimal

import awkward as ak
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from fitwright.data import (
    as_histogram,
    column_chunks,
    column_names,
    float_columns,
    read_table,
    row_count,
    table_files,
)
from fitwright.errors import DataError, OptionError, UnknownNameError

X = [0.5, -1.25, 3.0, 8.0, 2.5]
EVENT = [2**62 + i for i in range(5)]
COLUMNS = {"x": np.array(X, np.float32), "event": np.array(EVENT), "tag": np.array(list("abcde"))}
TABLES = {
    "dict": lambda: COLUMNS,
    "lists": lambda: {name: column.tolist() for name, column in COLUMNS.items()},
    "structured": lambda: np.array(
        list(zip(*COLUMNS.values(), strict=True)), [("x", ">f4"), ("event", ">i8"), ("tag", "U1")]
    ),
    "pandas": lambda: pd.DataFrame(COLUMNS, index=[9, 7, 5, 3, 1]),
    "pandas nullable": lambda: pd.DataFrame(COLUMNS).convert_dtypes().astype({"tag": "category"}),
    "polars": lambda: pl.DataFrame(COLUMNS).with_columns(pl.col("tag").cast(pl.Categorical)),
    "polars lazy": lambda: pl.DataFrame(COLUMNS).lazy(),
    "arrow": lambda: pa.Table.from_batches(pa.table(COLUMNS).to_batches(3)),
    "arrow batch": lambda: pa.record_batch(COLUMNS),
    "awkward": lambda: ak.Array(COLUMNS),
}


@pytest.mark.parametrize("kind", TABLES)
def test_every_table_gives_the_same_columns(kind):
    data = TABLES[kind]()
    x = float_columns(data, ["x"])["x"]
    assert (type(x), x.dtype, x.strides, x.tolist()) == (np.ndarray, np.float64, (8,), X)
    chunks = list(column_chunks(data, ["X "], 2, keep=["event", "tag"]))
    assert all(1 <= len(chunk["X "]) <= 2 and chunk["event"].dtype == np.int64 for chunk in chunks)
    for name, expected in {"X ": X, "event": EVENT, "tag": list("abcde")}.items():
        assert np.concatenate([chunk[name] for chunk in chunks]).tolist() == expected
    assert column_names(data) == list(read_table(data)) == ["x", "event", "tag"]
    assert row_count(data) == (None if "lazy" in kind else 5)
    assert table_files(data) is None
    assert as_histogram(data) is None
    with pytest.raises(UnknownNameError, match="no column named 'evnt'; did you mean 'event'"):
        float_columns(data, ["evnt"])
    with pytest.raises(DataError, match="column 'tag', row 0: 'a' is not a number"):
        float_columns(data, ["tag"])


@pytest.mark.parametrize("dtype", ["f2", "<f4", ">f8", "i1", ">u4", "g", "?", "O", "U4"])
def test_any_real_type_and_stride(dtype):
    column = np.array([1, 7, 0, 7, 1, 7]).astype(dtype)[::2]
    x = float_columns({"x": column}, "x")["x"]
    assert (x.dtype, x.strides, x.tolist()) == (np.float64, (8,), [1, 0, 1])


def test_clean_columns_are_not_copied():
    x = np.arange(4.0)
    assert float_columns({"x": x}, ["x"])["x"] is x
    for data in (pd.DataFrame({"x": x}, copy=False), pa.table({"x": x}), ak.Array({"x": x})):
        assert np.shares_memory(float_columns(data, ["x"])["x"], x)


@pytest.mark.parametrize(
    "column",
    [
        np.array([1, np.nan]),
        np.ma.masked_array([1, 7], [False, True]),
        np.ma.masked_array(["1", "x"], [False, True]),
        [1, None],
        [1.0, np.ma.masked],
        [Decimal(1), pd.NA],
        pd.Series([1, None], dtype="Int64"),
        pd.Series([1, None], dtype="Float32"),
        pd.Series([True, None], dtype="boolean"),
        pd.Series([1, None], dtype="category"),
        pl.Series([1, None]),
        pa.array([1, None]),
        pa.array([1.0, None]).dictionary_encode(),
        pa.chunked_array([["1"], [None]], pa.string()),
        ak.Array([1, None]),
        ak.mask(ak.Array([1.0, 7.0]), [True, False]),
    ],
    ids=lambda column: type(column).__name__,
)
def test_absent_values_become_nan(column):
    x = float_columns({"x": column}, ["x"])["x"]
    assert type(x) is np.ndarray
    np.testing.assert_array_equal(x, [1, np.nan])


def test_kept_integers_with_nulls_stay_exact():
    (chunk,) = column_chunks(pa.table({"event": [2**62 + 1, None]}), [], 5, keep=["event"])
    assert chunk["event"].tolist() == [2**62 + 1, None]


def test_members_of_records_are_columns():
    rows = [{"mu": {"pt": 1.5}}, {"mu": None}]
    for data in (ak.Array(rows), pa.Table.from_pylist(rows)):
        np.testing.assert_array_equal(float_columns(data, ["mu.pt"])["mu.pt"], [1.5, np.nan])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"x": np.zeros(2), "y": np.zeros(3)}, "'x' has 2, 'y' has 3"),
        ({"x": np.zeros((2, 2)), "y": np.zeros(2)}, r"'x' has shape \(2, 2\)"),
        ({"x": 1.0, "y": [1]}, "'x' is 1.0"),
        ({"x": [1j], "y": [1]}, "complex"),
        ({"x": np.zeros(1, "M8[s]"), "y": [1]}, "datetime"),
        ({"x": [[1], [1, 2]], "y": [1, 2]}, "a collection in each row"),
        (ak.Array({"x": [[1], [2]], "y": [1, 2]}), "a collection in each row"),
        ({"X": [1], " X": [1], "y": [1]}, "'x' is ambiguous"),
        (pd.DataFrame([[1, 2, 3]], columns=["x", "x", "y"]), "'x' is ambiguous"),
        (np.zeros((3, 2)), "not a table"),
        ([1.0, 2.0], "not a table"),
        (None, "not a table"),
    ],
)
def test_what_is_no_column_is_refused(data, message):
    with pytest.raises(DataError, match=message):
        float_columns(data, ["x", "y"])


def test_one_column_does_not_serve_two_names():
    with pytest.raises(UnknownNameError, match="'m'"):
        float_columns({"M": [1.0]}, ["M", "m"])
    assert float_columns({"M": [1.0], "m": [2.0]}, ["m"])["m"] == [2.0]


def test_chunks_take_constant_memory():
    data = {"x": np.ones(2_000_000, np.float32)[::2]}
    tracemalloc.start()
    total = sum(chunk["x"].sum() for chunk in column_chunks(data, ["x"], 10_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 1e6
    assert peak < 500_000


def test_chunks_of_nothing():
    assert list(column_chunks({"x": []}, ["x"], 5)) == []
    with pytest.raises(OptionError, match="rows"):
        column_chunks({"x": [1]}, ["x"], 0)


def test_arrays_need_only_numpy():
    code = (
        "import sys, fitwright.data as d; d.float_columns({'x': [1]}, ['x']);"
        "print({'pyarrow', 'uproot', 'pandas', 'awkward', 'boost_histogram'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
