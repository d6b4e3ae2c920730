"""What is assumed: the priors of trees, splits and leaves, and the likelihood."""
