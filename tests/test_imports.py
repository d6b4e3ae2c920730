"""Imports point one way."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import mabwiser_bart
from mabwiser_bart.baselines import registry
from mabwiser_bart.compare import built_in
from mabwiser_bart.display import names

PACKAGE = Path(mabwiser_bart.__file__).parent
# A part may import only from the layers below its own.
LAYERS = [
    {"errors"},
    {"checks", "display", "version"},
    {"bart", "files"},
    {"contexts"},
    {"bandit", "tables"},
    {"logs", "storage"},
    {"adapter", "ledger"},
    {"mab", "regressor"},
    {"__init__", "plots"},
    {"baselines"},
    {"ope"},
    {"campaign", "compare"},
    {"reports"},
    {"server"},
    {"cli"},
]
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path for path in PACKAGE.rglob("*.py")
}


def imported_by(module):
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            for alias in node.names:
                options = (f"{base}.{alias.name}", f"{base}.{alias.name}.__init__", f"{base}.__init__")
                yield next((name for name in options if name in MODULES), base)


GRAPH = {module: set(imported_by(module)) for module in MODULES}


def test_parts_import_only_from_lower_layers():
    """The package names `Campaign`, but imports it only on use."""
    layer = {part: height for height, parts in enumerate(LAYERS) for part in parts}
    for module, imports in GRAPH.items():
        part = module.split(".")[1]
        for other in {name.split(".")[1] for name in imports & MODULES.keys()} - {part}:
            assert layer[other] < layer[part] or (part, other) == ("__init__", "campaign"), (
                f"{module} imports {other}"
            )


@pytest.mark.parametrize(
    ("part", "folders"),
    [
        ("bart", ["data", "model", "simd", "sampler", "posterior"]),
        ("bandit", ["rules", "model", "learning", "deciding", "explaining"]),
    ],
)
def test_data_flows_one_way_through_the_folders(part, folders):
    def height(module):
        return next((at for at, name in enumerate(folders) if f".{part}.{name}." in module), None)

    for module, imports in GRAPH.items():
        if height(module) is not None:
            assert all((height(other) or 0) <= height(module) for other in imports), module


def test_no_modules_import_each_other_in_a_circle():
    assert set(TopologicalSorter(GRAPH).static_order()) >= MODULES.keys()


def test_the_sampler_knows_no_frames_and_the_bandit_no_mabwiser():
    for module, imports in GRAPH.items():
        part, libraries = module.split(".")[1], {name.split(".")[0] for name in imports}
        assert part != "bart" or not libraries & {"pandas", "sklearn"}, module
        assert ".simd." in module or "llvmlite" not in libraries, module
        assert part not in ("bart", "contexts", "bandit", "storage") or "mabwiser" not in libraries, module


def test_one_module_knows_the_private_names_of_numba():
    for module, imports in GRAPH.items():
        if any(name.startswith(("numba.core", "numba.misc")) for name in imports):
            assert module == "mabwiser_bart.bart.numba_internals"


def test_kernels_use_nothing_that_their_cache_does_not_watch():
    """It watches bart/ and the kernel's own file."""
    n_checked = 0
    for module, path in MODULES.items():
        body = ast.parse(path.read_text()).body
        unwatched = set()
        for node in body:
            if isinstance(node, ast.ImportFrom):
                home = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
                if home.startswith("mabwiser_bart") and not home.startswith("mabwiser_bart.bart"):
                    unwatched |= {alias.asname or alias.name for alias in node.names}
        for node in body:
            marks = {ast.unparse(mark) for mark in getattr(node, "decorator_list", [])}
            if marks & {"kernel", "cached", "inlined", "pasted", "called"}:
                n_checked += 1
                used = {
                    name.id for line in node.body for name in ast.walk(line) if isinstance(name, ast.Name)
                }
                assert not used & unwatched, f"{module}.{node.name}"
    assert n_checked > 100


def reached_from(module):
    found, waiting = set(), [module]
    while waiting:
        new = GRAPH.get(waiting.pop(), set()) - found
        found |= new
        waiting += new
    return found


def test_rules_know_no_learner_and_no_model_even_through_other_modules():
    rules = [module for module in MODULES if ".bandit.rules." in module]
    assert len(rules) > 3
    for module in rules:
        assert all(".rules." in other for other in reached_from(module) if ".bandit." in other), module


def test_only_their_refits_and_their_storage_know_the_kinds_of_fit():
    kinds = {f"mabwiser_bart.bandit.model.{name}" for name in ("arm_forests", "catalogue")}
    importers = {module.rpartition(".")[2] for module, imports in GRAPH.items() if imports & kinds}
    assert importers == {"arm_refit", "catalogue_refit", "reward_models"}


def test_nothing_below_the_command_line_knows_of_arguments():
    for module, imports in GRAPH.items():
        assert ".cli." in module or not any(name.startswith("argparse") for name in imports), module


@pytest.mark.parametrize("words", ["--help", "evaluate --help", "compare --help", "fit log.csv --acton arm"])
def test_help_and_a_mistyped_flag_load_no_large_library(words):
    command = [sys.executable, "-X", "importtime", "-c", "from mabwiser_bart.cli.main import main; main()"]
    done = subprocess.run([*command, *words.split()], capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in loaded
    assert "usage:" in done.stdout or "required: --action" in done.stderr
    assert not loaded & {"sklearn", "numba", "pandas", "numpy"}


def test_the_names_that_help_lists_are_those_that_exist():
    assert (*built_in._SIMULATED, *built_in.OPENML, *built_in.BUNDLED) == names.PROBLEM_NAMES
    assert ("bfts", "bfts-tuned", *registry._RIVALS) == names.POLICY_NAMES
    assert all(getattr(mabwiser_bart, name) for name in mabwiser_bart.__all__)
