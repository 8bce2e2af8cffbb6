"""A dike costs its volume, plus the damage when a flood tops it."""

from stormproof_client import Job


def simulate(job: Job) -> dict[str, float]:
    height, slope, flood = job.x["height"], job.x["slope"], job.environment["flood"]
    volume = height * (3 + slope * height)
    return {
        "cost": volume + 400 * max(flood - height, 0),
        "stability": job.environment["friction"] * slope * (1 - 0.3 * min(flood / height, 1)),
    }
