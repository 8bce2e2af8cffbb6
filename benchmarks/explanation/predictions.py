"""What-if against the truth, for random designs near the answer and anywhere."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.explanation.runs import Explained
from stormproof.optimizers.risk.events import reliability_index
from stormproof.problems.reliability import ReliabilityProblem

HEADINGS = [
    *("Problem", "After", "Measures given", "In the interval", "Chances given", "In the interval"),
    *("Wrong outlooks", "Median CPU ms", "Most"),
]
_REACHES = 0.02, 0.02, 0.05, 0.05, 0.15, 0.15, 1.0, 1.0  # of each range, for one design each
_JUDGE_ERROR = 0.02, 1e-4  # of the truth itself: in a sigma level, and as a share of the measure
_LARGEST_LEVEL = 5.0  # the truth is not known beyond it


def row(problem: ReliabilityProblem, algorithm: str, run: Explained) -> Iterator[object]:
    space, rng, times = problem.space, np.random.default_rng(0), []
    centre = space.points_of([space.design_of(run.explanation.findings.x or {})])[0]
    measures, chances, wrong = [], [], 0
    for reach in _REACHES:
        (design,) = space.designs_at(
            rng.uniform(np.maximum(centre - reach, 0), np.minimum(centre + reach, 1))
        )
        started = time.process_time()
        found = run.explanation.predict(design)
        times.append(1000 * (time.process_time() - started))
        if ends := found.measure.interval:
            slack = _JUDGE_ERROR[1] * abs(true := problem.measure(design))
            measures.append(ends[0] - slack <= true <= ends[1] + slack)
        given = [limit.predicted for limit in found.limits if limit.required_probability]
        if not any(own.sigma_interval for own in given):
            continue
        for own, chance, allowed in zip(given, problem.chances(design), problem.allowed, strict=True):
            if own.sigma_interval:
                low, high, true = np.clip(
                    [*own.sigma_interval, reliability_index(chance)], -2, _LARGEST_LEVEL
                )
                chances.append(low - _JUDGE_ERROR[0] <= true <= high + _JUDGE_ERROR[0])
                wrong += own.outlook == ("misses" if chance <= allowed else "meets")
    yield from (problem.name, f"`{algorithm}`", f"{len(measures)} of {len(_REACHES)}", sum(measures))
    yield from (f"{len(chances)} of {len(_REACHES) * len(problem.allowed)}", sum(chances), wrong)
    yield from (f"{np.median(times):.0f}", f"{max(times):.0f}")
