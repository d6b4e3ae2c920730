import datetime
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.tables.files import parquet

LONG = [str(10**18), str(10**18 + 1), str(10**37 + 1), "7"]
VALUES = {
    "whole decimals": (pa.array(map(Decimal, LONG), pa.decimal128(38, 0)), LONG),
    "decimals": (
        [Decimal("0.00000001"), Decimal(f"{10**18}.5")],
        ["0.00000001", f"{10**18}.50000000"],
    ),
    "unsigned": (pa.array([2**64 - 1], pa.uint64()), [str(2**64 - 1)]),
    "long integers": ([2**62 + 1], [str(2**62 + 1)]),
    "float32": (pa.array([0.1, 123456792.0], pa.float32()), ["0.1", "123456792.0"]),
    "float16": (pa.array(np.array([0.1], np.float16)), ["0.1"]),
    "binary": ([b"ab", "é".encode(), b"\xff\xfe", b"\x00\x01"], ["ab", "é", r"\xfffe", r"\x0001"]),
    "fixed binary": (pa.array([b"ab"], pa.binary(2)), ["ab"]),
    "last day": ([datetime.date(9999, 12, 31)], ["9999-12-31"]),
    "later days": (pa.array([0, 2932897], pa.date32()), ["1970-01-01", "10000-01-01"]),
    "later times": (pa.array([253402300800_500], pa.timestamp("ms")), ["10000-01-01 00:00:00.500"]),
    "zone": (pa.array([253402300799], pa.timestamp("s", "Asia/Tokyo")), ["9999-12-31 23:59:59+00:00"]),
    "nanoseconds": (pa.array([1], pa.timestamp("ns")), ["1970-01-01 00:00:00.000000001"]),
    "time of day": (pa.array([1, 10**9], pa.time64("ns")), ["00:00:00.000000001", "00:00:01"]),
    "time in milliseconds": (pa.array([1000], pa.time32("ms")), ["00:00:01"]),
    "long duration": (pa.array([10**15], pa.duration("s")), [f"{10**15} seconds"]),
}


@pytest.mark.parametrize(("values", "texts"), VALUES.values(), ids=VALUES)
def test_values_come_back_as_they_were_alone_or_nested(read, values, texts):
    values = pa.array(values)
    values = pa.concat_arrays([values, pa.nulls(1, values.type)])
    offsets = range(len(values) + 1)
    columns = {
        "x": values,
        "struct": pa.StructArray.from_arrays([values], ["a"]),
        "list": pa.ListArray.from_arrays(offsets, values),
        "map": pa.MapArray.from_arrays(offsets, ["a"] * len(values), values),
    }
    data = parquet(columns, row_group_size=2)
    expected = {name: [*texts, ""] for name in ("x", "struct.a", "list.0", "map.a")}
    typed = read(data).as_typed()
    if (
        pa.types.is_duration(values.type)
        and pq.read_schema(pa.BufferReader(data)).types[-1].item_type == "int64"
    ):
        del expected["map.a"], typed["map.a"]  # older Arrow loses a duration's unit inside a map
    assert typed.to_dict("list") == expected


@pytest.mark.parametrize("scale", [0, 9])
def test_long_ids_are_the_same_as_decimals_and_in_json(read, scale):
    ids = [str(10**18 + n) for n in range(200)] + [str(10**28 + 1), "7"]
    table = read(parquet({"id": pa.array(map(Decimal, ids), pa.decimal128(38, scale))}))
    assert table.labels("id").tolist() == ids
    assert table.numbers("id").tolist() == list(map(float, ids))
    end = ".0" * bool(scale)
    assert read("".join(f'{{"id": {each}{end}}}\n' for each in ids)).labels("id").tolist() == ids


def test_old_timestamps_keep_their_year_and_their_nanoseconds(read):
    far = [
        datetime.datetime(9999, 12, 31, 1),
        datetime.datetime(1, 1, 1, 1),
        datetime.datetime(1960, 5, 6, 7),
        None,
    ]
    columns = {"far": far, "fine": pa.array([1, 10**9, 551_000, None], pa.timestamp("ns"))}
    table = read(parquet(columns, use_deprecated_int96_timestamps=True, store_schema=False))
    assert table.as_typed().to_dict("list") == {
        "far": ["9999-12-31 01:00:00", "0001-01-01 01:00:00", "1960-05-06 07:00:00", ""],
        "fine": ["1970-01-01 00:00:00.000000001", "1970-01-01 00:00:01", "1970-01-01 00:00:00.000551", ""],
    }


def test_later_dates_are_dates(read):
    with pytest.raises(ValueError, match="holds dates"):
        read(parquet({"x": pa.array([0, 2932897], pa.date32())})).features(["x"])


def test_null_and_empty_containers_add_no_column_and_lose_none(read):
    columns = {
        "tags": pa.array([None, [("a", 1), ("b", 2)], [], [("b", 3)]], pa.map_(pa.string(), pa.int8())),
        "pair": pa.array([[1, 2], [3, 4], [5, 6], [7, 8]], pa.list_(pa.int8(), 2)),
        "none": pa.array([[]] * 4, pa.list_(pa.int8())),
    }
    assert read(parquet(columns)).as_typed().to_dict("list") == {
        "tags.a": ["", "1", "", ""],
        "tags.b": ["", "2", "", "3"],
        "pair.0": list("1357"),
        "pair.1": list("2468"),
        "none": [""] * 4,
    }


def test_two_columns_of_one_name_both_stay(read):
    table = read(parquet(pa.table([[1], [2]], names=["x", "x"])))
    assert table.as_typed().to_numpy().tolist() == [["1", "2"]]


@pytest.mark.parametrize("index", [pd.RangeIndex(101, 107, 2), pd.Index([5, 3, 9]), pd.Index(list("abc"))])
def test_a_named_index_is_a_column(read, index):
    table = read(pd.DataFrame({"age": 30}, index.rename("id")).to_parquet())
    assert table.labels("id").tolist() == list(map(str, index))
    assert read(pd.DataFrame({"age": 30}, index).to_parquet()).names == ["age"]


def test_the_index_of_a_file_that_was_cut_is_not_made_up(read):
    whole = pd.DataFrame({"age": 30}, pd.RangeIndex(101, 104, name="id")).to_parquet()
    assert read(parquet(pq.read_table(io.BytesIO(whole)).slice(1))).names == ["age"]


def test_periods_are_not_their_serial_numbers(read):
    frame = pd.DataFrame({"month": pd.PeriodIndex(["2026-03", None], freq="M")})
    assert read(frame.to_parquet()).as_typed()["month"].tolist() == ["2026-03", ""]
