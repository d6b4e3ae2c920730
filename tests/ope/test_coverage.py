"""A small version of the study in benchmarks/ope_coverage.py."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from benchmarks import ope_coverage, ope_designs, ope_logs
from mabwiser_bart.baselines import make_policy
from mabwiser_bart.ope import evaluate

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("kind", ["clean", "one arm per user", "long tail"])
def test_intervals_are_given_and_hold_the_truth(kind):
    logs = [ope_coverage.one_log(kind, seed, ["fitted:linucb"]) for seed in range(20)]
    table = ope_coverage.summarise(pd.concat(logs, ignore_index=True))
    assert (table["given"] == 1).all()
    assert table[["value holds", "gap holds"]].mean(axis=None) >= 0.92


@pytest.mark.parametrize("kind", ope_designs.DESIGNS)
def test_an_untold_design_names_no_wrong_arm_and_a_told_one_gets_its_estimate(kind):
    shares = pd.concat([ope_coverage.one_experiment(kind, seed) for seed in range(6)]).mean(numeric_only=True)
    assert shares["wrong arm called best"] <= 1 / 6 and shares["told: interval holds"] >= 5 / 6
    assert shares["told: estimate given"] == 1
    assert shares["verdict given"] == 1 or "fair" not in kind


def test_the_study_resumes(tmp_path):
    study = partial(ope_coverage.stored, ope_coverage.one_log, ["adaptive, floor"], 1, tmp_path)
    first = study()
    (path,) = tmp_path.iterdir()
    first.head(3).to_csv(path, index=False)
    assert len(first) > len(study()) == 3


def test_arms_that_do_nothing_show_no_gain_unless_the_log_itself_is_resampled():
    memoriser = {"knearest": partial(make_policy, "knearest", ope_logs.ARMS, k=1, alpha=0.0)}

    def mean_gain(**settings):
        logs = [ope_logs.clean(np.random.default_rng(seed), has_effect=False).log for seed in range(6)]
        results = [evaluate(log, memoriser, correct_skew=False, **settings) for log in logs]
        return np.mean([result.gaps().loc["knearest", "snips"] for result in results])

    assert abs(mean_gain()) < 0.025
    assert mean_gain(resample="log", n_bootstrap=1) > 0.04
