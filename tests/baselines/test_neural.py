import numpy as np
import pytest

from mabwiser_bart.baselines import make_policy
from mabwiser_bart.baselines.neural import Network, add_gradients, descend, outputs

ROW = np.array([[1.0, -0.5, 0.0, 2.0]], dtype=np.float32)
ARM = np.array([1])


@pytest.fixture
def network():
    rng = np.random.default_rng(0)
    return Network(rng.normal(size=(2, 4, 6)).astype(np.float32), rng.normal(size=6).astype(np.float32))


def flat(network):
    return np.concatenate([layer.ravel() for layer in network]).astype(float)


def output(weights):
    """The network on the block encoding of the second arm."""
    block = np.concatenate([np.zeros(4), ROW[0]])
    return np.maximum(block @ weights[:48].reshape(8, 6), 0) @ weights[48:]


def gradient(weights):
    return np.array(
        [(output(weights + step) - output(weights)) / 1e-6 for step in 1e-6 * np.eye(len(weights))]
    )


def test_mean_and_variance_follow_the_formula(network):
    precision = Network(*(np.full_like(layer, 0.5) for layer in network))
    add_gradients(network, precision, ARM, ROW)
    squares = gradient(flat(network)) ** 2
    np.testing.assert_allclose(flat(precision), 0.5 + squares / 6, rtol=1e-4)
    mean, variance = outputs(network, precision, ROW)
    assert mean[0, 1] == pytest.approx(output(flat(network)), rel=1e-4)
    assert variance[0, 1] == pytest.approx((squares / flat(precision)).sum() / 6, rel=1e-4)


def test_a_step_goes_down_the_gradient_without_overshooting(network):
    before = flat(network)
    descend(network, ARM, ROW, np.array([output(before) + 1]), np.array([0]))
    step, slope = flat(network) - before, gradient(before)
    assert step @ slope / np.linalg.norm(step) / np.linalg.norm(slope) == pytest.approx(1, abs=1e-4)
    assert 0 < output(flat(network)) - output(before) < 1


def test_it_learns_what_no_line_can():
    rng = np.random.default_rng(0)
    contexts, decisions = rng.uniform(-1, 1, (2000, 2)), rng.integers(2, size=2000)
    best = (contexts.prod(axis=1) > 0).astype(int)
    policy = make_policy("neuralts", [0, 1])
    policy.fit(decisions, decisions == best, contexts)
    assert np.mean(policy.predict(contexts) == best) > 0.9
