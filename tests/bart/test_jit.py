"""A kernel is compiled anew exactly when its sources have changed, or the processor cannot run its code."""

import importlib
import os
import subprocess
import sys

import pytest
from numba.core.codegen import JITCodeLibrary

from mabwiser_bart.bart import jit, numba_internals

KERNELS = """
from mabwiser_bart.bart.jit import DECORATOR, inlined

SCALE = 2.0

@inlined
def scaled(x):
    return x * SCALE

@DECORATOR
def result(x):
    return scaled(x) + 10
"""


@pytest.fixture(params=["kernel", "cached"])
def source(request, tmp_path, monkeypatch):
    (path := tmp_path / "shop.py").write_text(KERNELS.replace("DECORATOR", request.param))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)  # it would miss an edit within the same second
    monkeypatch.setattr(numba_internals, "_CACHE_FOLDERS", [tmp_path / "cache"])
    yield path
    del sys.modules["shop"]


def outcome(argument=1.0):
    """The result in a new run, and whether it came from code on disk."""
    sys.modules.pop("shop", None)
    function = importlib.import_module("shop").result
    return function(argument), bool(function.stats.cache_hits)


def test_edits_to_its_file_or_to_the_sampler_take_effect(source, monkeypatch):
    assert [outcome(), outcome(), outcome(1)] == [(12, False), (12, True), (12, False)]
    source.write_text(source.read_text().replace("2.0", "3.0"))
    assert outcome() == (13, False)
    monkeypatch.setattr(jit, "_SOURCES", jit._SOURCES ^ 1)
    assert outcome() == (13, False)


def test_code_is_kept_for_any_processor_that_can_run_it(source, monkeypatch):
    here = numba_internals.PROCESSOR
    for features, is_kept in [({"+a", "+b"}, False), ({"+a", "+b", "+c"}, True), ({"+a", "+c"}, False)]:
        monkeypatch.setattr(numba_internals, "PROCESSOR", here | features)
        assert outcome() == (12, is_kept)


def test_a_cache_is_read_where_nothing_can_be_written(source, monkeypatch):
    outcome()
    monkeypatch.setattr(numba_internals, "writable_cache", lambda: None)  # root can write anywhere
    assert [outcome(), outcome(1), outcome(1)] == [(12, True), (12, False), (12, False)]


def test_a_file_that_was_cut_short_is_compiled_again(source):
    outcome()
    (entry,) = source.parent.glob("cache/*")
    entry.write_bytes(entry.read_bytes()[:100])
    assert [outcome(), outcome()] == [(12, False), (12, True)]


def test_numba_still_has_the_private_methods_that_are_overridden():
    overridden = [name for name in vars(numba_internals._StepLibrary) if not name.startswith("__")]
    missing = [name for name in overridden if name != "_abc_impl" and not hasattr(JITCodeLibrary, name)]
    assert not missing, "this numba has changed; adapt bart/numba_internals.py"


def test_switching_the_compiler_off_is_refused_by_name():
    command = [sys.executable, "-c", "import mabwiser_bart.bart.jit"]
    done = subprocess.run(
        command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True
    )
    assert "unset NUMBA_DISABLE_JIT" in done.stderr
