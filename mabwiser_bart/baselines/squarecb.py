"""Vowpal Wabbit's SquareCB (Foster and Rakhlin, 2020), behind MABWiser's calls."""

from collections.abc import Hashable, Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from mabwiser_bart.baselines.rival import Rival
from mabwiser_bart.checks import number
from mabwiser_bart.errors import require


class SquareCB(Rival):
    """An online linear model per arm. An arm's chance falls with its estimated gap to the best.

    A higher `gamma_scale` explores less. Vowpal Wabbit sees only positions and numbers, because users' names
    could hold the spaces, colons and bars of its text format.
    """

    _workspace: Any  # None until the first fit

    def __init__(
        self, arms: Sequence[Hashable], seed: int, gamma_scale: float = 10.0, learning_rate: float = 0.1
    ) -> None:
        require("vowpalwabbit", "vowpalwabbit")
        super().__init__(arms, seed)
        self.gamma_scale = number("gamma_scale", gamma_scale, 0)
        self.learning_rate = number("learning_rate", learning_rate, 0)
        self._arm_lines = [f"|a arm{index}" for index in range(len(self.arms))]

    def __getstate__(self) -> dict[str, Any]:
        """A workspace cannot be pickled or copied, so it travels as its model file."""
        if self._workspace is None:
            return self.__dict__
        with TemporaryDirectory() as folder:
            path = Path(folder, "model")
            self._workspace.save(path)
            return self.__dict__ | {"_workspace": path.read_bytes()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if state["_workspace"] is not None:
            with TemporaryDirectory() as folder:
                path = Path(folder, "model")
                path.write_bytes(state["_workspace"])
                self._workspace = self._new_workspace("--initial_regressor", str(path))

    def _new_workspace(self, *arguments: str) -> Any:
        settings = (
            f"--cb_explore_adf --squarecb --gamma_scale {self.gamma_scale} --gamma_exponent 0.5 "
            f"--learning_rate {self.learning_rate} --quadratic ca --quiet"
        )
        return require("vowpalwabbit", "vowpalwabbit").Workspace(arg_list=[*settings.split(), *arguments])

    def _start_over(self) -> None:
        super()._start_over()
        self._workspace = None
        self._n_learned = 0

    def _refit(self, arms: np.ndarray, rewards: np.ndarray, features: np.ndarray) -> None:
        """It learns online, so it takes the new scales and sees each row once."""
        self._fit_reward_scale(rewards)
        if self._workspace is None:
            self._workspace = self._new_workspace()
        new = slice(self._n_learned, None)
        self._update(arms[new], rewards[new], features[new])

    def _update(self, arms: np.ndarray, rewards: np.ndarray, features: np.ndarray) -> None:
        costs = -self._standardised(rewards)
        for arm, cost, shared in zip(arms.tolist(), costs.tolist(), _shared_lines(features), strict=True):
            lines = self._arm_lines.copy()
            # SquareCB's regression is unweighted. Vowpal Wabbit replaces the chance by 1 on every arm's
            # line but the last, so the true chance would only make the order of the arms matter.
            lines[arm] = f"0:{cost:.6g}:1 {lines[arm]}"
            self._workspace.learn([shared, *lines])
        self._n_learned += len(arms)

    def _scores(self, features: np.ndarray) -> np.ndarray:
        chances = np.array(
            [self._workspace.predict([shared, *self._arm_lines]) for shared in _shared_lines(features)]
        )
        # With Gumbel noise on their logarithms, each arm is the highest with its own chance.
        return np.log(np.maximum(chances, np.finfo(float).tiny)) + self._rng.gumbel(size=chances.shape)


def _shared_lines(features: np.ndarray) -> Iterator[str]:
    """The intercept is left out: the arm's own feature and Vowpal Wabbit's constant already give it."""
    for row in features[:, 1:].tolist():
        yield "shared |c " + " ".join([f"{index}:{value:.4g}" for index, value in enumerate(row) if value])
