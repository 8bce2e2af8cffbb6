"""Whether the right optimum is found, constraints truly hold, and intervals hold the truth."""

import argparse
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.harness import Trial, box, print_table
from stormproof.problems.tolerances import three_optima
from stormproof.spec import Floats

MEASURES: dict[str, dict[str, Any]] = {
    "mean": {"measure": "mean"},
    "quantile 0.9": {"measure": "quantile", "alpha": 0.9},
    "cvar 0.9": {"measure": "cvar", "alpha": 0.9},
}
LOADS = {"normal": stats.norm(1, 0.5), "lognormal": stats.lognorm(np.sqrt(np.log(1.25)), scale=1.25**-0.5)}


def coverage(studies: int) -> Iterator[list[str]]:
    """A bowl plus a random load, whose true measure at any design is known. 100 samples verify each."""
    for kind, load in LOADS.items():
        tail = load.expect(lambda value: value, lb=load.ppf(0.9), conditional=True)
        shares = []
        for objective, offset in zip(MEASURES.values(), (load.mean(), load.ppf(0.9), tail), strict=True):
            held = 0
            for seed in range(studies):
                spec = {
                    "parameters": box(np.array([2.0]), -3, 3),
                    "environment": [{"name": "load", "distribution": kind, "mean": 1, "std": 0.5}],
                    "objective": objective,
                    "budget": {"simulations": 400, "verification": 0.25},
                    "algorithm": {"name": "mem", "samples": 10, "restarts": "none"},
                }
                best = Trial(spec, lambda inputs, _: inputs[:, 0] ** 2 + inputs[:, 1], seed).finish()
                low, high = best.interval or (np.nan, np.nan)
                held += low <= best.design[0] ** 2 + offset <= high
            shares.append(f"{held / studies:.1%}")
        yield [kind, *shares]


def optima(seeds: int) -> Iterator[list[str]]:
    """Kruisselbrink's equation 7.15 with `auto` and 5,000 simulations, against a grid."""
    deviations = np.linspace(-0.5, 0.5, 1001)

    def truth(measure: str, x: Floats) -> Floats:
        values = three_optima((x[:, None] + (deviations if measure != "nominal" else 0))[..., None])
        return np.asarray(values.max(axis=1) if measure == "worst" else values.mean(axis=1))

    grid = np.linspace(0, 10, 10_001)
    for measure in "nominal", "mean", "worst":
        tolerance = {"tolerance": {"half_width": 0.5}} if measure != "nominal" else {}
        spec = {
            "parameters": [{"name": "x", "low": 0, "high": 10, **tolerance}],
            "objective": {"measure": measure} if tolerance else {},
            "budget": {"simulations": 5_000},
        }
        trials = (Trial(spec, lambda inputs, _: three_optima(inputs), seed) for seed in range(seeds))
        found = np.array([trial.finish().design[0] for trial in trials])
        gaps = truth(measure, found) - truth(measure, grid).min()
        yield [measure, f"{np.median(found):.3f}", f"{np.median(gaps):.1e}", f"{sum(gaps < 0.02)} of {seeds}"]


def chance_constraint(seeds: int) -> Iterator[list[str]]:
    """Minimize x + y while x y, with tolerances on both, is at least 1 with probability 0.95."""
    errors = 0.05 * np.random.default_rng(0).standard_normal((400_000, 2))
    for simulations in 5_000, 20_000:
        spec = {
            "parameters": box(
                np.array([2.5, 1.5]), 0.1, 4, tolerance={"distribution": "normal", "std": 0.05}
            ),
            "constraints": [{"output": "product", "min": 1, "probability": 0.95}],
            "budget": {"simulations": simulations},
        }
        trials = (
            Trial(spec, lambda x, _: np.c_[x.sum(axis=1), x.prod(axis=1)], seed) for seed in range(seeds)
        )
        answers = [trial.finish() for trial in trials]
        truths = np.array([((best.design + errors).prod(axis=1) >= 1).mean() for best in answers])
        yield [
            f"{simulations:,}",
            f"{sum(best.feasible for best in answers)} of {seeds}",
            f"{sum(truths >= 0.95)} of {seeds}",
            f"{np.median(truths):.3f}",
            f"{np.median([sum(best.design) for best in answers]):.3f}",
        ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=200)
    parser.add_argument("--seeds", type=int, default=20)
    options = parser.parse_args()
    print_table(["Measure", "Median x", "Median gap", "Within 0.02"], optima(options.seeds))
    print()
    headings = ["Budget", "Reported feasible", "Truly feasible", "Median probability", "Median x + y"]
    print_table(headings, chance_constraint(options.seeds))
    print()
    print_table(["Load", *MEASURES], coverage(options.studies))
