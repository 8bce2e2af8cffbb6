"""The well placement of Miyagi, Fukuchi, Sakuma and Akimoto (section 5.1), on synthetic maps.

The paper's maps come from 125,000 reservoir simulations, which we do not have. These are smoothed random
fields: a geology that all scenarios share, and a variation for each.
"""

from functools import cache

import numpy as np
from scipy.ndimage import gaussian_filter

from stormproof.spec import Floats

CELLS = 50
MAPS = 50


@cache
def _maps() -> Floats:
    """The volume that a lone well could inject, by scenario and cell."""
    rng = np.random.default_rng(3)

    def field(smoothness: float) -> Floats:
        smoothed = gaussian_filter(rng.standard_normal((CELLS, CELLS)), smoothness)
        return np.asarray((smoothed - smoothed.mean()) / smoothed.std())

    geology = field(3.0)
    return np.array([0.4 * np.exp(0.35 * geology + 0.2 * field(4.0)) for _ in range(MAPS)])


def injected_volume(wells: Floats, scenario: int) -> float:
    """Equation 16, for wells given as rows of coordinates from 1 to 50. Near wells hinder each other."""
    volumes = []
    for east, north in np.clip(wells - 1, 0, CELLS - 1 - 1e-9).tolist():
        corners = _maps()[scenario, int(east) : int(east) + 2, int(north) : int(north) + 2]
        volumes.append(float(np.array([1 - east % 1, east % 1]) @ corners @ [1 - north % 1, north % 1]))
    order = np.argsort(volumes)[::-1]
    total = 0.0
    for place, well in enumerate(order):
        distances = np.linalg.norm(wells[order[:place]] - wells[well], axis=1)
        total += volumes[well] * float(np.prod(1 - np.exp(-distances)))
    return total
