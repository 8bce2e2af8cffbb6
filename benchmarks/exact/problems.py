"""Smooth problems with limits, in which nothing is random.

A model returns the cost and then the limits' values, which must stay at or above 0 and are of order 1.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import minimize

from stormproof.problems.reliability import TEXTBOOK
from stormproof.spec import Floats

_STARTS = 12  # of SLSQP, for the best cost


@dataclass(frozen=True)
class Problem:
    name: str
    bounds: Sequence[tuple[float, float]]
    model: Callable[[Floats], Sequence[float] | Floats]

    @cached_property
    def ends(self) -> Floats:
        return np.transpose(self.bounds).astype(float)

    def outputs(self, x: Floats) -> Floats:
        return np.asarray(self.model(x), dtype=float)

    def start(self, seed: int) -> Floats:
        """The centre of the box, or for other seeds a point in its middle half."""
        shares = np.random.default_rng(seed).uniform(0.25, 0.75, len(self.bounds)) if seed else 0.5
        return np.asarray(self.ends[0] + shares * (self.ends[1] - self.ends[0]))

    def study(self, seed: int) -> dict[str, Any]:
        start = self.start(seed)
        return {
            "name": self.name,
            "parameters": [
                {"name": f"x{i}", "low": low, "high": high, "initial": float(start[i])}
                for i, (low, high) in enumerate(self.bounds)
            ],
            "constraints": [{"output": f"g{j}", "min": 0} for j in range(len(self.outputs(start)) - 1)],
        }

    @cached_property
    def best(self) -> float:
        low, span = self.ends[0], self.ends[1] - self.ends[0]
        unit = abs(self.outputs(self.start(0))[0])
        found = [
            minimize(
                lambda point: self.outputs(low + point * span)[0] / unit,
                (self.start(seed) - low) / span,
                method="SLSQP",
                bounds=[(0, 1)] * len(low),
                constraints={"type": "ineq", "fun": lambda point: self.outputs(low + point * span)[1:]},
                options={"maxiter": 300, "ftol": 1e-12},
            ).x
            for seed in range(_STARTS)
        ]
        outputs = [self.outputs(low + point * span) for point in found]
        return float(min(own[0] for own in outputs if (own[1:] > -1e-6).all()))


def _nominal(name: str, units: Sequence[float]) -> Problem:
    """A reliability problem without its tolerances."""
    (problem,) = (own for own in TEXTBOOK if own.name == name)
    scales = np.append(1, units)
    return Problem(name, problem.bounds.T.tolist(), lambda x: np.array(problem.model(*x)) / scales)


def _three_bars(x: Floats) -> list[float]:
    a, b = x
    stiffness = 2**0.5 * a**2 + 2 * a * b
    return [
        100 * (8**0.5 * a + b),
        1 - (2**0.5 * a + b) / stiffness,
        1 - b / stiffness,
        1 - 1 / (a + 2**0.5 * b),
    ]


def _spring(x: Floats) -> list[float]:
    wire, coil, turns = x
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil * wire**3 - wire**4)) + 1 / (5108 * wire**2)
    return [
        (turns + 2) * coil * wire**2,
        coil**3 * turns / (71785 * wire**4) - 1,
        1 - shear,
        140.45 * wire / (coil**2 * turns) - 1,
        1 - (wire + coil) / 1.5,
    ]


def _welded_beam(x: Floats) -> list[float]:
    weld, length, height, width = x
    arm = np.hypot(length, weld + height) / 2
    direct = 6000 / (2**0.5 * weld * length)
    twisting = 6000 * (14 + length / 2) * arm
    twisting /= 8**0.5 * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    shear = np.sqrt(direct**2 + direct * twisting * length / arm + twisting**2)
    buckling = 102_372 * height * width**3 * (1 - 0.02823 * height)
    return [
        1.10471 * weld**2 * length + 0.04811 * height * width * (14 + length),
        1 - shear / 13_600,
        1 - 504_000 / (width * height**2) / 30_000,
        width - weld,
        1 - 2.1952 / (height**3 * width) / 0.25,
        buckling / 6000 - 1,
    ]


def _hs100(x: Floats) -> list[float]:
    a, b, c, d, e, f, g = x
    cost = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6 + 7 * f**2 + g**4
    return [
        cost - 4 * f * g - 10 * f - 8 * g,
        1 - (2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e) / 127,
        1 - (7 * a + 3 * b + 10 * c**2 + d - e) / 282,
        1 - (23 * a + b**2 + 6 * f**2 - 8 * g) / 196,
        (3 * a * b - 4 * a**2 - b**2 - 2 * c**2 - 5 * f + 11 * g) / 50,
    ]


def _stepped_beam(heights: Floats) -> list[float]:
    """A cantilever of square sections, with a limit on the deflection of its tip."""
    ends = np.linspace(1, 0, len(heights) + 1)
    return [float(heights.mean()), 1 - float(-np.diff(ends**3) @ (4 / heights) ** 3)]


def _ten_bars(areas: Floats) -> Floats:
    """The usual truss of two bays, with limits on each stress and on two deflections."""
    nodes = 360.0 * np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]])
    bars = [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)]
    stretch, lengths = np.zeros((10, 6, 2)), np.empty(10)
    for bar, (first, second) in enumerate(bars):
        lengths[bar] = np.linalg.norm(along := nodes[second] - nodes[first])
        stretch[bar, first], stretch[bar, second] = -along / lengths[bar], along / lengths[bar]
    free = stretch[:, :4].reshape(10, 8)
    moves = np.linalg.solve((free.T * (1e4 * areas / lengths)) @ free, [0, 0, 0, -100, 0, 0, 0, -100])
    stresses = 1e4 * (free @ moves) / lengths
    return np.concatenate([[0.1 * areas @ lengths], 1 + moves[[1, 3]] / 2, 1 - (stresses / 25) ** 2])


def _ellipsoid_in_balls(dimension: int, seed: int) -> Callable[[Floats], Floats]:
    """A bowl with a quartic term that lies askew, whose bottom is outside three balls."""
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.standard_normal((dimension, dimension)))[0] * np.geomspace(1, 6, dimension)
    bottom, centres = rng.uniform(-3, 3, dimension), rng.uniform(-1, 1, (3, dimension))

    def model(x: Floats) -> Floats:
        squares = ((x - bottom) @ axes) ** 2
        return np.append((squares + 0.01 * squares**2).mean(), 1 - ((x - centres) ** 2).mean(axis=1) / 1.5)

    return model


def _valley(x: Floats) -> list[float]:
    """Rosenbrock's function within a ball."""
    return [1 + float((100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()), 1 - (x**2).mean() / 0.5]


def _himmelblau(x: Floats) -> list[float]:
    a, b, c, d, e = x
    u = 85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e
    v = 80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c**2
    w = 9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d
    cost = 5.3578547 * c**2 + 0.8356891 * a * e + 37.293239 * a
    return [cost, (92 - u) / 5, (v - 90) / 20, (110 - v) / 20, (w - 20) / 5, (25 - w) / 5]


def _vessel(x: Floats) -> list[float]:
    shell, head, radius, length = x
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += shell**2 * (3.1661 * length + 19.84 * radius)
    volume = np.pi * radius**2 * (length + 4 / 3 * radius)
    return [cost, shell - 0.0193 * radius, head - 0.00954 * radius, volume / 1_296_000 - 1]


def _pipes(diameters: Floats) -> Floats:
    """A main that feeds a town after each pipe. Every third town needs a least head."""
    flows = np.linspace(1, 0.1, len(diameters))
    lost = np.cumsum(flows**1.852 / diameters**4.87) / len(diameters)
    return np.append((diameters**1.5).sum(), 1 - lost[2::3] / np.linspace(0.6, 1, len(lost[2::3])))


def _posynomials(dimension: int, seed: int) -> Callable[[Floats], Floats]:
    """A geometric program, as in sizing a circuit: sums of products of powers."""
    rng = np.random.default_rng(seed)
    shape = (5, 4, dimension)
    powers = rng.uniform(-1.5, 0.5, shape) * (rng.random(shape) < 4 / dimension)
    prices = rng.uniform(0.5, 2, dimension)
    return lambda x: np.append(prices @ x, 1 - np.exp(powers @ np.log(x / 2)).mean(axis=1))


def _fin(x: Floats) -> list[float]:
    """The thicknesses of a cooling fin from root to tip, with a least heat flow."""
    conductance = 0.0
    for thickness in x[::-1]:
        conductance = 1 / (1 / (len(x) * thickness) + 1 / (conductance + 2 / len(x)))
    return [float(x.mean()), conductance / 1.2 - 1]


DEVELOPMENT = (
    Problem("three-bars", [(0.05, 1)] * 2, _three_bars),
    Problem("valley", [(-1, 1.5)] * 3, _valley),
    Problem("welded-beam", [(0.1, 2), (0.1, 10), (0.1, 10), (0.1, 2)], _welded_beam),
    _nominal("speed-reducer", [1, 1, 1, 1, 1100, 850, 40, 5, 12, 1, 1]),
    Problem("hs100", [(-5, 5)] * 7, _hs100),
    _nominal("hs113", [100] * 8),
    Problem("ten-bars", [(0.1, 35)] * 10, _ten_bars),
    Problem("posynomials-15", [(0.2, 8)] * 15, _posynomials(15, 1)),
    Problem("balls-20", [(-4, 4)] * 20, _ellipsoid_in_balls(20, 1)),
    Problem("stepped-beam-30", [(0.5, 10)] * 30, _stepped_beam),
)
HELD_OUT = (
    Problem("spring", [(0.05, 0.2), (0.25, 1.3), (2, 15)], _spring),
    Problem("vessel", [(0.3, 2), (0.3, 2), (10, 100), (10, 200)], _vessel),
    Problem("himmelblau", [(78, 102), (33, 45), *[(27, 45)] * 3], _himmelblau),
    Problem("fin-8", [(0.05, 4)] * 8, _fin),
    Problem("pipes-12", [(0.3, 2)] * 12, _pipes),
    Problem("posynomials-25", [(0.2, 8)] * 25, _posynomials(25, 2)),
)
