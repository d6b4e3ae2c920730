import json
import re

import pytest

from mabwiser_bart.cli import demo
from mabwiser_bart.cli.main import main


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # as outside pytest
def test_the_demo_prints_each_policys_earnings_and_leaves_the_campaigns_page(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["demo", "--rounds", "2400", "--jobs", "1", "--json"]) == 0
    out, err = capsys.readouterr()
    campaign, stock, single = json.loads(out)
    shop = demo.simulated_shop(2400, 0)
    assert (single["choice"], single["earned"]) == ("coupon", pytest.approx(shop.gains(1).sum(), abs=0.5))
    assert stock["policy"] == demo.STOCK and campaign["earned"] == campaign["outside_holdout"]
    assert err.startswith("The data are simulated.") and "left out" not in err and "warning" not in err
    low, high = re.search(r"\((\S+) to (\S+)\) in total over 2400 decisions", err.replace(",", "")).groups()
    assert float(low) < campaign["earned"] < float(high)
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert "How is the simulated shop doing?" in (tmp_path / "out/demo/report.html").read_text("utf-8")
