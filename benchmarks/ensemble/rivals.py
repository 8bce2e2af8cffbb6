"""`gradient` beside what `auto` would pick without it, on both sides of the thresholds between them."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from benchmarks.ensemble.problems import PROBLEMS
from benchmarks.ensemble.tasks import FOLDER
from benchmarks.harness import Trial, box
from benchmarks.kriging.cache import kept
from stormproof.spec import Floats

HEADINGS = "Problem", "Controls", "Study", "Simulations", "Rival", "Its gain", "`gradient`"
_TOLERANCE, _NOISE = 0.05, 0.02  # standard deviations: of each control, and as a share of the first cost
_PARTS = 200  # as built, for the true mean


class Duel(NamedTuple):
    problem: str
    controls: int
    kind: str
    """The measure over the scenarios, or "exact", "tolerances" or "noise" for the mean of one."""
    scenarios: int
    budget: int
    rival: str


DUELS = [
    Duel("irradiation", 10, "mean", 50, 500, "models"),
    Duel("waterflood", 20, "mean", 50, 500, "models"),
    Duel("waterflood", 20, "cvar", 50, 500, "models"),
    Duel("irradiation", 20, "worst", 50, 500, "models"),
    Duel("irradiation", 20, "mean", 5, 500, "models"),
    Duel("irradiation", 40, "mean", 5, 500, "models"),
    Duel("irradiation", 40, "worst", 5, 500, "models"),
    Duel("waterflood", 60, "worst", 50, 500, "models"),
    Duel("irradiation", 100, "mean", 5, 500, "models"),
    Duel("irradiation", 200, "mean", 5, 500, "models"),
    Duel("irradiation", 100, "worst", 50, 500, "models"),
    Duel("irradiation", 200, "worst", 50, 500, "models"),
    Duel("waterflood", 200, "worst", 50, 500, "models"),
    Duel("irradiation", 60, "exact", 1, 300, "trust-region"),
    Duel("irradiation", 140, "exact", 1, 300, "trust-region"),
    Duel("irradiation", 180, "exact", 1, 300, "models"),
    Duel("irradiation", 140, "tolerances", 1, 300, "trust-region"),
    Duel("irradiation", 180, "tolerances", 1, 1000, "surface"),
    Duel("irradiation", 60, "noise", 1, 1000, "surface"),
    Duel("irradiation", 200, "noise", 1, 1000, "surface"),
    Duel("waterflood", 300, "mean", 50, 2000, "cma"),
]


def _gain(duel: Duel, algorithm: str, seed: int) -> float:
    """How much the true measure falls from the start, as a percentage of its size there."""
    problem, rng = PROBLEMS[duel.problem](duel.controls), np.random.default_rng(seed)
    start = np.full(duel.controls, problem.start)
    normal = {"distribution": "normal", "std": _TOLERANCE, "within_bounds": True}
    tolerance = {"tolerance": normal} if duel.kind == "tolerances" else {}
    study: dict[str, Any] = {
        "parameters": box(start, 0, 1, **tolerance),
        "objective": {"measure": "mean"},
        "noisy": duel.kind == "noise",
        "budget": {"simulations": duel.budget},
        "algorithm": algorithm,
    }
    if duel.scenarios > 1:
        tail = {"alpha": 0.8} if duel.kind == "cvar" else {}
        study |= {"scenarios": duel.scenarios, "objective": {"measure": duel.kind, **tail}}

    def truth(x: Floats) -> float:
        offsets = np.random.default_rng(0).normal(0, _TOLERANCE, (_PARTS, len(x)))
        rows = (x + offsets).clip(0, 1) if tolerance else np.tile(x, (duel.scenarios, 1))
        costs = np.sort(problem.outputs(rows, np.arange(len(rows)) % duel.scenarios)[:, 0])
        return float(costs[-{"worst": 1, "cvar": duel.scenarios // 5}.get(duel.kind, len(costs)) :].mean())

    def simulate(rows: Floats, scenarios: list[int]) -> Floats:
        return problem.outputs(rows, np.array(scenarios))[:, 0] + rng.normal(0, noise, len(rows))

    first = truth(start)
    noise = _NOISE * abs(first) * (duel.kind == "noise")
    trial = Trial(study, simulate, seed)
    for _ in trial.waves(16):
        pass
    return 100 * (first - truth(np.array(trial.finish().design))) / abs(first)


def median_gain(duel: Duel, algorithm: str, seeds: int) -> float:
    label = " ".join(map(str, [*duel[:-1], algorithm]))
    return float(
        np.median(kept(label, seeds, lambda seed: {"gain": _gain(duel, algorithm, seed)}, FOLDER)["gain"])
    )


def rows(seeds: int) -> Iterator[list[object]]:
    for duel in DUELS:
        gains = [f"{median_gain(duel, name, seeds):.1f}" for name in (duel.rival, "gradient")]
        kind = f"{duel.kind} of {duel.scenarios}" if duel.scenarios > 1 else duel.kind
        yield [duel.problem, duel.controls, kind, duel.budget, f"`{duel.rival}`", *gains]
