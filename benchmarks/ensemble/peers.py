"""The peers. Each gives its score at every budget from one run, and spends nothing on verification."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from benchmarks.ensemble.problems import EVERY, REALIZATIONS
from benchmarks.ensemble.tasks import BUDGETS, TAIL, Task
from stormproof.spec import Floats


class _SpentError(Exception):
    pass


def with_ropt(task: Task, merged: bool) -> list[float]:
    """SLSQP in ropt, with its default gradient or with one perturbation a realization.

    The score is that of the best design that it has simulated unperturbed. Its seed is fixed. It is told the
    size of the possible gain, since SLSQP's first step depends on the scale.
    """
    from ropt.simple import optimize

    controls, limited = len(task.start), task.form == "limits"
    best = [0.0]  # after each simulation
    scored = [task.start]

    def simulate(x: Floats, context: Any) -> Any:
        best.append(best[-1])
        if context.perturbation < 0 and not np.array_equal(x, scored[0]):
            scored[0] = x.copy()
            best[-1] = max(best[-1], task.score(task.pulled_back(x)))
        if len(best) > max(BUDGETS):
            raise _SpentError
        cost, load = task.problem.outputs(x[None], EVERY[[context.realization]])[0]
        return math.sqrt(controls) * np.array([cost / task.gain, load / task.most_load - 1])[: 1 + limited]

    config: dict[str, Any] = {
        "variables": {"variable_count": controls, "lower_bounds": 0, "upper_bounds": 1},
        "realizations": {"weights": [1] * REALIZATIONS},
        "gradient": {"number_of_perturbations": 1, "merge_realizations": True} if merged else {},
    }
    if task.form == "cvar":
        tail = {"method": "cvar-objective", "options": {"sort": [0], "percentile": TAIL}}
        config |= {"realization_filters": [tail], "objectives": {"realization_filters": ["0"]}}
    if limited:
        worst = {"method": "cvar-constraint", "options": {"sort": 0, "percentile": 1 / REALIZATIONS}}
        config |= {
            "realization_filters": [worst],
            "nonlinear_constraints": {
                "lower_bounds": -np.inf,
                "upper_bounds": 0,
                "realization_filters": ["0"],
            },
            "linear_constraints": {
                "coefficients": task.sums,
                "lower_bounds": np.full(5, -np.inf),
                "upper_bounds": task.most_sums,
            },
        }
    with suppress(_SpentError):
        optimize(config, task.start, simulate)
    return [best[min(budget, len(best) - 1)] for budget in BUDGETS]


def mirrored_steps(task: Task, seed: int) -> list[float]:
    """A mirrored pair in each of 10 realizations, then a normalized step with momentum.

    For CVaR, only pairs in the tail of the latest costs count. With limits, it projects onto the sums, and a
    pair whose load is too high gives the slope of the load in place of that of the cost.
    """
    rng, x, scores = np.random.default_rng(seed), task.start, []
    velocity, power, latest = np.zeros_like(x), 0.0, np.full(REALIZATIONS, np.nan)
    for step in range(1, max(BUDGETS) // 20 + 1):
        signs, own = rng.choice([-1, 1], (10, len(x))), (10 * step + np.arange(10)) % REALIZATIONS
        up, down = (task.problem.outputs(np.clip(x + size * signs, 0, 1), own) for size in (0.02, -0.02))
        latest[own], loads = (up + down).T / 2
        falls = ((down - up) / [task.gain, task.most_load]).T
        fall = np.where(loads > task.most_load, 5 * falls[1], falls[0])
        if task.form == "cvar":
            fall *= latest[own] >= np.nanquantile(latest, 1 - TAIL)
        slope = fall @ signs
        velocity, power = 0.5 * velocity + 0.5 * slope, 0.9 * power + 0.1 * float(np.mean(slope**2))
        x = np.clip(x + 0.07 / (1 + step / 20) * velocity / math.sqrt(power / (1 - 0.9**step)), 0, 1)
        while (excess := np.maximum(task.sums @ x - task.most_sums, 0)).max() > 1e-9:
            x = np.clip(x - excess @ task.sums * 5 / len(x), 0, 1)
        if 20 * step in BUDGETS:
            scores.append(task.score(task.pulled_back(x)))
    return scores
