"""Rules turn posterior draws into odds. They know no learner and no model, and use no randomness."""
