"""Studies of each kind of uncertainty, on functions that are shifted and rotated anew for each seed.

None is from the kriging papers. Rotation couples all parameters, and two of the four are not smooth.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.stats import ortho_group, qmc

from stormproof.optimizers.core.sample import Indices, Sample
from stormproof.optimizers.risk.goal import Goal, Score
from stormproof.spec import Floats, Space, StudySpec

FUNCTIONS: dict[str, Callable[[Floats], Floats]] = {
    "ellipsoid": lambda z: (np.geomspace(1, 30, z.shape[1]) * z**2).mean(axis=1) / 4,
    "valley": lambda z: (10 * (z[:, 1:] - z[:, :-1] ** 2 / 2) ** 2 + z[:, :-1] ** 2).mean(axis=1) / 4,
    "kinks": lambda z: np.maximum(2 * z, -z / 2).mean(axis=1),
    "Ackley": lambda z: (
        5
        + np.e / 4
        - 5 * np.exp(-0.8 * np.sqrt((z**2).mean(axis=1)))
        - np.exp(np.cos(5 * z).mean(axis=1)) / 4
    ),
    "Rastrigin": lambda z: (z**2 + 0.6 * (1 - np.cos(9 * z))).mean(axis=1),
    "terraces": lambda z: ((np.rint(6 * z) / 6) ** 2).mean(axis=1),
    "skewed bowl": lambda z: (np.exp(1.5 * z) - 1.5 * z - 1).mean(axis=1),
}
_SCENARIOS, _NOISE, _TRUTH_SAMPLES = 10, 0.1, 1_024
_LOADS = [{"name": name, "distribution": "normal", "mean": 0, "std": 1} for name in ("u", "v")]
KINDS: dict[str, dict[str, Any]] = {
    "nothing random": {},
    "nothing random, a constraint": {"constraints": [{"output": "limit", "max": 0}]},
    "noise": {"noisy": True},
    "tolerances, mean": {"tolerance": {"half_width": 0.3}},
    "environment, mean": {"environment": _LOADS},
    "environment, cvar": {"environment": _LOADS, "objective": {"measure": "cvar", "alpha": 0.9}},
    "tolerances, worst": {"tolerance": {"half_width": 0.2}, "objective": {"measure": "worst"}},
    "tolerances, a chance constraint": {
        "tolerance": {"distribution": "normal", "std": 0.1},
        "constraints": [{"output": "limit", "max": 0, "probability": 0.9}],
    },
    "tolerances, yield": {
        "tolerance": {"distribution": "normal", "std": 0.15},
        "constraints": [{"output": "value", "max": 0.5}],
        "objective": {"measure": "yield"},
    },
    "tolerances and 10 scenarios, mean": {
        "tolerance": {"half_width": 0.3},
        "scenarios": _SCENARIOS,
        "objective": {"measure": "mean"},
    },
    "10 scenarios, worst": {"scenarios": _SCENARIOS},
    "10 scenarios, mean": {"scenarios": _SCENARIOS, "objective": {"measure": "mean"}},
}


class Landscape:
    def __init__(self, kind: str, dimension: int, seed: int) -> None:
        """Successive seeds take the functions in turn."""
        rng, keys = np.random.default_rng([dimension, seed]), dict(KINDS[kind])
        self._function = list(FUNCTIONS.values())[seed % len(FUNCTIONS)]
        self._optimum, self._rotation = (
            rng.uniform(-1.3, 1.3, dimension),
            ortho_group.rvs(dimension, random_state=rng),
        )
        self._by_load, self._by_scenario = (
            0.25 * rng.standard_normal((n, dimension)) for n in (2, _SCENARIOS)
        )
        tolerance = keys.pop("tolerance", None)
        parameters = [
            {"name": f"x{i}", "low": -2, "high": 2, "tolerance": tolerance} for i in range(dimension)
        ]
        self._document = {"parameters": parameters, **keys}
        self._spec = StudySpec.parse({"name": "truth", **self.document("auto", 1), "noisy": False})

    def document(self, algorithm: str, budget: int) -> dict[str, Any]:
        return {**self._document, "algorithm": algorithm, "budget": {"simulations": budget}}

    def simulate(self, inputs: Floats, scenario: int, rng: np.random.Generator) -> Floats:
        noise = _NOISE * rng.standard_normal() if self._document.get("noisy") else 0.0
        return self._outputs(inputs, np.array([scenario])) + noise

    def truth(self, design: list[float]) -> Score:
        draws, scenarios = self._cases
        values = self._outputs(Space(self._spec).disturbed(tuple(design), draws), scenarios)
        return self._goal.score(Sample(values, scenarios, np.full(len(values), -1), np.ones(len(values))))

    def least_cost(self, answers: list[list[float]]) -> float:
        """By local searches on the true measure, from the nominal optimum and from the best answer."""

        def penalized(design: Floats) -> float:
            score = self.truth(design.tolist())
            return score.cost + 20 * score.violation

        options = {"maxfev": 150 * len(self._optimum), "adaptive": True, "xatol": 1e-6, "fatol": 1e-8}
        starts = self._optimum, min(answers, key=self.truth)
        return float(min(minimize(penalized, x, method="Nelder-Mead", options=options).fun for x in starts))

    @cached_property
    def _goal(self) -> Goal:
        return Goal(self._spec)

    @cached_property
    def _cases(self) -> tuple[Floats, Indices]:
        if not (inputs := self._spec.random_inputs):
            return np.empty((self._goal.scenario_count, 0)), np.arange(self._goal.scenario_count)
        draws = qmc.Sobol(inputs, seed=0).random(_TRUTH_SAMPLES)
        if self._spec.measure == "worst":
            draws[: _TRUTH_SAMPLES // 2] = np.rint(draws[: _TRUTH_SAMPLES // 2])
        return draws, np.arange(_TRUTH_SAMPLES) * self._goal.scenario_count // _TRUTH_SAMPLES

    def _outputs(self, inputs: Floats, scenarios: Indices) -> Floats:
        x, loads = np.split(inputs, [len(self._optimum)], axis=1)
        shift = (
            self._by_scenario[scenarios] if self._spec.scenarios else loads @ self._by_load[: loads.shape[1]]
        )
        z = (x - self._optimum - shift) @ self._rotation
        limit = 0.3 + z[:, 0] + 0.3 * z[:, 1] ** 2  # rules out the optimum
        outputs = {"value": self._function(z), "limit": limit}
        return np.column_stack([outputs[name] for name in self._spec.outputs])
