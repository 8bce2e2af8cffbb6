"""Checks explanations against the truth: `python -m benchmarks.explanation`."""
