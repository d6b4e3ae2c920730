"""The randomness of decisions, kept apart from learning so that looking at the posterior uses none."""

import threading

import numpy as np

_MOST_MASKS = 10_000


class RandomStream:
    """A batch of rows gets what the same rows would get one at a time."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self.rng = np.random.default_rng([seed, 1])
        self.turns: dict[str, int] = {}  # by mask, as hexadecimal bits; "" for all arms
        self.refit = -1  # whose pool is in use
        self.n_used = 0
        self.lock = threading.Lock()
        self._shuffled: tuple[tuple[int, int], np.ndarray] | None = None

    def uniforms(self, shape: int | tuple[int, ...]) -> np.ndarray:
        with self.lock:
            return self.rng.random(shape)

    def draws(self, n_rows: int, n_draws: int, refit: int) -> np.ndarray:
        """Draws without replacement, shuffled again when they run out or a refit replaces them."""
        indices = np.empty(n_rows, np.int64)
        with self.lock:
            if refit != self.refit:
                self.refit, self.n_used = refit, 0
            filled = 0
            while filled < n_rows:
                lap, at = divmod(self.n_used, n_draws)
                if self._shuffled is None or self._shuffled[0] != (refit, lap):
                    self._shuffled = (
                        (refit, lap),
                        np.random.default_rng([self.seed, 2, refit, lap]).permutation(n_draws),
                    )
                taken = self._shuffled[1][at : at + n_rows - filled]
                indices[filled : filled + len(taken)] = taken
                filled += len(taken)
                self.n_used += len(taken)
        return indices

    def in_turn(self, allowed: np.ndarray) -> np.ndarray:
        """Each mask has its own turn, from a random start, so that its arms get equal shares."""
        arms = np.empty(len(allowed), np.int64)
        with self.lock:
            for row, mask in enumerate(allowed):
                options = np.flatnonzero(mask)
                key = "" if len(options) == len(mask) else np.packbits(mask).tobytes().hex()
                if key not in self.turns and len(self.turns) >= _MOST_MASKS:
                    self.turns = {"": self.turns.get("", 0)}
                turn = (
                    self.turns[key]
                    if key in self.turns
                    else int(self.rng.integers(len(options)))
                    if key
                    else 0
                )
                arms[row], self.turns[key] = options[turn % len(options)], turn + 1
        return arms
