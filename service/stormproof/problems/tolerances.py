"""Problems with tolerances, after Kruisselbrink (2012). Each maps rows of designs to values to minimize.

`three_optima` is his equation 7.15. The others are rebuilt from his descriptions, so figures on them cannot
be compared with his tables.
"""

import numpy as np

from stormproof.spec import Floats


def sphere(x: Floats) -> Floats:
    return np.asarray((x**2).sum(axis=-1))


def heaviside_sphere(x: Floats) -> Floats:
    """The nominal optimum lies on the edge of a step, and the robust one a tolerance away from it."""
    return np.asarray(1 - (x[..., :2] >= 0).all(axis=-1) + sphere(x / 10))


def branke_multipeak(x: Floats) -> Floats:
    """In each variable, a broad optimum at -1 and a better but sharp one at 1."""
    broad, sharp = 1 - (x + 1) ** 2, 1.3 * 16.0 ** (-2 * np.abs(1 - x))
    return np.asarray(1.3 - np.where(np.abs(x) > 2, 0, np.where(x < 0, broad, sharp)).mean(axis=-1))


def three_optima(x: Floats) -> Floats:
    """With a tolerance of ±0.5, the nominal value is best at 7, the mean at 5 and the worst case at 3.5."""
    x = x[..., 0]
    slope = np.where(x < 4, ((x - 4) / 5) ** 2, 1)
    return np.asarray(1 + slope - 1.8 * np.exp(-((x - 5) ** 2) / 0.2) - 2 * np.exp(-((x - 7) ** 2) / 0.1))
