"""Noise and tolerances: test functions with known optima, and simulators with chance inside."""
