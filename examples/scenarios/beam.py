"""A cantilever of 1.5 m with a solid rectangular section, loaded at its tip."""

import math

from stormproof_client import Job

LENGTH = 1500.0
# Young's modulus (MPa), allowed stress (MPa), density (kg/mm3)
MATERIALS = {"steel": (210_000, 235, 7.85e-6), "aluminium": (70_000, 160, 2.7e-6)}


def simulate(job: Job) -> dict[str, float]:
    width, height, loads = job.x["width"], job.x["height"], job["scenario"]["values"]
    modulus, allowed, density = MATERIALS[job.x["material"]]
    down, sideways = loads["down"] / height, loads["sideways"] / width
    stress = 6 * LENGTH * (down + sideways) / (width * height)
    deflection = 4 * LENGTH**3 * math.hypot(down / height, sideways / width) / (modulus * width * height)
    return {
        "mass": density * width * height * LENGTH,
        "utilization": stress / allowed,
        "deflection": deflection,
    }
