"""Intervals, importances and diagnostics."""
