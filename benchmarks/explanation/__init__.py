"""Checks explanations against closed forms, and against optimizing again: `python -m benchmarks.explanation`."""
