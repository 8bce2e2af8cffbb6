"""Where a run begins, given what the archive holds."""

import numpy as np
from numpy.random import Generator

from stormproof.optimizers.goal import Goal
from stormproof.optimizers.ledger import Ledger
from stormproof.spec import Design, Floats, Space

_MOST_SCORED = 2_000
_PROMISING = 60


def promising_designs(designs: list[Design], goal: Goal, ledger: Ledger, space: Space) -> list[Design]:
    """Those that look best on the scenarios they were simulated in, and those simulated in most."""
    valid = [design for design in dict.fromkeys(reversed(designs)) if not space.invalidity(design)]
    scored = sorted(valid, key=lambda design: -len(ledger.of(design)))[:_MOST_SCORED]
    scores = {design: goal.score(goal.sample(list(ledger.of(design).values()))) for design in scored}
    best = sorted(scored, key=scores.__getitem__)
    thorough = sorted(best, key=lambda design: -len(ledger.of(design)))
    return list(dict.fromkeys(thorough[: _PROMISING // 2] + best[: _PROMISING // 2]))


def step_size_among(points: Floats, centre: Floats, largest: float) -> float:
    """As wide as the neighbours that the models can draw on, but still able to leave a poor spot."""
    distances = np.sort(np.sqrt(((points - centre) ** 2).mean(axis=1)))
    return float(np.clip(distances[: 2 * len(centre) + 2].max(), largest / 10, largest))


def restart(
    best: Floats | None, count: int, dimension: int, largest: float, rng: Generator
) -> tuple[Floats, float]:
    """A centre and a step size: in turn anywhere, for another basin, and at the best, to leave a ripple."""
    if best is None or count % 2 == 0:
        return rng.random(dimension), largest
    return best, largest * 10 ** rng.uniform(-1.3, -0.2)
