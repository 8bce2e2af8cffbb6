"""Problems P1 to P5 of Miyagi, Fukuchi, Sakuma and Akimoto (section 4.1). Each has its optimum at x = 0."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stormproof.spec import Floats


@dataclass(frozen=True)
class WorstCaseProblem:
    name: str
    dimension: int
    scenarios: int
    values: Callable[[Floats], Floats]
    """From a design to its value in every scenario."""
    support: range
    """The scenarios that decide the worst case around the optimum."""
    optimum: float = 0.0

    def gap(self, x: Floats) -> float:
        return float(self.values(x).max()) - self.optimum


def _directions(angles: Floats, dimension: int) -> Floats:
    directions = np.zeros((len(angles), dimension))
    directions[:, 0], directions[:, 1] = np.cos(angles), np.sin(angles)
    return directions


def _saddles_within(
    name: str, outer: Callable[[Floats], Floats], scenarios: int, support: int, dimension: int
) -> WorstCaseProblem:
    """`support` saddles that together make a bowl, and other scenarios that depend on a distance."""
    angle, others = np.pi / support, scenarios - support
    axes = _directions(np.linspace(angle, np.pi, support), dimension)
    centres = _directions(np.linspace(0, 2 * np.pi, others + 1)[1:], dimension)

    def values(x: Floats) -> Floats:
        saddles = x @ x - (1 + np.tan(angle) ** -2) * (axes @ x) ** 2
        return np.concatenate([saddles, outer(np.linalg.norm(x - centres, axis=1))])

    return WorstCaseProblem(f"{name} m={scenarios} K={support}", dimension, scenarios, values, range(support))


def p1(scenarios: int = 100, support: int = 5, dimension: int = 10) -> WorstCaseProblem:
    """Every scenario is the worst somewhere, but only a few near the optimum."""
    return _saddles_within("P1", lambda distance: 2 * distance**2 - 8, scenarios, support, dimension)


def p2(scenarios: int = 100, support: int = 5, dimension: int = 10) -> WorstCaseProblem:
    """The same few scenarios decide everywhere."""
    return _saddles_within("P2", lambda distance: distance - 2, scenarios, support, dimension)


def p3(scenarios: int = 100, dimension: int = 10) -> WorstCaseProblem:
    """Nested boxes, with a kink at the optimum in every direction."""
    shell, face = np.divmod(np.arange(scenarios), 2 * dimension)
    radii = np.linspace(0, 5, shell[-1] + 2)
    offsets = np.cumsum((radii[1:] + radii[:-1]) ** 2 - (2 * radii[:-1]) ** 2)
    signs = np.where(face % 2, 1.0, -1.0)

    def values(x: Floats) -> Floats:
        return np.asarray((signs * x[face // 2] - radii[shell + 1]) ** 2 - offsets[shell])

    return WorstCaseProblem(f"P3 m={scenarios}", dimension, scenarios, values, range(2 * dimension))


def p4(scenarios: int = 100, support: int = 10, dimension: int = 10) -> WorstCaseProblem:
    """Nested rings. The paper prints the constant as 5/K; its square puts the optimum at 0, as stated."""
    ring, place = np.divmod(np.arange(scenarios), support)
    spacing = 5 * support / scenarios
    radii = spacing * (ring + 1)
    centres = radii[:, None] * _directions(2 * np.pi / support * (place + 1), dimension)

    def values(x: Floats) -> Floats:
        return np.asarray(x @ x + 2 * centres @ x - radii**2 + spacing**2)

    return WorstCaseProblem(f"P4 m={scenarios} L={support}", dimension, scenarios, values, range(support))


def p5(scenarios: int = 100, dimension: int = 10) -> WorstCaseProblem:
    """The worst scenario shifts smoothly with x. The paper has one variable; here the others add a bowl."""
    slopes = np.linspace(-1, 1, scenarios)
    middle = range((scenarios - 1) // 2, scenarios // 2 + 1)

    def values(x: Floats) -> Floats:
        return np.asarray(x @ x + x[0] * slopes - slopes**2)

    return WorstCaseProblem(
        f"P5 m={scenarios}", dimension, scenarios, values, middle, -(slopes[middle[0]] ** 2)
    )
