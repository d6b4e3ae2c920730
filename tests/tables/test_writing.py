import pandas as pd
import pytest

from mabwiser_bart.tables.writing import escape_formula, unescape_formula, write_table

FORMULAS = ["=1+1", "@SUM(A1:A2)", "+cmd|' /C calc'!A0", "-2+3", "-A1", "-1*SUM(A1)", "\uff1d2+2", "+1-1"]
HARMLESS = ["-10%", "+5", "-1.5e-05", "-$5", "-10% off", "+1 month", "-", "a=b", "'tis", "'-10%", "007"]
HARMLESS += ["+44 20 7946 0958", "+1 (555) 010-9999", "+1-555-010-9999", "@some_one", "@a.b@example.org"]


@pytest.mark.parametrize("name", [*FORMULAS, "'=1+1", "\t=1", " =1"])
def test_a_formula_becomes_text_and_is_known_again(name):
    assert escape_formula(name) == f"'{name}"
    assert unescape_formula(f"'{name}") == name


def test_other_names_stay_as_they_are():
    assert list(map(escape_formula, HARMLESS)) == HARMLESS == list(map(unescape_formula, HARMLESS))


def test_every_column_and_the_header_are_escaped_and_read_back(read, tmp_path):
    cells = FORMULAS + HARMLESS
    write_table(pd.DataFrame({"=id": cells, "arm": cells}), None, tmp_path / "out.csv")
    written = pd.read_csv(tmp_path / "out.csv", dtype=str)
    assert written["'=id"].tolist() == written["arm"].tolist() == [f"'{cell}" for cell in FORMULAS] + HARMLESS
    table = read((tmp_path / "out.csv").read_bytes())
    assert table.labels("=id").tolist() == table.labels("arm").tolist() == cells


@pytest.mark.parametrize(
    ("content", "name", "expected"),
    [
        ("é;x\na;1,5\n", "out.csv", "é;x;p\na;1,5;0,25\n"),
        ("é|x\na|1.5\n", "out.csv", "é,x,p\na,1.5,0.25\n"),
        ("é,x\na,1.5\n", "out.TSV", "é\tx\tp\na\t1.5\t0.25\n"),
    ],
)
def test_a_table_is_written_in_its_own_style(read, tmp_path, content, name, expected):
    (table := read(content)).numbers("x")
    write_table(table.as_typed().assign(p=0.25), table, tmp_path / name)
    assert (tmp_path / name).read_bytes() == expected.encode()


def test_a_carriage_return_does_not_end_the_row(read, capsys):
    write_table(pd.DataFrame({"note": ["a\rb"], "x": [1]}), read("a,b\n1,2\n"), None)
    assert capsys.readouterr().out == 'note,x\n"a\rb",1\n'


def test_a_failure_names_the_file(read, tmp_path):
    table = read("a,b\n1,2\n")
    with pytest.raises(OSError, match=r"cannot write .*out\.csv: No such file"):
        write_table(table.as_typed(), table, tmp_path / "nowhere" / "out.csv")
