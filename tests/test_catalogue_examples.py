import importlib.util
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).parents[1] / "benchmarks" / "catalogues"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)

    def load(name):
        spec = importlib.util.spec_from_file_location(f"catalogues_{name}", FOLDER / f"{name}.py")
        spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        return module

    return load


def test_a_catalogue_that_turns_over_gains_clicks(script):
    at_random, lately = script("turnover").main(3000)
    assert lately > 1.5 * at_random


@pytest.mark.parametrize(
    ("name", "settings"), [("crosses", (0.2, 10)), ("lints", (0.25, 3)), ("vw", (1000, 2))]
)
def test_each_rival_learns_the_coats(script, data_folder, name, settings):
    study = script("study")
    world = script("worlds").coat(np.random.default_rng(0))
    at_random = np.sum(np.nanmax(world.expected, axis=1) - np.nanmean(world.expected, axis=1))
    assert study.play(world, study.PLAYERS[name](world, 0, *settings)) < 0.7 * at_random
