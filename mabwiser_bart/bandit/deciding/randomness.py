"""The randomness of decisions, kept apart from learning so that looking at the posterior uses none.

It comes from the caller's keys, or else from the bandit's `RandomStream`. Either is mixed with the salt of
the latest refresh, so that two bandits with one seed do not share their luck.
"""

import secrets
import threading
from hashlib import blake2b
from typing import Any, NamedTuple

import numpy as np

from ...bart.jit import inlined, kernel
from ...bart.random_numbers import mixed
from .. import forking
from ..salts import salt_of

_MOST_MASKS = 10_000
_OTHER_MASKS = "others"
_SEED = np.dtype("<u8")


class RandomStream:
    """How far a bandit has come in its decisions without keys."""

    def __init__(self, seed: int | None = None) -> None:
        """Without a seed, the stream is like no other."""
        self._restart(seed)
        forking.watch(self)

    def _restart(self, seed: int | None = None) -> None:
        self.seed = secrets.randbits(63) if seed is None else seed
        self.n_rows = 0
        self.turns: dict[str, int] = {}  # rows of the start so far, by the hash of their mask
        self.refit = -1  # whose pool is in use
        self.n_used = 0
        self.lock = threading.Lock()
        self._shuffled: tuple[tuple[int, ...], np.ndarray] | None = None

    after_fork = _restart

    def branched(self, *seeds: object) -> "RandomStream":
        """A stream unrelated to this one, and to any that branches with other seeds or at another point."""
        return RandomStream(salt_of(seeds, self.seed, self.n_rows, sum(self.turns.values())))

    def seeds(self, n_rows: int, salt: int) -> np.ndarray:
        """A batch of rows gets what the same rows would get one at a time."""
        with self.lock:
            first = (self.seed ^ salt) % 2**63 + self.n_rows
            self.n_rows += n_rows
        return np.arange(first, first + n_rows, dtype=_SEED)

    def draws(self, uniforms: np.ndarray, n_draws: int, refit: int, salt: int) -> np.ndarray:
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
                key = self.seed, salt, refit, lap
                if self._shuffled is None or self._shuffled[0] != key:
                    self._shuffled = key, np.random.default_rng(key).permutation(n_draws)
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


class StreamedRandomness(NamedTuple):
    """Each call moves the stream on."""

    stream: RandomStream
    salt: int

    def of_rows(self, rows: np.ndarray) -> "StreamedRandomness":
        return self

    def uniforms(self, shape: tuple[int, int]) -> np.ndarray:
        _fill_uniforms(self.stream.seeds(shape[0], self.salt), 1, out := np.empty(shape))
        return out

    def tie_breakers(self, shape: tuple[int, int]) -> np.ndarray:
        return self.uniforms(shape)

    def draws(self, uniforms: np.ndarray, n_draws: int, refit: int) -> np.ndarray:
        return self.stream.draws(uniforms, n_draws, refit, self.salt)

    def in_turn(self, allowed: np.ndarray) -> np.ndarray:
        return self.stream.in_turn(allowed)


class KeyedRandomness:
    """Each row's randomness is a function of its seed alone."""

    def __init__(self, seeds: np.ndarray) -> None:
        self._seeds = seeds

    @classmethod
    def of(cls, keys: list[bytes], salt: int | str, refit: int) -> "KeyedRandomness":
        prefix = f"{salt} {refit} ".encode()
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


Randomness = StreamedRandomness | KeyedRandomness


def _with_replacement(uniforms: np.ndarray, n_draws: int) -> np.ndarray:
    return (uniforms[:, 0] * n_draws).astype(np.int64)


def _arms_in_turn(allowed: np.ndarray, seeds: np.ndarray, turns: Any) -> np.ndarray:
    arms = np.empty(len(allowed), np.int64)
    _shuffle_laps(allowed, seeds, np.asarray(turns, np.int64), np.empty(allowed.shape[1], np.int64), arms)
    return arms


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
