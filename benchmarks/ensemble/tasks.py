"""A problem with a measure and limits: its study, its reference optimum, and the score of a design."""

from functools import cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
from scipy import optimize
from scipy.special import expit

from benchmarks.ensemble.problems import PROBLEMS, REALIZATIONS
from benchmarks.harness import box
from benchmarks.kriging.cache import kept
from stormproof.optimizers.risk import measures
from stormproof.spec import Floats

Form = Literal["mean", "cvar", "limits"]
"""`limits` is the mean, with a limit on the load in every realization and on five sums of controls."""
FOLDER = Path(__file__).parents[2] / ".stormproof" / "ensemble-benchmark"
BUDGETS = 500, 2000, 5000
TAIL = 0.2  # of the CVaR
_EQUAL = np.full(REALIZATIONS, 1 / REALIZATIONS)
# Both limits cut off the free optimum, and a low start meets them.
_SUM_SHARE, _LOAD_SHARE, _LOW_START = 0.95, 0.8, 0.15


class Task:
    def __init__(self, problem: str, controls: int, form: Form) -> None:
        self.problem, self.form = PROBLEMS[problem](controls), form
        self.start = np.full(controls, _LOW_START if form == "limits" else self.problem.start)
        self.sums = np.repeat(np.eye(5), controls // 5, axis=1)
        self.most_sums, self.most_load = np.full(5, np.inf), np.inf
        self.optimum = self.start
        if form != "mean":
            self.optimum = task_of(problem, controls, "mean").optimum
        if form == "limits":
            self.most_sums = np.maximum(_SUM_SHARE * self.sums @ self.optimum, 1.3 * self.sums @ self.start)
            self.most_load = _LOAD_SHARE * self.load(self.optimum)
        self._first = self.cost(self.start)
        self.gain = float(self.problem.everywhere(self.start)[:, 0].std())
        found = kept(f"{problem} {controls} {form}", 1, lambda _: {"x": self._solve().tolist()}, FOLDER)
        self.optimum = self.pulled_back(np.array(found["x"][0]))
        self.gain = self._first - self.cost(self.optimum)

    def study(self, simulations: int) -> dict[str, Any]:
        """With plain scalars, whose names do not tell which of them form a series."""
        study: dict[str, Any] = {
            "parameters": box(self.start, 0, 1),
            "scenarios": REALIZATIONS,
            "objective": {"measure": "mean"},
            "budget": {"simulations": simulations},
        }
        if self.form == "cvar":
            study["objective"] = {"measure": "cvar", "alpha": 1 - TAIL}
        if self.form == "limits":
            study["constraints"] = [{"output": "load", "max": self.most_load}]
            study["parameter_constraints"] = [
                {"weights": {f"x{index}": 1 for index in np.flatnonzero(row)}, "max": most}
                for row, most in zip(self.sums, self.most_sums.tolist(), strict=True)
            ]
        return study

    def cost(self, x: Floats) -> float:
        costs = self.problem.everywhere(x)[:, 0]
        return float(measures.cvar(costs, _EQUAL, 1 - TAIL) if self.form == "cvar" else costs.mean())

    def load(self, x: Floats) -> float:
        return float(self.problem.everywhere(x)[:, 1].max())

    def score(self, x: Floats) -> float:
        """The percentage of the gain from the start to the optimum. A design past a limit has none."""
        return 0.0 if self._excess(x) > 1e-9 else 100 * (self._first - self.cost(x)) / self.gain

    def pulled_back(self, x: Floats) -> Floats:
        """Moves toward the start until the limits hold. The peers get this for nothing."""
        if self._excess(x) <= 0:
            return x
        share: float = optimize.brentq(lambda t: self._excess(x + t * (self.start - x)), 0, 1, xtol=1e-5)
        return np.asarray(x + (share + 2e-5) * (self.start - x))

    def _excess(self, x: Floats) -> float:
        if self.form != "limits":
            return 0.0
        return max(self.load(x) / self.most_load, float((self.sums @ x / self.most_sums).max())) - 1

    def _solve(self) -> Floats:
        """L-BFGS-B on an augmented Lagrangian, with a tail that is smoothed less in each round."""
        x, multipliers = self.optimum, np.zeros(REALIZATIONS + 5)
        for smoothing in [0.0] if self.form == "mean" else np.geomspace(0.05, 0.001, 5):
            x = optimize.minimize(
                lambda *given: self._lagrangian(*given)[:2],
                x,
                (multipliers, smoothing),
                "L-BFGS-B",
                jac=True,
                bounds=optimize.Bounds(0, 1),
                options={"maxiter": 100 if self.form == "mean" else 50, "ftol": 1e-10, "gtol": 0},
            ).x
            multipliers = self._lagrangian(x, multipliers, smoothing)[2]
        return x

    def _lagrangian(self, x: Floats, multipliers: Floats, smoothing: float) -> tuple[float, Floats, Floats]:
        """Its value, its gradient and the next multipliers."""
        costs, loads = (self.problem.everywhere(x) / [self.gain, self.most_load]).T
        value, weights, stiffness = costs.mean(), _EQUAL, 50
        if self.form == "cvar":
            cap = 1 / (TAIL * REALIZATIONS)
            ends = costs.min() - 1, costs.max() + 1
            edge = optimize.brentq(lambda edge: cap * expit((costs - edge) / smoothing).sum() - 1, *ends)
            value = edge + cap * smoothing * np.logaddexp(0, (costs - edge) / smoothing).sum()
            weights = cap * expit((costs - edge) / smoothing)
        pull = np.maximum(multipliers + stiffness * (np.append(loads, self.sums @ x / self.most_sums) - 1), 0)
        both = np.column_stack([weights / self.gain, pull[:REALIZATIONS] / self.most_load])
        gradient = self.problem.gradient(x, both) + pull[REALIZATIONS:] / self.most_sums @ self.sums
        return value + pull @ pull / (2 * stiffness), gradient, pull


@cache
def task_of(problem: str, controls: int, form: Form) -> Task:
    return Task(problem, controls, form)
