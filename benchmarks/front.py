"""Fronts between two outputs, against fronts that are known in closed form.

python -m benchmarks.front [--seeds 3] [problem ...]
"""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from benchmarks.harness import Simulator, Trial, print_table
from stormproof.spec import Floats

_DESIGNS, _WORKERS = 5, 8


class Problem(NamedTuple):
    study: dict[str, Any]
    simulate: Simulator
    costs: Callable[[Floats], Floats]
    """From rows of designs to their true measures."""
    front: Floats
    """Rows of designs, from one end of the true front to the other."""
    budget: int
    is_safe: Callable[[Floats], Any] = lambda x: np.ones(len(x), dtype=bool)


def _parameters(count: int, low: float, high: float, **more: Any) -> list[dict[str, Any]]:
    return [{"name": f"x{index}", "low": low, "high": high, **more} for index in range(count)]


def _study(parameters: list[dict[str, Any]], second: str | None = None, **more: Any) -> dict[str, Any]:
    trade_off = {"output": "drag", "measure": second, "designs": _DESIGNS}
    return {"parameters": parameters, "objective": {"output": "cost"}, "trade_off": trade_off, **more}


def _line(start: list[float], end: list[float]) -> Floats:
    return np.linspace(start, end, 2001)


def _bowls(x: Floats) -> Floats:
    """Their minima are 2 apart along the first axis."""
    others = (x[:, 1:] ** 2).sum(axis=1)
    return np.column_stack([x[:, 0] ** 2 + others, (x[:, 0] - 2) ** 2 + others])


def _concave(x: Floats) -> Floats:
    """Fonseca and Fleming's problem."""
    return np.column_stack([1 - np.exp(-((x - sign / np.sqrt(3)) ** 2).sum(axis=1)) for sign in (1, -1)])


def _chance() -> Problem:
    """Four tolerances and a load, and a limit at 99.9% that every design of the front rests on."""
    least = 0.5 + float(ndtri(0.999)) * float(np.hypot(0.05, 0.1))
    study = _study(
        _parameters(4, -2, 4, tolerance={"distribution": "normal", "std": 0.05}),
        environment=[{"name": "load", "distribution": "normal", "mean": 0.5, "std": 0.1}],
        constraints=[{"output": "reserve", "min": 0, "probability": 0.999}],
    )

    def simulate(rows: Floats, _: list[int]) -> Floats:
        cost, drag = _bowls(rows[:, :4]).T
        return np.column_stack([cost, rows[:, 1] - rows[:, 4], drag * 2 * rows[:, 4]])

    front = _line([0, least, 0, 0], [2, least, 0, 0])
    return Problem(
        study, simulate, lambda x: _bowls(x) + 4 * 0.05**2, front, 1500, lambda x: x[:, 1] >= least
    )


def _worst() -> Problem:
    """A mean against a worst case, which has a kink along the whole front."""

    def simulate(rows: Floats, _: list[int]) -> Floats:
        drag = np.exp(-rows[:, 0]) + (rows[:, 1] - rows[:, 3]) ** 2 + (rows[:, 2] - rows[:, 0]) ** 2
        return np.column_stack([np.exp(rows[:, 0]) + rows[:, 3], drag])

    def costs(x: Floats) -> Floats:
        drag = np.exp(-x[:, 0]) + (np.abs(x[:, 1]) + 0.5) ** 2 + (x[:, 2] - x[:, 0]) ** 2
        return np.column_stack([np.exp(x[:, 0]), drag])

    wind = {"name": "wind", "distribution": "uniform", "low": -0.5, "high": 0.5}
    study = _study(_parameters(3, -1, 1.5), "worst", environment=[wind])
    return Problem(study, simulate, costs, _line([-1, 0, -1], [1.5, 0, 1.5]), 600)


PROBLEMS = {
    "parabolas": Problem(_study(_parameters(1, -5, 5)), lambda x, _: _bowls(x), _bowls, _line([0], [2]), 100),
    "concave": Problem(
        _study(_parameters(3, -2, 2)),
        lambda x, _: _concave(x),
        _concave,
        _line([3**-0.5] * 3, [-(3**-0.5)] * 3),
        400,
    ),
    "worst": _worst(),
    "chance": _chance(),
}


def measure(problem: Problem, algorithm: str, budget: int, seed: int) -> list[float]:
    """Simulations, designs that hold, those of them that are not safe, and the two distances."""
    study = problem.study | {"algorithm": algorithm, "budget": {"simulations": budget}}
    trial = Trial(study, problem.simulate, seed)
    used = sum(map(len, trial.waves(_WORKERS)))
    best = trial.finish()
    held = [own.design for own in (best, *best.alternatives) if own.verified and own.feasible]
    if not held:
        return [used, 0, 0, np.nan, np.nan]
    truth = problem.costs(problem.front)
    found, truth = (
        (own - truth.min(axis=0)) / np.ptp(truth, axis=0) for own in (problem.costs(np.array(held)), truth)
    )
    distances = np.linalg.norm(found[:, None] - truth, axis=2)
    even = [np.abs(truth[:, 0] - truth[:, 1] - lead).argmin() for lead in np.linspace(-1, 1, _DESIGNS)]
    unsafe = (~problem.is_safe(np.array(held))).sum()
    return [used, len(held), unsafe, distances.min(axis=1).max(), distances[:, even].min(axis=0).max()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS))
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()

    def row(name: str, algorithm: str, factor: int) -> list[object]:
        problem = PROBLEMS[name]
        runs = np.array(
            [measure(problem, algorithm, factor * problem.budget, seed) for seed in range(arguments.seeds)]
        )
        held, unsafe = runs[:, 1:3].sum(axis=0)
        distances = [f"{np.median(own):.1%}" for own in np.nan_to_num(runs[:, 3:].T, nan=np.inf)]
        counts = [f"{np.median(runs[:, 0]):,.0f}", f"{held:.0f} of {_DESIGNS * len(runs)}", f"{unsafe:.0f}"]
        return [name, f"`{algorithm}`", *counts, *(own.replace("inf%", "none") for own in distances)]

    entrants = ("trust-region", 1), ("front", 1), ("front", 10)
    print_table(
        ["Problem", "Algorithm", "Simulations", "Designs that hold", "Wrongly", "Off the front", "Uncovered"],
        (row(name, *entrant) for name in arguments.problems for entrant in entrants),
    )


if __name__ == "__main__":
    main()
