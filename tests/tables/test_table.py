import gzip
import io
import json
import unicodedata
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mabwiser_bart.tables import cells
from mabwiser_bart.tables import table as limits
from tests.tables.files import column, stata, workbook

CLEAN = """\
arm,click,chance,spend,town
none,1,0.5,1200.5,Zürich
NA,0,0.25,,NA
007,1,0.25,3.25,"Aix, Provence"
none,0,0.5,40,Zürich
"""
GERMAN = """\
arm;click;chance;spend;town
none;WAHR;50 %;1.200,5;Zürich
NA;FALSCH;25 %;;NA
007;WAHR;25 %;3,25;Aix, Provence
none;FALSCH;50 %;40;Zürich
"""
ALIGNED = """\
    arm click chance  spend town
1  none     1   0.50 1200.5 Zürich
2    NA     0   0.25     NA NA
3   007     1   0.25   3.25 "Aix, Provence"
4  none     0   0.50     40 Zürich
"""
EXPECTED = pd.DataFrame(
    {
        "arm": ["none", "NA", "007", "none"],
        "click": [1.0, 0.0, 1.0, 0.0],
        "chance": [0.5, 0.25, 0.25, 0.5],
        "spend": [1200.5, np.nan, 3.25, 40],
        "town": ["Zürich", "NA", "Aix, Provence", "Zürich"],
    }
)
HEADER, BODY = CLEAN.split("\n", 1)
ROWS = [list(EXPECTED), *EXPECTED.astype(object).where(EXPECTED.notna(), None).to_numpy().tolist()]
JSON_LINES = EXPECTED.assign(click=EXPECTED["click"] > 0).to_json(orient="records", lines=True)


def zipped(text):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("log.csv", text)
    return file.getvalue()


SAME = {
    "clean": CLEAN,
    "tabs": EXPECTED.to_csv(sep="\t", index=False),
    "bars": EXPECTED.to_csv(sep="|", index=False),
    "spaces": EXPECTED.to_csv(sep=" ", index=False),
    "spaces and row numbers": EXPECTED.to_csv(sep=" "),
    "aligned, as R writes": ALIGNED,
    "semicolons and decimal commas": GERMAN,
    "declared separator": "sep=;\r\n" + GERMAN,
    "gzip": gzip.compress(CLEAN.encode()),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16")},
    "marked utf-16-be": f"\ufeff{CLEAN}".encode("utf-16-be"),
    "accents stored apart": unicodedata.normalize("NFD", CLEAN),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "title": "Spring campaign\nExported by,marketing\n\n" + CLEAN,
    "padded title": "Spring campaign,,,,\n,,,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,\n  \n"),
    "separator at each end": CLEAN.replace("\n", ",\n"),
    "case and spaces": " ARM ,Click\xa0,Chance, Spend,TOWN\n" + BODY.replace("none", " none "),
    "totals": CLEAN + "Total,2,,1243.75,\n",
    "units": CLEAN.replace("\n", "\n,-,%,EUR,\n", 1),
    "joined files": CLEAN.replace("007", HEADER + "\n007"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "row numbers": EXPECTED.to_csv(),
    "true and false": CLEAN.replace(",1,", ",TRUE,").replace(",0,", ",False,"),
    "percentages": CLEAN.replace("0.25", "25%").replace(",0.5,", ",50.0%,"),
    "money": CLEAN.replace("1200.5", '"$1,200.50"').replace(",,", ",n/a,"),
    "xlsx": workbook(log=ROWS),
    "xlsx with notes": workbook(
        notes=[["Read me"], ["first"]], log=[["Title"], [], *([None, *row] for row in ROWS)]
    ),
    "parquet": EXPECTED.set_axis([5, 3, 9, 1]).astype({"town": "category"}).to_parquet(),
    "Stata": stata(EXPECTED.astype({"town": "category", "spend": "float32"})),
    "JSON Lines": JSON_LINES,
    "JSON Lines with gaps": "// log\n" + JSON_LINES.replace('"spend":null,', "").replace("\n", "\n\n"),
    "JSON array": EXPECTED.to_json(orient="records", indent=2),
}


