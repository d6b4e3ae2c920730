"""Saying how a file was read, reading a later one the same way, and giving its cells back."""

import json
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from tests.tables.files import workbook

FIRST = """\
arm;paid;Shop Code;zip;spend;visits;tenure;share;balance;day
01;1,5;17;02134;1.200,50;3;12 days;25%;(3,50);2026-03-01
02;0;A4;90210;3,25;;1 day;50%;7;2026-03-02
"""
ROW = {
    "shop_code": "17",
    "zip": "2134",
    "spend": "1.234",
    "visits": "1,000",
    "tenure": "5",
    "share": "5%",
    "balance": "-",
}


@pytest.fixture
def first(read):
    table = read(FIRST)
    table.labels("arm"), table.numbers("paid")
    with pytest.warns(UserWarning, match="left out"):
        table.features(without=["arm", "paid"])
    return table


@pytest.fixture
def later(read, first):
    def later(*flags, **changes):
        row = {name: cell for name, cell in ({"note": "x"} | ROW | changes).items() if cell is not None}
        text = pd.DataFrame([row]).iloc[:, ::-1].to_csv(index=False)
        return read(text, *flags, earlier=json.loads(json.dumps(first.readings)))

    return later


def test_each_columns_reading_is_described(first):
    first.leave_out("share", "gives away the reward")
    assert first.summary().splitlines() == [
        "Read 2 rows.",
        "  numbers: 'paid' (decimal comma), 'spend' (decimal comma), 'visits' (1 missing), "
        "'tenure' (in days), 'balance' (decimal comma)",
        "  categories: 'arm' (2 categories), 'Shop Code' (2 categories), 'zip' (2 categories)",
        "  left out: 'share' (gives away the reward), 'day' (dates or times)",
    ]


def test_a_later_file_of_one_row_is_read_as_the_first_was(later):
    table = later(arm="1", paid="2.500")
    assert table.features().to_dict("records") == [
        {
            "Shop Code": "17",
            "zip": "02134",
            "spend": 1234,
            "visits": 1,
            "tenure": 5,
            "share": 0.05,
            "balance": 0,
        }
    ]
    assert (table.labels("arm").item(), table.numbers("paid").item()) == ("01", 2500)
    assert list(table.features(["zip", "shop code"])) == ["zip", "Shop Code"]


def test_a_later_file_may_have_gaps_dates_as_codes_or_its_own_decimal_mark(later):
    features = later(spend="", zip="", shop_code="2026-03-01").features()
    assert features["spend"].dtype == float and features["zip"].dtype == "category"
    assert features[["spend", "zip"]].isna().all(axis=None) and features["Shop Code"].item() == "2026-03-01"
    assert later("--decimal", "point").features()[["spend", "visits"]].to_numpy().tolist() == [[1.234, 1000]]


def test_a_later_file_may_have_another_format(read, first):
    rows = [list(ROW), [17, 2134, 1.234, 2, 5, 1.5, -1]]
    features = read(workbook(log=rows), earlier=first.readings).features()
    assert features.to_numpy().tolist() == [["17", "02134", 1.234, 2, 5, 1.5, -1]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"visits": "many"}, "row 2 of column 'visits' is not a number, as in the first file: 'many'"),
        ({"visits": "3 weeks"}, "is not a number, as in the first file: '3 weeks'"),
        ({"tenure": "3 weeks"}, "is not a number in days, as in the first file"),
        ({"share": "25"}, "is not a number in %"),
        ({"spend": "0.5"}, "'0.5'; correct it, or pass `decimal`"),
        ({"zip": None}, "no column 'zip'"),
    ],
)
def test_a_later_cell_that_does_not_fit_is_named(later, changes, message):
    with pytest.raises(ValueError, match=message):
        later(**changes).features()


def test_readings_that_cannot_be_followed_are_refused(read, later):
    with pytest.raises(ValueError, match="'visits' was numbers in the first file"):
        later("--categorical", "visits")
    with pytest.raises(ValueError, match="'x' was read is damaged"):
        read("x\n1\n", earlier={"x": {"kind": "colours"}})
    with pytest.raises(ValueError, match="'a b' and 'a_b'; this one lacks one"):
        read("a_b\n1\n", earlier={"a b": {"kind": "numbers"}, "a_b": {"kind": "numbers"}})


def test_cells_come_back_as_they_were_typed(read):
    text = 'key,x,x,\n007,1.50,"$1,200",NA\n1e5,,TRUE ,3.10\n'
    table = read("Title\n" + text)
    table.features()
    assert table.as_typed().to_csv(index=False, lineterminator="\n") == text


def test_stored_values_come_back_with_all_their_digits(read):
    frame = pd.DataFrame(
        {
            "key": pd.array([2**60 + 1, None], "Int64"),
            "zip": ["007", None],
            "price": [Decimal("1.50"), None],
            "share": [0.1, np.nan],
        }
    )
    assert read(frame.to_parquet()).as_typed().to_numpy().tolist() == [
        [str(2**60 + 1), "007", "1.50", "0.1"],
        [""] * 4,
    ]
