import pytest

from mabwiser_bart import BARTForest
from mabwiser_bart.compare import compare

SMALL_FOREST = BARTForest.paper(n_trees=10, n_chains=2, n_burn=20, n_draws=30)


class Always:
    """Plays one arm, and keeps what it is shown."""

    def __init__(self, index, arms, seed, seen=None):
        self.arm, self.seen = arms[index], [] if seen is None else seen

    def predict(self, context):
        return self.arm

    def partial_fit(self, decisions, rewards, contexts):
        self.seen.append((*contexts[0], *rewards))


@pytest.fixture(scope="session")
def probed():
    policies = {"bfts": SMALL_FOREST, "lints": "lints", "knearest": "knearest"}
    return compare(
        ["friedman-sparse-disjoint", "linear"], policies, rounds=600, reps=2, pilot=False, diagnostics=True
    )
