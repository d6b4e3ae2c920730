"""Random numbers inside kernels. The state is an array of one uint64, so chains share nothing."""

import math

import numpy as np

from .jit import called, inlined

_STRIDE = 0x9E3779B97F4A7C15
_LAYERS = 256
_TAIL = 3.6541528853610088  # where the base layer of a 256-layer normal ziggurat ends


def _layer_edges() -> np.ndarray:
    height = math.exp(-0.5 * _TAIL**2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / height, _TAIL]
    while len(edges) < _LAYERS:
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-0.5 * edges[-1] ** 2))))
    return np.array([*edges, 0.0])


_EDGE = _layer_edges()
_HEIGHT = np.exp(-0.5 * _EDGE**2)


@inlined
def _scrambled(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def mixed(seed: np.uint64, number: int) -> np.uint64:
    """Output ``number`` of the generator SplitMix64."""
    return _scrambled(seed + np.uint64(number + 1) * np.uint64(_STRIDE))


@inlined
def _bits(state: np.ndarray) -> np.uint64:
    state[0] += np.uint64(_STRIDE)
    return _scrambled(state[0])


@inlined
def uniform(state: np.ndarray) -> float:
    """On (0, 1), both ends excluded."""
    return (np.int64(_bits(state) >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def below(state: np.ndarray, limit: int) -> np.uint32:
    """An integer from 0 to ``limit - 1``, for limits under 2**20."""
    return np.uint32(((_bits(state) >> np.uint64(20)) * np.uint64(limit)) >> np.uint64(44))


@called
def normal(state: np.ndarray) -> float:
    """Standard normal, by Marsaglia and Tsang's ziggurat."""
    while True:
        bits = np.int64(_bits(state))
        layer = bits & (_LAYERS - 1)
        value = (bits >> 11) * 2.0**-52 * _EDGE[layer]
        if abs(value) < _EDGE[layer + 1]:
            return value
        if layer == 0:
            while True:
                excess = -math.log(uniform(state)) / _TAIL
                if -2 * math.log(uniform(state)) > excess * excess:
                    return math.copysign(_TAIL + excess, value)
        height = _HEIGHT[layer] + uniform(state) * (_HEIGHT[layer + 1] - _HEIGHT[layer])
        if height < math.exp(-0.5 * value * value):
            return value


@called
def gamma(state: np.ndarray, shape: float) -> float:
    """Gamma with rate 1 and ``shape >= 1``, by Marsaglia and Tsang's method."""
    third = shape - 1 / 3
    step = 1 / math.sqrt(9 * third)
    while True:
        z = normal(state)
        root = 1 + step * z
        cube = root * root * root
        if root > 0 and math.log(uniform(state)) < 0.5 * z * z + third * (1 - cube + math.log(cube)):
            return third * cube
