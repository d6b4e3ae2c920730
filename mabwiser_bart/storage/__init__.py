"""Saving a bandit, and loading it without trusting the file."""
