"""The studies of `stormproof demo`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stormproof.problems import wells, worst_case
from stormproof.spec import Floats

PAPER_PROBLEMS: dict[str, Callable[[], worst_case.WorstCaseProblem]] = {
    "p1": worst_case.p1,
    "p2": worst_case.p2,
    "p3": worst_case.p3,
    "p4": worst_case.p4,
    "p5": worst_case.p5,
}


@dataclass(frozen=True)
class Demo:
    story: str
    spec: dict[str, Any]
    simulate: Callable[[Floats, int], float]


def well_placement() -> Demo:
    names = [f"well{number}_{axis}" for number in (1, 2, 3) for axis in ("east", "north")]
    return Demo(
        f"Place three CO2 injection wells so that the worst of {wells.MAPS} geologies takes the most gas. "
        "The maps are synthetic.",
        {
            "name": "wells",
            "parameters": [{"name": name, "low": 1, "high": wells.CELLS} for name in names],
            "scenarios": [f"map {number}" for number in range(wells.MAPS)],
            "objective": {"output": "volume", "direction": "maximize"},
            "budget": {"simulations": 1_500},
        },
        lambda x, scenario: wells.injected_volume(x.reshape(3, 2), scenario),
    )


def paper_problem(name: str) -> Demo:
    problem = PAPER_PROBLEMS[name]()
    start = np.linspace(
        -3, 3.5, problem.dimension
    ).tolist()  # away from the optimum, which is the box's centre
    return Demo(
        f"Minimize the worst of {problem.scenarios} scenarios of the AS3 paper's {problem.name}. "
        f"The least value is {problem.optimum:.4g}, at x = 0.",
        {
            "name": name,
            "parameters": [
                {"name": f"x{i}", "low": -5, "high": 5, "initial": x} for i, x in enumerate(start, 1)
            ],
            "scenarios": problem.scenarios,
            "budget": {"simulations": 2_000},
        },
        lambda x, scenario: float(problem.values(x)[scenario]),
    )
