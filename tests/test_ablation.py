import pytest

from examples.tuned_ablation import WITHOUT, ablation


@pytest.mark.slow
def test_each_piece_taken_out_changes_the_regret(tmp_path):
    """The priors for events need rewards that are mostly zero."""
    ratios = ablation(["linear", "long-tailed-revenue"], rounds=60, reps=1, store=tmp_path)
    assert ratios.index.tolist() == list(WITHOUT) and (ratios.loc["nothing"] == 1).all()
    assert (ratios.drop("nothing") != 1).any(axis=1).all()
