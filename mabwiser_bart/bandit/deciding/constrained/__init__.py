"""Choices under `Constraints`: limits, prices, an exact projection, and rounding that keeps each chance."""
