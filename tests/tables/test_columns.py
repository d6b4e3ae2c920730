"""Ordinary columns that are easily misread."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest

from tests.tables.files import column

pytestmark = pytest.mark.filterwarnings("error")
GAP = np.nan
IDS = np.random.default_rng(0).choice(np.arange(100_000, 999_999), 40, replace=False).tolist()


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1", "#DIV/0!", "#VALUE!", "#NAME?", "#REF!", "#####"], [1, *[GAP] * 5]),
        (["1", "#WERT!", "#NV", "#¡DIV/0!", "#N/D", "Err:502", "\u2014"], [1, *[GAP] * 6]),
        (["12 days", "1 day", "3 Days", "0", "n/a"], [12, 1, 3, 0, GAP]),
        (["1 Tag", "2,5 Tage"], [1, 2.5]),
        (["-3.5°C", "20 °C"], [-3.5, 20]),
        (["70kg", "1,200.5 kg", "80 kg", "65"], [70, 1200.5, 80, 65]),
        (["45 m²", "60 m²"], [45, 60]),
        (["USD 12.50", "USD 3"], [12.5, 3]),
        (["R$ 1.200,50", "R$ 3"], [1200.5, 3]),
        ([" $-   ", " $1.07 ", "($12.50)", "$ (1,200.50)"], [0, 1.07, -12.5, -1200.5]),
        (["(12.50)", "3.25", " -  ", ""], [-12.5, 3.25, 0, GAP]),
        (["- €", "12,50 €", "(3,00 €)"], [0, 12.5, -3]),
        (["12.50-", "3.25"], [-12.5, 3.25]),
        (["(5%)", "10%"], [-0.05, 0.1]),
        (["-", "3.25"], [GAP, 3.25]),
        (["1/2", "3/4", "9 1/2", "10"], [0.5, 0.75, 9.5, 10]),
        (["3.10", "3.20", "4.00"], [3.1, 3.2, 4]),
        (["3.1", "3.15", "4.25"], [3.1, 3.15, 4.25]),
        (["3.5", "3.05", "4.10"], [3.5, 3.05, 4.1]),
    ],
)
def test_numbers_as_people_and_spreadsheets_write_them(read, cells, numbers):
    np.testing.assert_array_equal(read(column(*cells, separator=";")).features()["x"], numbers)


@pytest.mark.parametrize(
    "cells",
    [
        ["3.1", "3.10", "3.2", "3.9"],
        ["3.9", "3.10", "4"],
        ["3.1.10", "4.2.11"],
        ["10.11.12", "10.15.17"],
        ["17.4", "17.4.1", "16"],
        ["3G", "4G", "5G"],
        ["4th", "5th"],
        ["9 am", "10 am"],
        ["1 bed", "2 beds", "2 beds", "studio"],
        ["2 days", "3 weeks"],
        ["1.2k", "3k", "500"],
        ["$10", "10%", "free shipping"],
        ["1,000 points", "none"],
        ["120/80", "130/85"],
        ["3/15", "3/16"],
        ["#1", "#2"],
    ],
)
def test_names_with_digits_stay_apart(read, cells):
    feature = read(column(*cells, separator=";")).features()["x"]
    assert (feature.dtype, feature.tolist()) == ("category", cells)


def test_a_columns_name_can_show_versions(read):
    assert read(column("1.5", "1.50", name="appVersion")).features()["appVersion"].tolist() == ["1.5", "1.50"]
    with pytest.warns(UserWarning, match=r"'1.50', which is read as 1.5; if they differ"):
        assert read(column("1.5", "1.50")).features()["x"].tolist() == [1.5, 1.5]


def test_units_are_never_mixed_silently(read):
    with pytest.warns(UserWarning, match="row 22 .*'3 weeks', which is not a number in days"):
        read(column(*(f"{n} days" for n in range(20)), "3 weeks")).features(["x"])
    for cells, unit in ((["$5", "$6", "€7"], r"\$"), (["5%", "6%", "7"], "%")):
        with pytest.raises(ValueError, match=f"row 4 of column 'x' is not a number in {unit}"):
            read(column(*cells)).features()
    with pytest.raises(ValueError, match="row 4 of column 'x' is not a number in days"):
        read(column("2 days", "3 days", "1 week")).numbers("x")


def test_rewards_take_the_same_forms_but_no_failed_formula(read):
    assert read(column("$-", "($2.50)", "-")).numbers("x").tolist() == [0, -2.5, 0]
    with pytest.raises(ValueError, match="row 3 of column 'x' is missing: '#DIV/0!'"):
        read(column("1", "#DIV/0!")).numbers("x")


@pytest.mark.parametrize(
    ("name", "cells", "reason"),
    [
        ("customer", IDS, "an identifier"),
        ("Order No.", IDS, "an identifier"),
        ("userId", IDS * 3, "an identifier"),
        ("user_id", [f"u{n}" for n in IDS] * 3, "an identifier"),
        ("x", [f"u{n}" for n in [*IDS, IDS[0]]], "different in nearly every row"),
        ("x", np.argsort(IDS), "counts the rows"),
        ("x", [20260301, 20260302], "dates"),
        ("x", [20260301093000, 20260302101500], "dates"),
        ("x", ["01032026", "28022026"], "dates"),
        ("x", [202603, 202604], "dates"),
        ("x", ["2026-03", "2026-04"], "dates"),
        ("x", [1772323200, 1772323999.5, 1772409600000], "dates"),
        ("signup date", [46082, 46090], "dates"),
    ],
)
def test_identifiers_and_packed_dates_are_left_out_unless_named(read, name, cells, reason):
    table = read(column(*cells, name=name))
    with pytest.warns(UserWarning, match=rf"left out of the context: '{name}' \({reason}"):
        assert list(table.features()) == ["k"]
    assert table.features([name])[name].nunique() == len(set(cells))


@pytest.mark.parametrize(
    "cells", [["01.03.26", "15.03.26"], ["1.3.2026"], [f"{n}.3.26" for n in range(1, 20)]]
)
def test_dates_with_points_are_not_versions(read, cells):
    with pytest.raises(ValueError, match="holds dates"):
        read(column(*cells)).features(["x"])


@pytest.mark.parametrize(
    ("name", "cells", "advice"), [("x", IDS, "`context`"), ("zip", IDS[:5] * 8, "`categorical`")]
)
def test_numbers_that_may_be_names_are_kept_with_a_warning(read, name, cells, advice):
    with pytest.warns(UserWarning, match=f"'{name}' is read as numbers, but .*{advice}"):
        assert read(column(*cells, name=name)).features()[name].tolist() == cells


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("year", [2019, 2024] * 20),
        ("paid", [*range(0, 80, 2)]),
        ("order", [*range(25)] * 2),
        ("x", [46082, 46090]),
    ],
)
def test_ordinary_numbers_are_kept_without_a_word(read, name, cells):
    assert read(column(*cells, name=name)).features()[name].tolist() == cells


@pytest.mark.parametrize("typed", ["user_id", "userId", "USER-ID", "user.id"])
def test_a_column_is_found_however_its_name_is_typed(read, typed):
    table = read("Report,of,May\nUser Id,Größe (cm),x1.0\n1,2,3\n", expected=[typed, "grosse_cm"])
    assert (table.find(typed), table.find("grosse_cm")) == ("User Id", "Größe (cm)")
    with pytest.raises(ValueError, match="no column 'x10'"):
        table.find("x10")


def test_the_closest_spelling_of_a_name_wins(read):
    table = read("user id,User_Id\n1,2\n")
    assert table.find("user_id") == "User_Id"
    with pytest.raises(ValueError, match="could be any of"):
        table.find("userid")


@pytest.mark.parametrize("spare", [0, [[1]] * 3])
def test_categories_in_parquet_stay_categories(read, spare):
    frame = pd.DataFrame({"shop": pd.Categorical([17, 42, None]), "visits": [17, 42, 3], "spare": spare})
    features = read(frame.to_parquet()).features(["shop", "visits"])
    assert features["shop"].cat.categories.tolist() == ["17", "42"]
    assert features["shop"].cat.codes.tolist() == [0, 1, -1] and features["visits"].dtype == float
    pl.DataFrame({"shop": pl.Series(["17", "42"], dtype=pl.Categorical)}).write_parquet(file := io.BytesIO())
    assert read(file.getvalue()).features()["shop"].tolist() == ["17", "42"]
