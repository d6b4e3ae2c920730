"""BFTS beside MABWiser's own policies, in one plain MABWiser loop."""

import numpy as np

from mabwiser_bart import MAB, BARTForest, LearningPolicy, NeighborhoodPolicy

arms = ["none", "standard", "tailored"]
rng = np.random.default_rng(0)
contexts = rng.uniform(-1, 1, (1500, 6))
age, engagement, hour = contexts.T[:3]
expected = np.column_stack([np.full(1500, 0.5), np.sin(3 * age), 2.0 * (engagement * hour > 0.2)])
rewards = rng.normal(expected, 0.5)

bandits = {
    "BFTS": MAB(arms, LearningPolicy.ThompsonSampling(), BARTForest.tuned()),
    "LinUCB": MAB(arms, LearningPolicy.LinUCB(alpha=1.0)),
    "LinTS": MAB(arms, LearningPolicy.LinTS(alpha=0.5)),
    "KNearest": MAB(arms, LearningPolicy.UCB1(alpha=0.5), NeighborhoodPolicy.KNearest(k=30)),
    "TreeBandit": MAB(arms, LearningPolicy.UCB1(alpha=1.0), NeighborhoodPolicy.TreeBandit()),
}
contexts = np.column_stack([contexts, np.ones(1500)])  # an intercept, for the linear policies
logged = rng.integers(len(arms), size=150)  # all start from the same random decisions

for name, mab in bandits.items():
    mab.fit([arms[index] for index in logged], rewards[np.arange(150), logged], contexts[:150])
    regret = 0.0
    for batch in np.arange(150, 1500).reshape(-1, 10):
        decisions = mab.predict(contexts[batch])
        chosen = [arms.index(arm) for arm in decisions]
        mab.partial_fit(decisions, rewards[batch, chosen], contexts[batch])
        regret += (expected[batch].max(axis=1) - expected[batch, chosen]).sum()
    print(f"{name:10}  regret {regret:5.0f}")
