"""Several files, sheets or partitions as one table."""

from pathlib import Path

import pandas as pd
import pytest

from mabwiser_bart.errors import InputError
from mabwiser_bart.tables.sources import FileOptions, read_table
from tests.tables.files import parquet, stata, workbook

MAY = [["arm", "spend"], ["a", 1], ["b", 2], ["a", 3]]
JUNE = [["Spend", "Arm"], [4, "b"], [5, "a"]]


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def saved(files):
        for name, content in files.items():
            Path(name).parent.mkdir(parents=True, exist_ok=True)
            Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
        return list(files)

    return saved


def read(source, *expected, action=None, **options):
    return read_table(source, FileOptions(**options), expected, arm_columns=[action] if action else [])


def test_files_of_any_format_are_matched_by_their_columns_names(saved):
    labelled = pd.DataFrame({"arm": pd.Categorical(["c"]), "spend": [6]})
    paths = saved(
        {"a.csv": "arm,spend,age\na,1.5,30\n", "b.xlsx": workbook(x=JUNE), "c.dta": stata(labelled)}
    )
    with pytest.warns(UserWarning, match="lacks 'age', left empty"):
        table = read(paths, "arm", "spend")
    assert table.labels("arm").tolist() == ["a", "b", "a", "c"]
    assert table.numbers("spend").tolist() == [1.5, 4, 5, 6]
    assert table.texts("age").tolist() == ["30", "", "", ""]


def test_a_bad_cell_is_named_by_its_own_file_and_row(saved):
    table = read(saved({"a.csv": "k,x\nk,1\nk,2\n", "b.csv": "k,x\nk,3\nk,oops\n"}))
    with pytest.raises(InputError, match=r"row 3 \(b.csv\) of column 'x' is not a number"):
        table.numbers("x")


def test_a_file_with_no_rows_is_passed_over_aloud(saved):
    with pytest.warns(UserWarning, match="b.csv: it has a header but no rows"):
        assert len(read(saved({"a.csv": "k,x\nk,1\n", "b.csv": "k,x\n"})).rows) == 1


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"b.csv": "group\nb\n"}, "'b.csv' lacks the column 'x'"),
        ({"b.csv": "group;x\nb;1.234\n"}, "decimal points and 'b.csv' decimal commas"),
        ({"./a.csv": "group,x\na,1.5\n"}, "named twice"),
        ({"b.csv": "group,x\nb,2\n"}, "no column 'gruop'; did you mean 'group'"),
    ],
)
def test_files_that_cannot_be_one_table_are_refused(saved, other, message):
    with pytest.raises(InputError, match=message):
        read(saved({"a.csv": "group,x\na,1.5\n"} | other), "x", action="gruop")


@pytest.mark.parametrize("names", [("in/old.csv", "in/v1.2.csv"), ("old/log.csv", "v1.2/log.csv")])
def test_the_files_names_can_be_the_arms(saved, names):
    table = read(saved(dict(zip(names, ["k,x\nk,1\nk,2\n", "k,x\nk,3\n"], strict=True))), action="group")
    assert table.labels("group").tolist() == ["old", "old", "v1.2"]


def test_the_sheets_names_can_be_the_arms_although_their_rows_are_alike(saved):
    rows = [["k", "click"], ["k", 0], ["k", 1]]
    table = read(
        saved({"b.xlsx": workbook(Notes=[["Read me"]], Old=rows, New=rows)}), "click", action="group"
    )
    assert table.labels("group").tolist() == ["Old", "Old", "New", "New"]


def test_like_sheets_are_one_table_and_keep_their_own_arms(saved):
    table = read(saved({"b.xlsx": workbook(May=MAY, June=JUNE)}), "arm", "spend", action="arm")
    assert table.labels("arm").tolist() == list("ababa")
    assert table.summary().startswith("Read 5 rows from 'May' and 'June'.")


@pytest.mark.parametrize("other", [[MAY[0], MAY[3], MAY[1]], [["arm", "price"], ["a", 9]]])
def test_a_copy_or_another_table_joins_only_by_name(saved, other, recwarn):
    paths = saved({"b.xlsx": workbook(May=MAY, Other=other)})
    with pytest.raises(InputError, match="any of the sheets"):
        read(paths, "arm", action="arm")
    assert len(read(paths, sheet="may, other").rows) == 2 + len(other)
    assert "from the sheet 'May'" in read(paths, sheet="may").summary()


def test_a_parquet_folder_has_its_partitions_as_columns_in_their_order(saved):
    saved(
        {
            "log/day=10/shop=007/part-0.parquet": parquet({"x": [3], "late": [1]}),
            "log/day=9/shop=a%2Fb/000000_0": parquet({"x": [1, 2]}),
            "log/day=11/shop=__HIVE_DEFAULT_PARTITION__/part-0.parquet": parquet({"x": [4]}),
            "log/day=11/shop=x/empty.parquet": parquet({"x": []}),
            "log/_temporary/part-0.parquet": parquet({"x": [9]}),
            "log/.part-0.parquet.crc": "crc",
            "log/_SUCCESS": "",
        }
    )
    assert read("log").as_typed().to_dict("list") == {
        "x": ["1", "2", "3", "4"],
        "day": ["9", "9", "10", "11"],
        "shop": ["a/b", "a/b", "007", ""],
        "late": ["", "", "1", ""],
    }


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"log/a.csv": "x\n1\n"}, "no Parquet file"),
        ({"log/a.parquet": parquet({"x": [1]}), "log/b.parquet": ""}, "b.parquet.*damaged"),
        ({"log/a.parquet": parquet({"x": [1]}), "log/_delta_log/0.json": "{}"}, "deleted rows"),
    ],
    ids=["text", "damaged", "delta"],
)
def test_a_folder_that_would_give_other_rows_is_refused(saved, files, message):
    saved(files)
    with pytest.raises(InputError, match=message):
        read("log")
