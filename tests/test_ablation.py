from examples.tuned_ablation import WITHOUT, ablation


def test_each_piece_taken_out_changes_the_regret(tmp_path):
    ratios = ablation(["linear"], rounds=60, reps=1, store=tmp_path)["linear"]
    assert ratios.index.tolist() == list(WITHOUT) and ratios["nothing"] == 1
    assert (ratios.drop("nothing") != 1).all()
