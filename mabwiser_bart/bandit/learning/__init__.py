"""From rows to a posterior."""
