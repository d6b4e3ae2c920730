"""Held-out effects by EconML's causal forest and X-learner, at several settings, for uplift.py.

Run it in an environment of its own: pip install econml; python econml_effects.py FOLDER
"""

import sys
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from econml.dml import CausalForestDML
from econml.metalearners import XLearner
from experiments import N_FOLDS, NAMES, experiment
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import HistGradientBoostingRegressor


def boosting(max_depth=4, min_samples_leaf=50):
    return HistGradientBoostingRegressor(
        learning_rate=0.05,
        max_iter=500,
        max_depth=max_depth,
        min_samples_leaf=min_samples_leaf,
        early_stopping=True,
        random_state=0,
    )


def causal_forest(min_samples_leaf, max_features):
    return CausalForestDML(
        model_y=boosting(),
        model_t=DummyClassifier(),
        discrete_treatment=True,
        n_estimators=400,
        min_samples_leaf=min_samples_leaf,
        max_features=max_features,
        n_jobs=1,
        random_state=0,
    )


def x_learner(*settings):
    return XLearner(
        models=boosting(*settings), cate_models=boosting(*settings), propensity_model=DummyClassifier()
    )


LEARNERS = [
    *((x_learner, settings) for settings in product((2, 4, 6), (20, 100, 500))),
    *((causal_forest, settings) for settings in product((10, 50, 250), (0.33, 1.0))),
]


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(parents=True, exist_ok=True)
    for name in NAMES:
        table, arms, rewards, folds = experiment(name)
        contexts = pd.get_dummies(table).to_numpy(float)
        for make, settings in LEARNERS:
            if (path := folder / f"{name}-{make.__name__}-{settings[0]}-{settings[1]}.npy").exists():
                continue
            effects = np.zeros((len(arms), arms.max() + 1))
            for fold in range(N_FOLDS):
                known = folds != fold
                model = make(*settings)
                model.fit(rewards[known], arms[known], X=contexts[known])
                for arm in range(1, arms.max() + 1):
                    effects[~known, arm] = model.effect(contexts[~known], T0=0, T1=arm)
            np.save(path, effects)
