"""Studies whose Sobol indices and importance factors have closed forms."""

import math

import numpy as np
from scipy.special import ndtr

from stormproof.problems.reliability import ReliabilityProblem, load, parameter
from stormproof.spec import Floats

_A, _B = 7.0, 0.1
_OF_FIRST, _OF_SECOND = (1 + _B * math.pi**4 / 5) ** 2 / 2, _A**2 / 8
_OF_FIRST_AND_THIRD = 8 * _B**2 * math.pi**8 / 225
_VARIANCE = _OF_FIRST + _OF_SECOND + _OF_FIRST_AND_THIRD


def _ishigami(x: Floats, a: Floats, b: Floats, c: Floats) -> list[Floats]:
    return [10 * (x - 0.3) ** 2 + np.sin(a) * (1 + _B * c**4) + _A * np.sin(b) ** 2]


ISHIGAMI = ReliabilityProblem(
    "ishigami",
    {
        "parameters": [parameter("x", 0, 1) | {"initial": 0.5}],
        "environment": [
            {"name": name, "distribution": "uniform", "low": -math.pi, "high": math.pi} for name in "abc"
        ],
    },
    _ishigami,
    best=_A / 2,
    optimum=(0.3,),
)
"""The Ishigami function of three loads, plus a term of one parameter for a search to minimize."""

ISHIGAMI_INDICES = {
    "a": (_OF_FIRST / _VARIANCE, (_OF_FIRST + _OF_FIRST_AND_THIRD) / _VARIANCE),
    "b": (_OF_SECOND / _VARIANCE, _OF_SECOND / _VARIANCE),
    "c": (0.0, _OF_FIRST_AND_THIRD / _VARIANCE),
}
"""Each input's first-order and total index."""

# Each input's standard deviation times its slope in the margin.
_EFFECTS = {"wall": 4 * 0.25, "rib": 1 * 0.5, "pressure": 1 * 1.5, "heat": 0.1 * 7.0}
_SPREAD = math.hypot(*_EFFECTS.values())
_WALL = (23 + 3 * _SPREAD - 1) / 4


def _linear(wall: Floats, rib: Floats, pressure: Floats, heat: Floats) -> list[Floats]:
    return [wall + rib, 4 * wall + rib - pressure - 0.1 * heat]


LINEAR_LIMIT = ReliabilityProblem(
    "linear-limit",
    {
        "parameters": [
            parameter("wall", 2, 12, 0.25) | {"initial": 7},
            parameter("rib", 1, 5, 0.5) | {"initial": 1.2},
        ],
        "environment": [load("pressure", "normal", 20, 1.5), load("heat", "normal", 30, 7)],
        "constraints": [{"output": "margin", "min": 0, "probability": float(ndtr(3))}],
    },
    _linear,
    best=_WALL + 1,
    optimum=(_WALL, 1),
)
"""A margin that is linear in two tolerances and two loads, all normal."""

LINEAR_SHARES = {name: (effect / _SPREAD) ** 2 for name, effect in _EFFECTS.items()}
"""Each input's importance factor, which here is also both of its Sobol indices."""
