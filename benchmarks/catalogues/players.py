"""The policies of the study of catalogues, behind three calls: `stock`, `choose` and `learn`."""

import numpy as np
import pandas as pd
from mabwiser.mab import MAB as StockMAB
from scipy import linalg
from worlds import as_noise

from mabwiser_bart import MAB, BARTForest, LearningPolicy


def numbers(table):
    """Indicators of categories and flags as they are, other numbers standardised, and a constant first."""
    values = pd.get_dummies(table).astype(float)
    measured = values.columns[~values.isin([0, 1]).all()]
    values[measured] = (values[measured] - values[measured].mean()) / values[measured].std()
    return np.column_stack([np.ones(len(values)), values])


class Forest:
    def __init__(self, world, seed, features="given"):
        self.users = world.users
        noise = as_noise(world.items, np.random.default_rng([seed, 1]))
        self.items = {"given": world.items, "noise": noise, "none": None}[features]
        self.mab = MAB(
            world.listed[0].tolist(),
            LearningPolicy.ThompsonSampling(),
            BARTForest.tuned(),
            seed=seed,
            arm_features=self.items,
        )

    def stock(self, listed):
        for item in np.setdiff1d(listed, self.mab.arms).tolist():
            self.mab.add_arm(item, features=None if self.items is None else self.items.loc[item])
        for item in np.setdiff1d(self.mab.arms, listed).tolist():
            self.mab.remove_arm(item)

    def choose(self, rows, offered):
        return np.array(self.mab.predict(self.users.iloc[rows], offered[:, self.mab.arms]))

    def learn(self, rows, items, rewards):
        self.mab.partial_fit(items, rewards, self.users.iloc[rows])


class Rival:
    """Rivals are told the rewards' mean and standard deviation, and see standardised ones."""

    def __init__(self, world, seed):
        self.users, self.items = numbers(world.users), numbers(world.items)
        self.rng = np.random.default_rng(seed)
        self.centre = np.nanmean(world.rewards)
        self.unit = np.nanstd(world.rewards)

    def stock(self, listed):
        """They know every item from the start."""

    def choose(self, rows, offered):
        scores = self.scores(rows) + 1e-9 * self.rng.random(offered.shape)
        return np.where(offered, scores, -np.inf).argmax(axis=1)

    def learn(self, rows, items, rewards):
        self.update(rows, items, (rewards - self.centre) / self.unit)


class Crosses(Rival):
    """Linear Thompson sampling on all products of a user's and an item's columns, and the item's id."""

    def __init__(self, world, seed, alpha, ridge):
        super().__init__(world, seed)
        self.alpha, self.n_crosses = alpha, self.users.shape[1] * self.items.shape[1]
        self.precision = np.diag(np.repeat([ridge, 5.0], [self.n_crosses, len(self.items)]))
        self.total = np.zeros(len(self.precision))

    def scores(self, rows):
        root = linalg.cholesky(self.precision)
        noise = linalg.solve_triangular(root, self.rng.normal(size=(len(root), len(rows))))
        drawn = (linalg.cho_solve((root, False), self.total)[:, None] + self.alpha * noise).T
        crosses = drawn[:, : self.n_crosses].reshape(len(rows), self.users.shape[1], -1)
        return np.einsum("ru,rui->ri", self.users[rows], crosses) @ self.items.T + drawn[:, self.n_crosses :]

    def update(self, rows, items, rewards):
        crosses = (self.users[rows, :, None] * self.items[items, None]).reshape(len(rows), -1)
        design = np.hstack([crosses, np.eye(len(self.items))[items]])
        self.precision += design.T @ design
        self.total += design.T @ rewards


class LinTS(Rival):
    """MABWiser's own, with a model per item."""

    def __init__(self, world, seed, alpha, ridge):
        super().__init__(world, seed)
        self.mab = StockMAB(list(range(len(self.items))), LearningPolicy.LinTS(alpha, ridge), seed=seed)

    def scores(self, rows):
        if not self.mab._is_initial_fit:
            return 0
        return np.array([list(row.values()) for row in self.mab.predict_expectations(self.users[rows])])

    def update(self, rows, items, rewards):
        self.mab.partial_fit(items, rewards, self.users[rows])


class VowpalWabbit(Rival):
    """SquareCB with user x item interactions, and the item's id."""

    def __init__(self, world, seed, gamma, rate):
        from vowpalwabbit import Workspace

        super().__init__(world, seed)
        flags = (
            f"--cb_explore_adf --squarecb --gamma_scale {gamma} --gamma_exponent 0.5 -l {rate} -q ua --quiet"
        )
        self.workspace, self.shown = Workspace(flags), {}
        self.lines = [f"|a {self.spelt(item)} |i item{number}" for number, item in enumerate(self.items)]

    @staticmethod
    def spelt(values):
        return " ".join(f"f{at}:{value:.4g}" for at, value in enumerate(values[1:]) if value)

    def choose(self, rows, offered):
        chosen = []
        for row, mask in zip(rows, offered, strict=True):
            items = self.rng.permutation(np.flatnonzero(mask))
            lines = [f"shared |u {self.spelt(self.users[row])}", *(self.lines[item] for item in items)]
            chances = np.array(self.workspace.predict(lines))
            at = self.rng.choice(len(items), p=chances / chances.sum())
            self.shown[row] = lines, at, chances[at]
            chosen.append(items[at])
        return np.array(chosen)

    def update(self, rows, items, rewards):
        for row, reward in zip(rows, rewards, strict=True):
            lines, at, chance = self.shown.pop(row)
            lines[at + 1] = f"0:{-reward}:{chance} {lines[at + 1]}"
            self.workspace.learn(lines)


PLAYERS = {"tuned": Forest, "crosses": Crosses, "lints": LinTS, "vw": VowpalWabbit}