@pytest.mark.filterwarnings("ignore:left out row")
@pytest.mark.parametrize("expected", [(), ("arm", "click", "chance")])
@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_ordinary_variants_give_the_clean_files_values(read, content, expected):
    table = read(content, expected=expected)
    found = [
        table.labels("arm"),
        table.numbers("click"),
        table.numbers("chance"),
        table.features(["spend", "town"]),
    ]
    frame = pd.concat(found, axis=1).set_axis(EXPECTED.columns, axis=1)
    pd.testing.assert_frame_equal(frame.astype(object), EXPECTED.astype(object))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        (HEADER, "a header but no rows"),
        ("1,2\n3,4\n", "row 1 holds numbers, not names"),
        (CLEAN.replace('"', ""), "row 4 has 6 cells where the header has 5"),
        (CLEAN[:-12], "row 5 has 3 cells"),
        (CLEAN.replace('Provence"', "Provence"), "row 4 has a quote that is never closed"),
        (CLEAN.encode() + b"caf\xe9,1,0.5,1,x\n", "line 6 has a byte that is not UTF-8"),
        (gzip.compress(CLEAN.encode())[:-20], "gzip file is damaged"),
        (SAME["parquet"][:-20], "Parquet file is damaged"),
        (SAME["Stata"][:600], "Stata file is damaged"),
        (SAME["xlsx"][:-200], "damaged xlsx"),
        (zipped(CLEAN), "another zip file"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "old or password-protected Excel"),
        (np.random.default_rng(0).bytes(2000), "not text"),
        (CLEAN.encode("utf-32"), "is UTF-32"),
        (CLEAN.encode("utf-16-be"), "unmarked UTF-16"),
        (workbook(May=ROWS, June=ROWS), "'May', 'June'; choose one or several with `sheet`"),
        (JSON_LINES[:-10], "line 4 is not valid JSON"),
        (JSON_LINES + "[1]", "row 5 is not an object"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_unreadable_files_name_the_cause(read, content, message):
    with pytest.raises(ValueError, match=f"cannot read .*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1252", ["Zürich", "Besançon", "12 €"]),
        ("cp1251", ["Москва", "Новосибирск", "Екатеринбург"]),
        ("cp932", ["東京のお知らせ", "おおさか", "メールなし"]),
    ],
)
def test_a_code_page_is_refused_until_it_is_named(read, encoding, words):
    content = column(*words).encode(encoding)
    with pytest.raises(ValueError, match=r"line 2 has a byte that is not UTF-8.*`encoding=cp1252`"):
        read(content)
    assert read(content, "--encoding", encoding).labels("x").tolist() == words


@pytest.mark.parametrize("name", ["klingon", "hex"])
def test_an_unknown_encoding_is_named(read, name):
    with pytest.raises(ValueError, match=f"`encoding={name}` is unknown"):
        read(CLEAN, "--encoding", name)


@pytest.mark.parametrize("expected", [(), ("full name",)])
def test_spaces_inside_one_column_separate_nothing(read, expected):
    assert read("full name\nAnn Lee\nBo Ek\n", expected=expected).names == ["full name"]


def test_a_gap_in_aligned_columns_moves_no_value(read):
    with pytest.raises(ValueError, match="row 5 has 2 cells"):
        read("a   b  c\n" + "10  2  3\n" * 3 + "10     3 \n", expected=["a", "b"])


@pytest.mark.parametrize("first", ["a,-,-", ",NA,NA", ",3,-", ",yes,no", "-,-,-"])
def test_a_first_row_with_gaps_is_no_row_of_units(read, first):
    assert len(read(f"k,x,y\n{first}\n" + "k,1,0\n" * 3).rows) == 4


def test_a_sheet_can_be_named(read):
    assert len(read(workbook(May=ROWS, June=ROWS[:3]), "--sheet", "june").rows) == 2


@pytest.mark.parametrize(
    ("content", "flags", "numbers"),
    [
        (column("1.234", "5"), [], [1.234, 5]),
        (column("1.234", "0.5", separator=";"), [], [1.234, 0.5]),
        (column("1.234", "0,5", separator=";"), [], [1234, 0.5]),
        (column("0,250", "1", separator=";"), [], [0.25, 1]),
        ("p;x\n0,5;1.234\n0,5;5\n", [], [1234, 5]),
        (column("1,234", "5", separator=";"), ["--decimal", "comma"], [1.234, 5]),
        (column("1,234", "5", separator=";"), ["--decimal", "point"], [1234, 5]),
        (column("1 234,5 €", "\u22122,5E-1", separator=";"), [], [1234.5, -0.25]),
        (column("yes", "No", "1"), [], [1, 0, 1]),
        (workbook(log=[["k", "x"], ["k", 1.234], ["k", "0,5"]]), [], [1.234, 0.5]),
    ],
    ids=range(10),
)
def test_the_decimal_mark_comes_from_the_column_the_file_or_the_user(read, content, flags, numbers):
    assert read(content, *flags).numbers("x").tolist() == numbers


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (column("5", "1.234", separator=";"), "row 3 of column 'x' is '1.234'.*`decimal=point`"),
        (column("5", '"1,234"'), "row 3 of column 'x' is '1,234'.*`decimal=point`"),
        (column("0,5", "0.25", "0,75", separator=";"), "row 3 of column 'x' is not a number"),
        ("Title\n\n" + column("1", "", "NA"), r"row 5 of column 'x' is missing \(and 1 more\)"),
        (column("1", "1e999"), "row 3 of column 'x' is not finite"),
        (column("12", "yes"), "row 3 of column 'x' is not a number: 'yes'"),
    ],
)
def test_unclear_numbers_name_their_row(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content).numbers("x")


