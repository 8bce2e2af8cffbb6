"""The phases of `surface`: a global search, a choice among its basins, and a local refinement by regression.

In the options and in the study's progress, the refinement is called *polishing*.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from stormproof.optimizers.archive.warm_start import Start
from stormproof.optimizers.core.steps import Simulating
from stormproof.optimizers.core.stored import Stored
from stormproof.optimizers.engines.cma_es import CmaEngine
from stormproof.optimizers.evaluators import simulate
from stormproof.optimizers.evaluators.archive import ArchiveEvaluator, ArchiveOptions
from stormproof.optimizers.evaluators.uh import UhOptions
from stormproof.optimizers.evolution.runs import Run
from stormproof.optimizers.evolution.search import CHEAP_RUN, EXPLORING_SHARE, NEAR_CENTRE, SETTLED, Search
from stormproof.optimizers.interface import Outcome, State
from stormproof.optimizers.methods.response_surface.lack_of_fit import RefinementFailure
from stormproof.optimizers.methods.response_surface.refinement import MAX_FAILURES, RefinementState, Refiner
from stormproof.optimizers.risk.goal import Score
from stormproof.optimizers.verifiers import Shortlist
from stormproof.optimizers.verifiers.sampled import SampledVerifier
from stormproof.spec import Design, Floats
from stormproof.spec.base import NotBoolean

# All of these are guesses. benchmarks/noise measures the method as a whole.
_MAX_DIMENSION = 200  # continuous parameters; the cost of a fit grows with their cube
# Where time may end the study, the search plans as if it had this many simulations for each scenario.
_HORIZON, _HORIZON_PER_DIMENSION = 3_000, 700
_SAMPLES_UNDER_CHANCE = 2.5  # the evaluator takes more once chance has shuffled its ranking twice
_DIMENSIONS_PER_ITERATION = 10  # the smallest iteration about determines a Hessian of this order
_MIN_ITERATIONS = 3  # that the budget must leave room for: the first ones mostly find the radius
_CHOOSING_SHARE = 0.03  # of the horizon; small, since basins that it cannot tell apart are about as good
# An iteration's size, as a share of the simulations so far. It starts small while the radius is unknown, and
# grows geometrically while noise dominates, so that the number of iterations stays low.
_FIRST_ITERATION, _LARGEST_ITERATION, _GROWTH = 1 / 16, 1 / 5, 1.5
_MIN_LAST_ITERATION = 1 / 3  # of a full one; a smaller rest goes to verification
_MAX_ITERATION_SIZE = 50_000  # simulations; bounds the queue, which a snapshot holds


class SurfaceOptions(UhOptions):
    """The options of `surface`, besides those of `uh-cma`."""

    engine: Literal["cma"] = Field("cma", description="Refinement starts from the covariance that it learns.")
    polish_after: Annotated[float, Field(ge=0, le=EXPLORING_SHARE), NotBoolean] = Field(
        0.25, description="The share of the budget after which a run that chance holds back is refined."
    )
    at_cliffs: Literal["archive", "uh-cma"] = Field(
        "archive", description="What takes over where the output jumps within the tolerances, without noise."
    )


@dataclass
class _Phase(Stored):
    """What the search is doing. Snapshots store the names, and the study's progress shows them."""

    name: Literal["exploring", "choosing", "polishing", "polished", "handed over"] = "exploring"
    simulations: float = 0.0
    """For the next step. It is fixed beforehand, so that the step asks the same after a restore."""
    reason: str | None = None
    """Why it handed over to the algorithm `successor`."""
    successor: Literal["archive", "uh-cma"] = "uh-cma"


