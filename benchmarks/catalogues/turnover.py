"""A catalogue of 200 videos that turns over: the oldest go, and new ones start from their features."""

import numpy as np
from worlds import BATCH, turning_over

from mabwiser_bart import MAB, BARTForest, LearningPolicy


def main(rounds=6000):
    world = turning_over(200, np.random.default_rng(0), rounds)
    videos, first = world.items, world.listed[0].tolist()
    mab = MAB(first, LearningPolicy.ThompsonSampling(), BARTForest.tuned(), arm_features=videos)
    rates = []
    for batch, listed in enumerate(world.listed):
        for video in np.setdiff1d(listed, mab.arms).tolist():
            mab.add_arm(video, features=videos.loc[video])
        for video in np.setdiff1d(mab.arms, listed).tolist():
            mab.remove_arm(video)  # its rows go on teaching
        users = world.users[batch * BATCH : (batch + 1) * BATCH]
        shown = mab.predict(users)
        clicks = world.rewards[users.index, shown]
        mab.partial_fit(shown, clicks, users)
        rates.append(clicks.mean())
    at_random, lately = world.expected.mean(), np.mean(rates[-10:])
    print(f"click rate: {at_random:.0%} at random, {lately:.0%} in the last {10 * BATCH:,} rounds")
    print(mab.feature_importances().mean(axis=1).round(2).to_string())
    return at_random, lately


if __name__ == "__main__":
    main()
