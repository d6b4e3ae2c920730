"""The reward model: the posterior of every arm's expected reward."""
