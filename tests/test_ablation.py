from benchmarks.tuned_ablation import WITHOUT, ablation
from mabwiser_bart import BARTForest


def test_each_piece_is_a_setting_that_the_preset_has():
    presets = {piece: BARTForest.tuned(**overrides) for piece, overrides in WITHOUT.items()}
    assert presets["nothing"] == BARTForest.tuned() and len(set(presets.values())) == len(WITHOUT)


def test_a_linear_problem_needs_the_linear_term_and_the_narrow_spread(tmp_path):
    quick = {"n_chains": 3, "refresh": "log"}
    ratios = ablation(["linear"], 2000, reps=4, store=tmp_path, pieces=["linear term", "spread"], **quick)
    assert ratios.loc["nothing", "linear"] == 1 and (ratios.drop("nothing")["linear"] > 1.2).all()
