"""`front`: the Pareto front between two outputs, or between a design's quality and its stability.

The latter formulation is from Kruisselbrink (2012), section 7.1.3; the method is our own. `subproblems`
splits the front by scalarization, `search` runs CMA-ES on each part in turn, and `verifiers` checks them all.
"""

from dataclasses import replace
from typing import Literal

from pydantic import Field

from stormproof.optimizers.algorithm import ANY_SAMPLED_MEASURE, Algorithm
from stormproof.optimizers.engines import Engine
from stormproof.optimizers.engines.cma_es import CmaEngine
from stormproof.optimizers.evaluators import Evaluator
from stormproof.optimizers.evolution.search import Search
from stormproof.optimizers.interface import Recommendation, TradeOffFinding
from stormproof.optimizers.methods.formulations.estimator import (
    EstimatingOptimizer,
    Estimator,
    objection_to_size,
)
from stormproof.optimizers.methods.formulations.front.fixed_sample import FixedSample
from stormproof.optimizers.methods.formulations.front.search import FrontSearch
from stormproof.optimizers.methods.formulations.front.subproblems import Incumbent, Subproblems
from stormproof.optimizers.methods.formulations.front.verifiers import (
    ExactFrontVerifier,
    SampledFrontVerifier,
)
from stormproof.optimizers.methods.formulations.taylor import Taylor, TaylorOptions
from stormproof.optimizers.options import SearchOptions
from stormproof.optimizers.risk.goal import Goal
from stormproof.optimizers.verifiers import Verifier
from stormproof.optimizers.verifiers.findings import estimated
from stormproof.optimizers.verifiers.front import front_of
from stormproof.spec import Space, StudySpec


class FrontOptions(SearchOptions):
    """The options of CMA-ES, less the restart policies that a front cannot use."""

    restarts: Literal["plain"] = Field("plain", description="Each run aims at the next point on the front.")
    parallel_restarts: Literal[False] = Field(False, description="Each run builds on those before it.")


class FrontOptimizer(EstimatingOptimizer):
    """Recommends the end that is best by the objective, with the rest of the front as its alternatives."""

    def __init__(self, spec: StudySpec, options: FrontOptions, seed: int) -> None:
        goal = Goal(spec)
        if not (goal.counterpart and spec.trade_off):
            raise ValueError("a front needs a trade_off")
        self._counterpart = goal.counterpart
        self._front = Subproblems(goal, goal.counterpart, spec.trade_off.designs)
        self._estimator: Estimator = FixedSample(goal, seed)
        if spec.objective.estimate == "derivatives":
            self._estimator = Taylor(goal, TaylorOptions())
        super().__init__(CmaEngine(Space(spec).steps), self._estimator, options, seed)

    def recommend(self) -> Recommendation | None:
        best = super().recommend()
        if (best and best.trade_off) or not self._front.incumbents:
            return best
        return front_of(self._goal, list(map(self._unverified, self._front.distinct)))

    def _unverified(self, incumbent: Incumbent) -> Recommendation:
        score, second, _ = incumbent.assessment
        found = estimated(self._goal, incumbent.design, self._goal.value_of(score.cost), score.feasible)
        return replace(found, trade_off=TradeOffFinding(self._counterpart.value_of(second), None))

    def _new_verifier(self) -> Verifier:
        if self._goal.spec.is_random:
            return SampledFrontVerifier(self._goal, self._ledger, self._seed, self._front.count)
        return ExactFrontVerifier(self._goal, self._ledger)

    def _first_search(self, engine: Engine, evaluator: Evaluator) -> Search:
        return FrontSearch(
            engine, self._estimator, self._options, self._seed, self._verifier, self._imports, self._front
        )


def _objection(spec: StudySpec) -> str | None:
    if not spec.trade_off:
        return "needs a trade_off"
    cases = 2 * Goal(spec).least_samples if spec.is_random else 1
    if spec.objective.estimate == "derivatives":
        cases = 1 + 2 * spec.random_inputs
    return objection_to_size(spec, FrontOptions, lambda _: cases)


ALGORITHM = Algorithm(
    "CMA-ES aimed in turn at evenly spaced points on the front between two measures.",
    "Studies with a trade_off, under any uncertainty and constraints.",
    FrontOptions,
    FrontOptimizer,
    _objection,
    honours=ANY_SAMPLED_MEASURE | {"trade_off", "derivatives"},
)
