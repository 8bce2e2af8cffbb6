"""Runs our algorithms on a simulator, and judges designs on a large sample that no search has seen."""

from functools import lru_cache
from typing import Any

import numpy as np

from benchmarks.noise.simulators import Simulator
from stormproof.optimizers import catalogue
from stormproof.optimizers.interface import Outcome, Recommendation
from stormproof.optimizers.risk import measures
from stormproof.spec import Floats, StudySpec

_JUDGING_SAMPLE, _JUDGING_SEED = 20_000, 2**40


def study(simulator: Simulator, simulations: int, common: bool, algorithm: str = "auto") -> StudySpec:
    document = simulator.spec(simulations, common) | {"algorithm": {"name": algorithm}}
    return StudySpec.parse({"name": "benchmark", **document})


def optimize(simulator: Simulator, spec: StudySpec, seed: int, workers: int) -> Recommendation:
    optimizer = catalogue.build(spec, catalogue.choose(spec)[0], seed)
    rng = np.random.default_rng(seed)

    @lru_cache(maxsize=4096)
    def common_inputs(repeat: int) -> Floats:
        return simulator.draw(rng, 1)

    while requests := optimizer.propose(workers):
        if spec.common_random_numbers:
            inputs = np.concatenate([common_inputs(request.case.repeat) for request in requests])
        else:
            inputs = simulator.draw(rng, len(requests))
        rows = simulator.run(np.array([request.design for request in requests]), inputs)
        optimizer.observe(map(Outcome, requests, map(tuple, rows.reshape(len(requests), -1).tolist())))
    if not (best := optimizer.recommend()):
        raise RuntimeError("the study ended with no recommendation")
    return best


class Judge:
    """The same replications serve every design, so that small differences between them show."""

    def __init__(self, simulator: Simulator) -> None:
        self.simulator, self._spec = simulator, study(simulator, 1, False)
        self._inputs = simulator.draw(np.random.default_rng(_JUDGING_SEED), _JUDGING_SAMPLE)

    def __call__(self, design: Any) -> tuple[float, bool]:
        """The study's measure, and whether the design keeps its limit."""
        designs = np.tile(np.array(design, dtype=float), (_JUDGING_SAMPLE, 1))
        rows = self.simulator.run(designs, self._inputs).reshape(_JUDGING_SAMPLE, -1)
        value = measures.of_objective(self._spec)(rows[:, 0], np.full(_JUDGING_SAMPLE, 1 / _JUDGING_SAMPLE))
        return float(value), all(
            (np.quantile(outputs, limit.probability) if limit.probability else outputs.mean())
            <= limit.highest
            for limit, outputs in zip(self._spec.constraints, rows.T[1:], strict=True)
        )
