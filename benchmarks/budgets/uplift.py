"""Held-out gains per row over treating nobody, beside EconML's. Run econml_effects.py on FOLDER first.

python uplift.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from experiments import N_FOLDS, NAMES, experiment
from sklearn.ensemble import HistGradientBoostingRegressor

from mabwiser_bart import MAB, BARTForest, Constraints, LearningPolicy

SHARES = (0.3, 1.0)


def own_choices(table, arms, rewards, folds):
    """(share, row). A budget counts the rows of all the arms that cost something."""
    chosen, treatments = np.zeros((len(SHARES), len(arms)), int), range(1, arms.max() + 1)
    for fold in range(N_FOLDS):
        mab = MAB([0, *treatments], LearningPolicy.ThompsonSampling(), BARTForest.tuned())
        mab.fit(arms[folds != fold], rewards[folds != fold], table[folds != fold])
        for at, share in enumerate(SHARES):
            budget = share * np.count_nonzero(folds == fold)
            limit = Constraints(costs=dict.fromkeys(treatments, 1), reward_value=1e9, budget=budget)
            chosen[at, folds == fold] = mab.best_arm(table[folds == fold], constraints=limit)
    return chosen


def top_rows(effects, folds, share):
    ranks = pd.Series(effects.max(axis=1)).groupby(folds).rank(method="first", ascending=False, pct=True)
    return np.where(ranks <= share, effects.argmax(axis=1), 0)


def row_gains(table, arms, rewards, folds):
    """(row, arm) unbiased gains over the control. A model that is blind to the arm takes out some noise."""
    contexts, left = pd.get_dummies(table).to_numpy(float), rewards.copy()
    for fold in range(N_FOLDS):
        model = HistGradientBoostingRegressor(max_depth=4, early_stopping=True, random_state=0)
        model.fit(contexts[folds != fold], rewards[folds != fold])
        left[folds == fold] -= model.predict(contexts[folds == fold])
    scores = (arms[:, None] == np.arange(arms.max() + 1)) * left[:, None] * len(arms) / np.bincount(arms)
    return scores - scores[:, :1]


def with_error(values):
    return f"{values.mean():.4f} ± {values.std() / np.sqrt(len(values)):.4f}"


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for name in NAMES:
        *_, folds = data = experiment(name)
        gains, rows = row_gains(*data), np.arange(len(folds))
        for share, chosen in zip(SHARES, own_choices(*data), strict=True):
            own, at_random = gains[rows, chosen], share * gains[:, 1 + gains[:, 1:].mean(axis=0).argmax()]
            print(f"{name}, at most {share:.0%}: ours {with_error(own)}, at random {with_error(at_random)}")
            for rival in ("causal_forest", "x_learner"):
                by_file = {
                    path.stem: gains[rows, top_rows(np.load(path), folds, share)]
                    for path in folder.glob(f"{name}-{rival}-*.npy")
                }
                best, theirs = max(by_file.items(), key=lambda item: item[1].mean())  # in hindsight
                print(
                    f"  {best} {with_error(theirs)}; ours minus that {with_error(own - theirs)}", flush=True
                )
