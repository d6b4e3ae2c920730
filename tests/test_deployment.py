import pytest

from examples import deployment


@pytest.mark.usefixtures("data_folder")
def test_the_new_arm_finds_its_audience_after_a_restart():
    log, mab = deployment.main(4000)
    shares = log[-1000:].groupby(log["age"] < 30)["arm"].apply(lambda arms: (arms == "study loan").mean())
    assert shares[True] > 0.8 and shares[False] < 0.15
    assert log["probability"].min() >= 0.01 - 1e-12 and mab.diagnostics()["rows"].sum() == 4000
    assert mab.feature_importances()["study loan"].idxmax() == "age"
