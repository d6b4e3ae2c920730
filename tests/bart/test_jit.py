"""A cached function is compiled anew exactly when something that went into it has changed."""

import importlib
import sys

import pytest

import mabwiser_bart.bart.jit as jit

FILES = {
    "__init__": "",
    "constants": """
import numpy as np
SCALE, OFFSET, TABLE, PAIR, UNUSED = 2.0, 10.0, np.array([100.0]), (1000.0, 0.0), 5
""",
    "inner": '''
"""A docstring."""
from mabwiser_bart.bart.jit import inlined
from .constants import SCALE

@inlined
def scaled(x):
    return x * SCALE
''',
    "steps": """
from mabwiser_bart.bart.jit import inlined
from . import constants
from .inner import scaled

@inlined
def shifted(x):
    return scaled(x) + constants.OFFSET
""",
    "kernels": """
from mabwiser_bart.bart.jit import DECORATOR, inlined
from .constants import PAIR, TABLE
from .steps import shifted

@DECORATOR
def result(x):
    return defined_later(x) + TABLE[0]

@inlined
def defined_later(x):
    return shifted(x) + PAIR[0]
""",
}


@pytest.fixture(params=["kernel", "cached"])
def package(request, tmp_path, monkeypatch):
    (tmp_path / "shop").mkdir()
    for name, text in FILES.items():
        (tmp_path / "shop" / f"{name}.py").write_text(text.replace("DECORATOR", request.param))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # it would miss an edit within the same second
    yield tmp_path / "shop"
    forget()


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "shop"]:
        del sys.modules[name]


def imported_anew():
    forget()
    return importlib.import_module("shop.kernels").result


def outcome(function):
    """The result, and whether it came from code on disk."""
    return function(1.0), bool(function.stats.cache_hits)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_edits_to_steps_and_constants_in_other_files_take_effect_and_others_compile_nothing(package):
    assert outcome(imported_anew()) == (1112, False)
    for file, old, new, expected in [
        ("inner", "A docstring", "Another docstring", (1112, True)),
        ("constants", ", 5", ", 6", (1112, True)),
        ("inner", "x * SCALE", "x + SCALE", (1113, False)),
        ("constants", "2.0", "3.0", (1114, False)),
        ("constants", " 10.0", " 20.0", (1124, False)),
        ("constants", "[100.0]", "[200.0]", (1224, False)),
        ("constants", "1000.0", "2000.0", (2224, False)),
    ]:
        edit(package / f"{file}.py", old, new)
        assert outcome(imported_anew()) == expected, new


def test_a_constant_set_at_run_time_takes_effect_and_does_not_outlast_the_run(package):
    assert outcome(imported_anew()) == (1112, False)
    function = imported_anew()
    sys.modules["shop.inner"].SCALE = 5.0
    assert outcome(function) == (1115, False)
    assert outcome(imported_anew()) == (1112, True)


def test_an_edit_to_the_sampler_compiles_everything_anew(package, monkeypatch):
    assert outcome(imported_anew()) == (1112, False)
    monkeypatch.setattr(jit, "_SOURCES", jit._SOURCES ^ 1)
    assert outcome(imported_anew()) == (1112, False)
