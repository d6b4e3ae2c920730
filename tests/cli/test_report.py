import base64
import csv
import json

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mabwiser_bart.reports.report import Headline, Section, bars_figure, print_table, write_report

MARKUP = "<script>alert(1)</script>"


def test_users_names_stay_text_in_the_page(tmp_path):
    section = Section(MARKUP, MARKUP, pd.DataFrame({MARKUP: [MARKUP]}), Figure(figsize=(1, 1)))
    page = write_report(tmp_path, MARKUP, [section], [MARKUP], [MARKUP]).read_text()
    assert "<script" not in page
    assert "<td>&lt;script&gt;alert(1)&lt;/script&gt;</td>" in page
    assert page.count("src=") == page.count('src="data:image/png;base64,') == 1


def test_a_headline_comes_first_and_like_warnings_are_merged(tmp_path):
    figure = bars_figure(
        {"$new$": (0.3, 0.25, 0.35), "old": (0.2, 0.15, 0.25)}, "Share", "$new$", is_share=True
    )
    warnings = [f"column {name!r} isn't used" for name in "abc"] + ["another"]
    headline = Headline(MARKUP, "the gain", "how sure", figure)
    page = write_report(tmp_path, "", [Section("Below")], (), warnings, headline=headline).read_text()
    assert "<script" not in page and [text.get_text() for text in figure.axes[0].texts] == ["30.0%", "20.0%"]
    assert page.index("the gain") < page.index("how sure") < page.index("<img") < page.index("Below")
    assert page.count('class="warning"') == 2 and "same goes for &#39;b&#39; and &#39;c&#39;." in page


def test_letters_that_matplotlib_lacks_are_left_to_the_browser(tmp_path, recwarn):
    figure = Figure()
    figure.suptitle("メール <b>")
    page = write_report(tmp_path, "", [Section("", figure=figure)]).read_text()
    picture = base64.b64decode(page.split("data:image/svg+xml;base64,")[1].split('"')[0]).decode()
    assert "メール &lt;b&gt;</text>" in picture
    assert not recwarn


def test_users_names_stay_text_in_a_spreadsheet(tmp_path):
    names = ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", " =1"]
    table = pd.DataFrame({"=name": [*names, "Zürich"], "value": -0.5})
    write_report(tmp_path, "", [Section("", table=table, csv="table.csv")])
    text = (tmp_path / "table.csv").read_bytes().decode()
    assert text.startswith("\ufeff")
    header, *rows = csv.reader(text[1:].splitlines())
    assert header == ["'=name", "value"]
    assert rows == [*([f"'{name}", "-0.5"] for name in names), ["Zürich", "-0.5"]]


def test_json_has_null_for_what_is_not_a_number(capsys):
    print_table(pd.DataFrame({"value": [0.1, np.nan, np.inf], "count": 2}), as_json=True)
    assert json.loads(capsys.readouterr().out) == [
        {"value": value, "count": 2} for value in (0.1, None, None)
    ]


def test_printed_numbers_line_up(capsys):
    print_table(
        pd.DataFrame({"policy": ["a", "b\nc"], "value": [0.13078, -0.0902], "size": [3112.2, np.nan]})
    )
    assert capsys.readouterr().out.splitlines() == [
        "policy    value   size",
        "a        0.1308  3,112",
        "b c     -0.0902",
    ]


def test_only_zero_is_printed_as_zero(capsys):
    print_table(pd.DataFrame({"low": [0.5, 0.00003, -0.00003, 0.0, 0.3 - 0.1 - 0.2]}))
    assert capsys.readouterr().out.split() == ["low", "0.5000", "3e-05", "-3e-05", "0.0000", "0.0000"]
