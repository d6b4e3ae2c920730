"""The reports as a browser lays them out."""

import numpy as np
import pandas as pd
import pytest

from mabwiser_bart.cli.main import main
from tests.cli.browser import CHROMIUM, layouts

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs chromium on PATH, or its path in CHROMIUM")

PHONE, TABLET, DESKTOP = WIDTHS = [360, 900, 1280]
ARMS = ["<u>half</u> & $5 $", "an_arm_whose_name_has_no_space_" * 3, "メール"]
COLUMN, REWARD = '<i class="x">member</i>', "<b>visits</b>_in_the_fourteen_days_after_the_mail_was_sent"


@pytest.fixture
def experiment(tmp_path):
    rng = np.random.default_rng(0)
    kind, played = rng.integers(2, size=1500), rng.integers(3, size=1500)
    frame = pd.DataFrame({COLUMN: np.array(["<s>no</s>", "yes"])[kind], "arm": np.array(ARMS)[played]})
    frame[REWARD] = rng.normal(5000 + 900 * (kind == played), 1000).round()
    frame.to_csv(tmp_path / "log.csv", index=False)
    return [str(tmp_path / "log.csv"), "--action", "arm", "--reward", REWARD, "--jobs", "1"]


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        ("evaluate", ["--propensity", "1/3", "--policies", "fitted:linucb,no-context", "--replays", "1"]),
        (
            "compare",
            ["--strata", COLUMN, "--policies", "lints,linucb,no-context", "--rounds", "60", "--no-pilot"],
        ),
    ],
)
def test_nothing_overflows_or_overlaps_and_names_stay_text(experiment, tmp_path, command, flags):
    assert main([command, *experiment, *flags, "--out", str(tmp_path)]) == 0
    found = layouts(tmp_path / "report.html", WIDTHS)
    assert [layout["width"] for layout in found] == WIDTHS
    for layout in found:
        assert (layout["overflows"], layout["overlaps"], layout["broken_images"]) == ([], [], 0)
        assert "img" in layout["tags"] and not {"u", "i", "b", "s"} & set(layout["tags"])
        assert COLUMN in layout["text"] and REWARD in layout["text"]
        assert command != "evaluate" or 0 < layout["headline_end"] <= 800


def test_the_measuring_finds_a_bad_page(tmp_path):
    page = tmp_path / "bad.html"
    page.write_text(f'<!DOCTYPE html><p>{"w" * 60}</p><p style="margin-top: -2em">over</p>')
    phone, desktop = layouts(page, [PHONE, DESKTOP])
    assert phone["overflows"] and not desktop["overflows"] and desktop["overlaps"]