class SurfaceSearch(Search):
    """A CMA-ES search that pauses to refine its best basin by regression. Our own method.

    Where a quadratic does not fit, it *hands over*: CMA-ES goes on for the rest of the study, with the
    evaluator of `uh-cma` or of `archive`. See `docs/surface.md`.
    """

    _engine: CmaEngine
    _options: SurfaceOptions
    _verifier: SampledVerifier

    def __init__(self, *arguments: Any) -> None:
        """Takes those of `Search`."""
        super().__init__(*arguments)
        self._refiner = Refiner(self._goal, self._space)
        self._refinement: RefinementState | None = None
        obstacle = self._obstacle()
        self._phase = _Phase("handed over", reason=obstacle) if obstacle else _Phase()

    @property
    def centre(self) -> Design:
        return self._space.designs_at(self._refinement.point)[0] if self._refinement else super().centre

    @property
    def shortlist(self) -> Shortlist:
        estimate = self._refinement.estimate if self._refinement else None
        return Shortlist(self.state.step, self.state.finalists, estimate or self._run.estimate)

    @property
    def works_alone(self) -> bool:
        return self._phase.name in ("choosing", "polishing")

    def numbers(self) -> dict[str, Any]:
        numbers = super().numbers() | {"stage": self._phase.name}
        if self._phase.reason:
            numbers |= {"handed_over_to": self._phase.successor, "handed_over_because": self._phase.reason}
        if refinement := self._refinement:
            numbers |= {"regressions": refinement.iterations, "step_size": refinement.model.ellipsoid.size}
        return numbers

    def snapshot(self) -> State:
        refinement = self._refinement and self._refinement.snapshot()
        return super().snapshot() | {"phase": self._phase.snapshot(), "polish": refinement}

    def restore(self, state: State, outcomes: Iterable[Outcome]) -> None:
        self._enter(_Phase.restored(state["phase"]))
        self._refinement = state["polish"] and RefinementState.restored(state["polish"])
        super().restore(state, outcomes)

    def _enter(self, phase: _Phase) -> None:
        """Drops any refinement, and gives the search the evaluator that the phase names."""
        self._phase, self._refinement = phase, None
        if phase.successor == "archive":
            self._evaluator = ArchiveEvaluator(self._goal, ArchiveOptions())

    def _obstacle(self) -> str | None:
        """Why this study cannot be refined by regression, if it cannot."""
        means = ("mean",) if self._goal.scenario_count > 1 else ("mean", "worst_mean")
        if self._spec.measure not in means:
            return f"regression polishes a mean, not the measure {self._spec.measure!r}"
        if self._spec.constraints:
            return "regression does not model constraints on outputs"
        if not 0 < self._refiner.continuous.sum() <= _MAX_DIMENSION:
            return f"regression takes 1 to {_MAX_DIMENSION} continuous parameters"
        return None

    @property
    def _horizon(self) -> float:
        budget = self._spec.budget
        if self._phase.name != "exploring" or (budget.simulations and not budget.seconds):
            return super()._horizon
        usual = (_HORIZON + _HORIZON_PER_DIMENSION * self._space.dimension) * self._goal.scenario_count
        return min(super()._horizon, usual)

    def _next_step(self) -> Simulating[None]:
        if self._refinement:
            yield from self._refine(self._refinement)
        elif self._phase.name == "choosing":
            yield from self._choose_basin()
        else:
            yield from super()._next_step()
            if self._phase.name == "exploring" and self._has_explored():
                self._enter(_Phase("choosing", _CHOOSING_SHARE * min(self._horizon, 2 * self._ledger.spent)))

    def _has_explored(self) -> bool:
        """Whether regression would now gain more from the budget than CMA-ES."""
        state, share, available = self.state, self._ledger.spent / self._horizon, self._verifier.search_budget
        needed = _MIN_ITERATIONS * self._refiner.min_simulations(self._refiner.continuous)
        if state.run_over or state.checks or state.end or not state.ranked or available < needed:
            return False
        if state.restarts:
            return share > EXPLORING_SHARE
        if self._width < SETTLED:
            return share > min(CHEAP_RUN, self._options.polish_after)
        if self._evaluator.numbers()["samples"] > _SAMPLES_UNDER_CHANCE:
            return share > self._options.polish_after
        # The ranking is still clear, so the run gains well. Only a fully known quadratic would gain more.
        needed_for_hessians = needed * self._space.dimension / _DIMENSIONS_PER_ITERATION
        return share > EXPLORING_SHARE and available > needed_for_hessians

    def _choose_basin(self) -> Simulating[None]:
        """Compares the ends of the runs in common cases, and starts the refinement at the best."""
        present = self.state.finalists[0]
        designs = list(dict.fromkeys([present, *self._verifier.run_ends]))
        best, estimate = present, self._run.estimate
        if len(designs) > 1:
            count = math.ceil(self._phase.simulations / (len(designs) * self._goal.scenario_count))
            cases = self._evaluator.sampler.cases(count, self._rng())
            outcomes = yield from simulate(designs, [cases] * len(designs))
            estimate, best = min(zip(self._evaluator.scores(outcomes), designs, strict=True))

        point = self._space.points_of([best])[0]
        if best != present:
            self._start_final_run(point, estimate)
        self._enter(_Phase("polishing", min(_FIRST_ITERATION * self._ledger.spent, _MAX_ITERATION_SIZE)))
        spread = self._engine.population.spread
        self._refinement = self._refiner.start(point, self._engine.correlation * np.outer(spread, spread))
        self._verifier.release_runs()
        self.state.finalists, self._run.final = [best], True

    def _refine(self, before: RefinementState) -> Simulating[None]:
        """One iteration. Then it hands over, finishes, or sizes the next."""
        after = yield from self._refiner.iterate(before, self._phase.simulations, self._rng())
        self._refinement, state, available = after, self.state, self._verifier.search_budget
        # A damped step ends where the model is untested, so the point before it stays a finalist.
        state.finalists = self._valid_designs(np.array([after.point, after.previous][: 1 + after.damped]))
        self._note_progress()
        if after.failure_count >= MAX_FAILURES:
            self._hand_over(after)
        elif after.error < self._options.convergence * self._options.step_size:
            self._enter(_Phase("polished"))
            state.checks, state.run_over = state.finalists[:1], True
        else:
            size = max(self._phase.simulations, self._refiner.min_simulations(after.free))
            if after.noise_dominated and not after.failure:
                size = min(_GROWTH * size, _LARGEST_ITERATION * self._ledger.spent, _MAX_ITERATION_SIZE)
            if available < _GROWTH * size:
                size = max(available, _MIN_LAST_ITERATION * size)
            self._phase.simulations = size

    def _hand_over(self, refinement: RefinementState) -> None:
        """The paused run goes on, unless the refinement has left it behind."""
        spec = self._spec
        empirical = any(p.tolerance and p.tolerance.values for p in spec.parameters)
        archive_fits = spec.toleranced and not (spec.noisy or spec.correlations or empirical)
        jumps = refinement.failure == RefinementFailure.DISCONTINUITY
        successor = self._options.at_cliffs if jumps and archive_fits else "uh-cma"
        self._enter(_Phase("handed over", 0, str(refinement.failure), successor))
        if self._distance_from_centre(refinement.point) > NEAR_CENTRE:
            self._start_final_run(refinement.point, refinement.estimate)

    def _start_final_run(self, point: Floats, estimate: Score | None) -> None:
        """Restarts CMA-ES narrowly at a (dimension,) point."""
        run = Run(self._run.size, final=True, medians=[estimate] if estimate else [])
        self._start_run(Start(point, SETTLED * self._options.step_size), run, self._rng())
