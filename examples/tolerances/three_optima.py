"""Equation 7.15 of Kruisselbrink (2012)."""

import numpy as np

from stormproof.problems.tolerances import three_optima
from stormproof_client import Job


def simulate(job: Job) -> float:
    return float(three_optima(np.array([job.x["x"]])))
