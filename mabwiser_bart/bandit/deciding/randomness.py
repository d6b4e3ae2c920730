"""The randomness of decisions, kept apart from learning so that looking at the posterior uses none.

It comes from the bandit's `RandomStream`, or from the caller's keys. Both have the same calls.
"""

import secrets
import threading
from hashlib import blake2b
from typing import Any

import numpy as np

from ...bart.jit import inlined, kernel
from .. import forking

_MOST_MASKS = 10_000
_OTHER_MASKS = "others"
_SEED = np.dtype("<u8")


class RandomStream:
    """A batch of rows gets what the same rows would get one at a time."""

    def __init__(self, seed: int) -> None:
        self._restart(seed)
        forking.watch(self)

    def _restart(self, seed: int) -> None:
        self.seed = seed
        self.rng = np.random.default_rng([seed, 1])
        self.turns: dict[str, int] = {}  # rows of the start so far, by the hash of their mask
        self.refit = -1  # whose pool is in use
        self.n_used = 0
        self.lock = threading.Lock()
        self._shuffled: tuple[tuple[int, int], np.ndarray] | None = None

    def after_fork(self) -> None:
        self._restart(secrets.randbits(128))

    def branched(self, *seeds: int) -> "RandomStream":
        """A stream unrelated to this one, and to any that branches with other seeds or at another point."""
        point = seeds, self.seed, self.rng.bit_generator.state["state"]["state"], sum(self.turns.values())
        return RandomStream(int.from_bytes(blake2b(repr(point).encode(), digest_size=16).digest()))

    def of_rows(self, rows: np.ndarray) -> "RandomStream":
        return self

    def uniforms(self, shape: tuple[int, int]) -> np.ndarray:
        with self.lock:
            return self.rng.random(shape)

    tie_breakers = uniforms

    def draws(self, uniforms: np.ndarray, n_draws: int, refit: int) -> np.ndarray:
        """Draws without replacement, shuffled again when they run out or a refit replaces them."""
        n_rows = len(uniforms)
        indices = np.empty(n_rows, np.int64)
        with self.lock:
            if refit < self.refit:  # a slow thread, which must not make the newer pool start over
                return _with_replacement(uniforms, n_draws)
            if refit > self.refit:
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
        """Each mask goes through its own arms in laps, so that they get equal shares."""
        prefix, packed = b"%d %d " % (self.seed, allowed.shape[1]), np.packbits(allowed, axis=1)
        bits, width, seeds, turns = packed.tobytes(), packed.shape[1], bytearray(), []
        with self.lock:
            for first in range(0, len(bits), width):
                seed = blake2b(prefix + bits[first : first + width], digest_size=8).digest()
                name = seed.hex()
                is_tracked = name in self.turns or len(self.turns) < _MOST_MASKS
                turn = self.turns.get(counter := name if is_tracked else _OTHER_MASKS, 0)
                self.turns[counter] = turn + 1
                seeds += seed
                turns.append(turn if is_tracked else turn * allowed.shape[1])  # a new lap each time
        return _arms_in_turn(allowed, np.frombuffer(seeds, _SEED), turns)


class KeyedRandomness:
    """Each row's randomness is a function of its seed alone."""

    def __init__(self, seeds: np.ndarray) -> None:
        self._seeds = seeds

    @classmethod
    def of(cls, keys: list[bytes], seed: int, refit: int) -> "KeyedRandomness":
        prefix = b"%d %d " % (seed, refit)
        digests = bytearray().join([blake2b(prefix + key, digest_size=8).digest() for key in keys])
        return cls(np.frombuffer(digests, _SEED))

    def of_rows(self, rows: np.ndarray) -> "KeyedRandomness":
        return KeyedRandomness(self._seeds[rows])

    def uniforms(self, shape: tuple[int, int]) -> np.ndarray:
        """The same numbers at every call, so a choice asks once for all that it needs."""
        _fill_uniforms(self._seeds, 1, out := np.empty(shape))
        return out

    def tie_breakers(self, shape: tuple[int, int]) -> np.ndarray:
        _fill_uniforms(self._seeds, 2, out := np.empty(shape))
        return out

    def draws(self, uniforms: np.ndarray, n_draws: int, refit: int) -> np.ndarray:
        return _with_replacement(uniforms, n_draws)

    def in_turn(self, allowed: np.ndarray) -> np.ndarray:
        return _arms_in_turn(allowed, self._seeds, np.zeros(len(allowed), np.int64))


Randomness = RandomStream | KeyedRandomness


def _with_replacement(uniforms: np.ndarray, n_draws: int) -> np.ndarray:
    return (uniforms[:, 0] * n_draws).astype(np.int64)


def _arms_in_turn(allowed: np.ndarray, seeds: np.ndarray, turns: Any) -> np.ndarray:
    arms = np.empty(len(allowed), np.int64)
    _shuffle_laps(allowed, seeds, np.asarray(turns, np.int64), np.empty(allowed.shape[1], np.int64), arms)
    return arms


@inlined
def mixed(seed: np.uint64, number: int) -> np.uint64:
    """Output ``number`` of the generator SplitMix64."""
    bits = seed + np.uint64(number + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> np.uint64(31)


@inlined
def _uniform(seed: np.uint64, sequence: int, number: int) -> float:
    return (mixed(mixed(seed, sequence), number) >> np.uint64(11)) * 2.0**-53


@kernel
def _fill_uniforms(seeds: np.ndarray, sequence: int, out: np.ndarray) -> None:
    for row in range(out.shape[0]):
        for column in range(out.shape[1]):
            out[row, column] = _uniform(seeds[row], sequence, column)


@kernel
def _shuffle_laps(
    allowed: np.ndarray, seeds: np.ndarray, turns: np.ndarray, options: np.ndarray, arms: np.ndarray
) -> None:
    """Fisher and Yates's shuffle of each row's lap, as far as its turn. ``options`` is (arm,) scratch."""
    for row in range(len(arms)):
        n_options = 0
        for arm in range(allowed.shape[1]):
            options[n_options] = arm
            n_options += allowed[row, arm]
        lap = turns[row] // n_options
        for place in range(turns[row] % n_options + 1):
            other = place + int(_uniform(seeds[row], lap, place) * (n_options - place))
            arms[row], options[other] = options[other], options[place]
