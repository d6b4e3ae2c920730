"""From the posterior to a choice and its probability."""
