"""Worst-case problems that a model-based search should find hard. Each is posed on [-5, 5] in every variable.

A scenario is a shape, which is 0 at the optimum and positive elsewhere, stretched in its own way, tilted, and
lowered by a margin. The scenarios without a margin have opposite tilts in pairs, so the optimum is 0.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.stats import ortho_group

from stormproof.problems.worst_case import WorstCaseProblem
from stormproof.spec import Floats

BOUND = 5.0


def optimum_of(dimension: int) -> Floats:
    return np.random.default_rng(dimension).uniform(-3, 3, dimension)


def _family(
    name: str, shape: Callable[[Floats], Floats], dimension: int = 10, scenarios: int = 50, support: int = 6
) -> WorstCaseProblem:
    """`shape` is summed over the variables, after a rotation that keeps the sum from being separable."""
    rng, optimum = np.random.default_rng([dimension, scenarios]), optimum_of(dimension)
    axes = ortho_group.rvs(dimension, random_state=rng) * np.geomspace(0.5, 1.5, dimension)
    stretches = rng.lognormal(0, 0.15, (scenarios, dimension))
    tilts = rng.standard_normal((scenarios, dimension))
    tilts[1:support:2] = -tilts[:support:2]
    margins = np.where(np.arange(scenarios) < support, 0, rng.uniform(0.5, 10, scenarios))

    def values(x: Floats) -> Floats:
        return np.asarray(
            shape((x - optimum) @ axes * stretches).sum(axis=1) + tilts @ (x - optimum) - margins
        )

    return WorstCaseProblem(name, dimension, scenarios, values, range(support))


def _flattening(y: Floats) -> Floats:
    return np.asarray(4 * (np.hypot(1, y) - 1))


def skewed() -> WorstCaseProblem:
    """Exponential on one side and straight on the other."""
    return _family("skewed", lambda y: 4 * (np.exp(y / 2) - y / 2 - 1))


def cusps() -> WorstCaseProblem:
    """No scenario is smooth, at any scale."""
    return _family("cusps", lambda y: 3 * np.abs(y) ** 0.8)


def rough() -> WorstCaseProblem:
    """Fine ripples, as from a mesh that is made anew for each design. They differ between scenarios."""
    return _family("rough", lambda y: y**2 * (1 + 0.3 * np.sin(37 * y)) + 0.1 * np.sin(23 * y) ** 2)


def multimodal() -> WorstCaseProblem:
    """A Rastrigin function."""
    return _family("multimodal", lambda y: y**2 + 3 * (1 - np.cos(np.pi * y)), dimension=5)


def many_parameters() -> WorstCaseProblem:
    return _family("30 parameters", _flattening, dimension=30)


def many_scenarios(scenarios: int = 1_000) -> WorstCaseProblem:
    return _family(f"{scenarios:,} scenarios", _flattening, scenarios=scenarios)


def all_active() -> WorstCaseProblem:
    """Every scenario is a worst one at the optimum."""
    return _family("all active", _flattening, support=50)


def crashing() -> WorstCaseProblem:
    """Every third scenario gives NaN in a region whose edge passes close to the optimum."""
    problem, optimum = _family("crashing", _flattening), optimum_of(10)
    fragile = np.arange(problem.scenarios) % 3 == 0

    def values(x: Floats) -> Floats:
        offset = x - optimum
        return np.where(
            fragile & (offset[0] + offset[1] - 0.1 * offset[2] ** 2 > 0.3), np.nan, problem.values(x)
        )

    return replace(problem, values=values)


def rosenbrock() -> WorstCaseProblem:
    """A curved valley under 40 small shifts. Its least worst case was found numerically."""
    shifts = np.random.default_rng(1).normal(0, 0.1, (40, 6))

    def values(x: Floats) -> Floats:
        z = x + shifts
        return np.asarray((100 * (z[:, 1:] - z[:, :-1] ** 2) ** 2 + (1 - z[:, :-1]) ** 2).sum(axis=1))

    return WorstCaseProblem("rosen m=40", 6, 40, values, range(40), optimum=14.2483221196)