def test_fractions_are_numbers_where_a_number_is_asked_for(read):
    table = read(column("1/3", "2 / 3", "0.25", "-1 1/2", "½", "1½", "1 in 8"))
    assert table.numbers("x").tolist() == [1 / 3, 2 / 3, 0.25, -1.5, 0.5, 1.5, 0.125]
    for cell in ("1/0", "1/3/2024"):
        with pytest.raises(ValueError, match="row 3 of column 'x' is not a number"):
            read(column("1/3", cell)).numbers("x")


@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "'."]))
def test_any_amount_reads_back_in_any_notation(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert cells.number(text, marks[1]) == cents / 100


@pytest.mark.parametrize(
    "values", [["1", "2", "oops", "4"], [*range(40), "12 days"], [*range(30), *["unknown"] * 9]]
)
def test_a_stray_word_among_numbers_is_an_error_unless_the_user_means_categories(read, values):
    row = 2 + next(index for index, value in enumerate(values) if not str(value).isdigit())
    with pytest.raises(ValueError, match=f"row {row} of column 'x' is not a number.*`categorical`"):
        read(column(*values)).features()
    assert read(column(*values), "--categorical", "X").features()["x"].tolist() == list(map(str, values))


@pytest.mark.parametrize(
    "values", [["007", "7", "12"], ["none", "NA", "null"], ["yes", "no", "NA"], ["1", "2", "3+"] * 4]
)
def test_categories_stay_what_they_are(read, values):
    feature = read(column(*values)).features()["x"]
    assert (feature.dtype, feature.tolist()) == ("category", values)


@pytest.mark.parametrize("slip", ["Mail", "mail."])
def test_names_that_differ_only_in_case_or_a_full_stop_are_pointed_out(read, slip):
    with pytest.warns(UserWarning, match=f"row 4 of column 'x' is '{slip}', which is kept apart from 'mail'"):
        assert read(column("mail", "push", slip)).labels("x").nunique() == 3


def test_long_identifiers_and_nested_objects_survive_json(read):
    table = read("\n".join(json.dumps({"user": {"id": 2**60 + n}, "x": [n, 0.5]}) for n in range(2)))
    assert table.names == ["user.id", "x.0", "x.1"]
    assert table.labels("user.id").nunique() == 2


def test_columns_that_cannot_help_are_left_out_aloud(read):
    days = pd.date_range("2024-01-01", periods=30)
    frame = pd.DataFrame({"day": days, "key": [f"k{n}" for n in range(30)], "blank": None, "x": [1, 5] * 15})
    table = read(frame.to_csv())
    with pytest.warns(
        UserWarning, match=r"counts the rows.*'day' \(dates.*'key' \(different.*'blank' \(empty"
    ):
        assert list(table.features()) == ["x"]
    with pytest.raises(ValueError, match="'day' holds dates"):
        table.features(["day"])


def test_wrong_and_doubled_column_names_get_advice(read):
    table = read("reward,age,age\n1,2,3\n")
    with pytest.raises(ValueError, match="did you mean 'reward'"):
        table.find("rewrad")
    with pytest.raises(ValueError, match="only 'reward', 'age"):
        table.find("click")
    with pytest.raises(ValueError, match="could be any of"):
        table.find("age")
    assert table.numbers("age (column 3)").tolist() == [3]


@pytest.mark.parametrize("form", ["clean", "gzip", "xlsx", "parquet", "Stata", "JSON Lines"])
@pytest.mark.parametrize(("limit", "value"), [("MAX_BYTES", 100), ("MAX_CELLS", 15)])
def test_every_format_has_the_limits(read, monkeypatch, form, limit, value):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(ValueError, match="over the limit"):
        read(SAME[form])


def test_the_size_limit_is_on_the_unpacked_file(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 20_000)
    for content in (gzip.compress((HEADER + "\n" + BODY * 500).encode()), workbook(log=ROWS * 40)):
        assert len(content) < limits.MAX_BYTES
        with pytest.raises(ValueError, match="over the limit"):
            read(content)


@pytest.mark.parametrize("form", ["clean", "xlsx", "parquet", "Stata", "JSON Lines"])
def test_too_many_columns_are_refused_before_any_is_converted(read, monkeypatch, form):
    monkeypatch.setattr("mabwiser_bart.tables.table.MAX_FEATURES", 3)
    table = read(SAME[form])
    with pytest.raises(ValueError, match=r"4 columns, past the limit of 3; .*`context`"):
        table.features(without=["arm"])
    assert not table.readings
    assert list(table.features(["spend", "town"])) == ["spend", "town"]
