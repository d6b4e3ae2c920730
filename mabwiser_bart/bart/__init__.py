"""The regression model and its sampler. It works on arrays and knows nothing of bandits."""
