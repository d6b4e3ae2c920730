"""The library names its options as Python does, and only the command line spells them as flags."""

import re
from pathlib import Path

import pytest

import mabwiser_bart
from mabwiser_bart.cli.main import COMMANDS, main
from mabwiser_bart.cli.terminal import with_flags

PACKAGE = Path(mabwiser_bart.__file__).parent
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")


def test_no_flag_is_named_outside_the_command_line(capsys):
    for command in COMMANDS:
        with pytest.raises(SystemExit):
            main([command, "--help"])
    flags = set(FLAG.findall(capsys.readouterr().out))
    assert {"--query", "--reps", "--propensity-of"} <= flags
    files = [path for path in PACKAGE.rglob("*") if path.suffix in (".py", ".html")]
    found = {
        path.relative_to(PACKAGE).as_posix(): named
        for path in files
        if PACKAGE / "cli" not in path.parents
        and (named := flags & set(FLAG.findall(path.read_text("utf-8"))))
    }
    assert found == {}


def test_an_option_is_spelled_as_its_flag():
    said = with_flags("pass `skip_missing=True`, `encoding=cp1252` or `sheet`")
    assert said == "pass --skip-missing, --encoding cp1252 or --sheet"
