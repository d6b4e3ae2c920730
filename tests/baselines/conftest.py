import numpy as np
import pytest

from mabwiser_bart.baselines.features import feature_matrix


@pytest.fixture
def rows():
    """Random decisions among three arms, rewards that depend on arm and context, and the contexts."""
    rng = np.random.default_rng(0)
    contexts = rng.random((320, 3))
    decisions = rng.integers(3, size=320)
    return decisions, 5 + 3 * contexts[np.arange(320), decisions] + rng.normal(0, 0.3, 320), contexts


@pytest.fixture
def standardised(rows):
    """The features that a baseline fitted on the first 300 rows sees. It is not refitted before row 315."""
    first = rows[2][:300]
    features = np.column_stack([np.ones(320), (rows[2] - first.mean(axis=0)) / first.std(axis=0)])
    np.testing.assert_allclose(feature_matrix(first), features[:300])
    return features
