"""Test problems from the literature, for the demo, the tests and the benchmarks."""
