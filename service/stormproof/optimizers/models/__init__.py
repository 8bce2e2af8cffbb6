"""Gaussian processes and regressions: what predicts a simulation's outputs from earlier ones."""
