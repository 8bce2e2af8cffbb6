"""The iterations of `surface`'s local refinement: simulate a stencil, test the fit, and take a Newton step.

A stencil has *blocks*. Each is a midpoint and mirrored pairs of designs, all simulated in the same cases.
Regression moves the *free* axes: the continuous ones that no bound holds. The others are searched by direct
comparison. Each block also simulates a few *poll points*: the incumbent, the point before the last step, so
that a step for the worse is taken back, and some neighbours (the next whole number, another choice, a step
off the bound). The method is our own: see `docs/surface.md`.
"""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from numpy.random import Generator

from stormproof.optimizers.core.limits import ERROR_MARKER
from stormproof.optimizers.core.sample import Mask
from stormproof.optimizers.core.steps import Simulating
from stormproof.optimizers.core.stored import Stored, StoredAs
from stormproof.optimizers.evaluators import simulate
from stormproof.optimizers.interface import Outcome
from stormproof.optimizers.methods.response_surface import lack_of_fit
from stormproof.optimizers.methods.response_surface.lack_of_fit import RefinementFailure
from stormproof.optimizers.methods.response_surface.quadratic_model import QuadraticModel
from stormproof.optimizers.methods.response_surface.regression import QuadraticFit
from stormproof.optimizers.methods.response_surface.stencil import Stencil, min_simulations
from stormproof.optimizers.risk.goal import Goal, Score
from stormproof.spec import Design, Floats, Space

# All but the last are guesses.
MAX_FAILURES = 3.0  # the refinement is given up here: two narrower ellipsoids have not helped
_SEVERE = 1.5  # the count of a failure that a narrower ellipsoid seldom cures, so that two are enough
_FORGIVEN = 0.5  # taken off the count by each successful iteration, so that rare failures do not add up
_NARROWING = 0.5  # of the radius after a failure, as is usual for a trust region
_NARROWINGS_TO_FIT = 3  # tries to get the stencil inside the parameter constraints; they cost no simulations
_MIN_NEIGHBOURS = 6  # polled in an iteration, if there are so many: both ways along three axes
_OFF_THE_BOUND = 0.02  # of a range: small enough to be local, and large enough to show above noise
_MAX_SKIPPED = 0.1  # of an iteration's simulations; more imputed costs would distort the fit
_MIN_VARIATION = 1e-60  # of the costs; the powers of a smaller one would underflow


@dataclass(frozen=True)
class RefinementState(Stored):
    """Where the refinement stands between two iterations. Points and masks have the shape (dimension,)."""

    point: Floats
    """The incumbent, in the unit cube."""
    previous: Floats
    """The incumbent before the last step."""
    free: Mask
    model: Annotated[QuadraticModel, StoredAs("bowl")]
    """Over the free axes alone."""
    iterations: Annotated[int, StoredAs("stages")] = 0
    failure_count: Annotated[float, StoredAs("strikes")] = 0.0
    """Recent failed iterations, weighted by their severity."""
    failure: Annotated[RefinementFailure | None, StoredAs("trouble")] = None
    """What was wrong with the last iteration."""
    damped: Annotated[bool, StoredAs("far")] = False
    """Whether the last step stopped short of the model's minimum."""
    noise_dominated: Annotated[bool, StoredAs("blurred")] = False
    """Whether chance was a good part of the last gradient."""
    error: float = 1.0
    """How far from the optimum `previous` may have been, in the unit cube."""
    estimate: Score | None = None
    """The incumbent's score when it was last simulated."""

    def failed(self, failure: RefinementFailure, severity: float = 1.0) -> "RefinementState":
        model = self.model.narrowed(_NARROWING)
        return replace(self, model=model, failure=failure, failure_count=self.failure_count + severity)

    def moved_to(self, point: Floats, free: Mask) -> "RefinementState":
        """Forgets the gradients, which were measured on other axes or for other whole numbers."""
        extent = np.diag(np.full(len(point), _OFF_THE_BOUND**2))
        axes = self.model.ellipsoid.axes
        extent[np.ix_(self.free, self.free)] = axes @ axes.T
        model = QuadraticModel.unmeasured(point[free], extent[np.ix_(free, free)] / free.sum())
        return replace(self, point=point, free=free, model=model, error=1.0)


class Refiner:
    """Runs the iterations for one study. It keeps nothing: each maps a `RefinementState` to the next."""

    def __init__(self, goal: Goal, space: Space) -> None:
        self._goal, self._space = goal, space
        self.continuous: Mask = space.steps == 0

    def start(self, point: Floats, covariance: Floats) -> RefinementState:
        """At a (dimension,) point, as wide as a search with this (dimension, dimension) covariance."""
        free = self.continuous
        model = QuadraticModel.unmeasured(point[free], covariance[np.ix_(free, free)])
        return RefinementState(point, point, free, model)

    def min_simulations(self, free: Mask) -> int:
        """Of the smallest iteration."""
        return min_simulations(self._goal, int(free.sum()), 2 + _neighbour_count(free))

    def iterate(self, state: RefinementState, budget: float, rng: Generator) -> Simulating[RefinementState]:
        """One iteration within `budget` simulations, or else the smallest one."""
        polls = np.array([state.point, state.previous, *self._neighbours(state, rng)])
        stencil = Stencil.drawn(self._goal, int(state.free.sum()), len(polls), budget, rng)
        for _ in range(_NARROWINGS_TO_FIT):
            designs = self._designs(state, stencil, polls)
            if not any(map(self._space.invalidity, designs)):
                break
            state = replace(state, model=state.model.narrowed(_NARROWING))
        else:
            return state.failed(RefinementFailure.INVALID, MAX_FAILURES)
        in_block = len(designs) // len(stencil.cases)
        outcomes = yield from simulate(designs, [cases for cases in stencil.cases for _ in range(in_block)])
        return self._updated(replace(state, iterations=state.iterations + 1), stencil, polls, outcomes)

    def _designs(self, state: RefinementState, stencil: Stencil, polls: Floats) -> list[Design]:
        """Block by block: the poll points, of shape (count, dimension), and then the stencil's points."""
        moved = stencil.points(state.model.ellipsoid)
        points = np.tile(state.point, (*moved.shape[:2], 1))
        points[..., state.free] = moved
        blocks = np.concatenate([np.tile(polls, (len(moved), 1, 1)), points], axis=1)
        return self._space.designs_at(blocks.reshape(-1, self._space.dimension))

    def _updated(
        self, state: RefinementState, stencil: Stencil, polls: Floats, outcomes: list[list[Outcome]]
    ) -> RefinementState:
        """A failure, a move to a better poll point, or a Newton step. `outcomes` are by design and case."""
        cases = self._goal.sample(outcomes[0])
        values = self._costs(outcomes).reshape(len(stencil.cases), -1, len(cases))  # (block, design, case)
        polled, values = np.split(values, [len(polls)], axis=1)
        if not self._may_skip_failures(polled[:, 0]):
            return self._taken_back(state).failed(RefinementFailure.FAILURES, _SEVERE)
        if not self._may_skip_failures(values):
            return state.failed(RefinementFailure.FAILURES)
        if lack_of_fit.has_discontinuity(values, cases.scenarios, self._goal.spec.noisy):
            return state.failed(RefinementFailure.DISCONTINUITY, _SEVERE)

        weights = cases.probabilities(self._goal.scenario_weights)
        costs = _imputed(values) @ weights
        incumbent = np.where(np.isnan(polled[:, 0]), np.nanmean(polled[:, 0]), polled[:, 0])
        state = replace(state, estimate=Score(cost=float(incumbent.mean(axis=0) @ weights)))
        usable = [self._may_skip_failures(own) for own in polled.swapaxes(0, 1)]
        winner = lack_of_fit.significant_winner(np.nan_to_num(polled[:, :1] - polled) @ weights * usable)
        if winner == 1:  # the point before the last step
            return self._taken_back(state).failed(RefinementFailure.ASCENT)
        if winner:
            return replace(self._jumped(state, polls[winner]), previous=polls[winner])

        if np.abs(costs - costs[:, :1]).max() < _MIN_VARIATION:
            return state.failed(RefinementFailure.FLAT, MAX_FAILURES)
        axes = state.model.ellipsoid.axes
        fit = QuadraticFit.of(stencil, costs, axes.T @ state.model.hessian @ axes)
        return state.failed(RefinementFailure.SKEW) if lack_of_fit.is_skewed(fit) else self._step(state, fit)

    def _costs(self, outcomes: list[list[Outcome]]) -> Floats:
        """Of each simulation in turn, and NaN where it failed."""
        costs = self._goal.sample([outcome for own in outcomes for outcome in own]).values[:, 0]
        return np.where(np.abs(costs) < ERROR_MARKER, self._goal.spec.objective.sign * costs, np.nan)

    def _may_skip_failures(self, costs: Floats) -> bool:
        """Whether the NaNs among these costs, of any shape, are few and the study skips failures."""
        failures = int(np.isnan(costs).sum())
        few = failures <= max(_MAX_SKIPPED * costs.size, 1)
        return not failures or (few and self._goal.spec.jobs.on_failure == "skip")

    def _step(self, state: RefinementState, fit: QuadraticFit) -> RefinementState:
        step = state.model.step(fit)
        point, free = state.point.copy(), state.free.copy()
        point[state.free], free[state.free] = step.model.centre, ~step.active_bounds
        if self._is_invalid(point):
            return state.failed(RefinementFailure.INVALID, _SEVERE)
        state = replace(
            state,
            point=point,
            previous=state.point,
            model=step.model,
            failure_count=max(state.failure_count - _FORGIVEN, 0),
            failure=None,
            damped=step.damped,
            noise_dominated=step.noise_dominated,
            error=step.error,
        )
        if not free.any():  # a corner, which leaves nothing to locate
            return replace(state, error=0.0)
        return state.moved_to(point, free) if step.active_bounds.any() else state

    def _jumped(self, state: RefinementState, point: Floats) -> RefinementState:
        """Moves to a poll point. A continuous axis on which it differs has left its bound, and is free."""
        return state.moved_to(point, state.free | (self.continuous & (point != state.point)))

    def _taken_back(self, state: RefinementState) -> RefinementState:
        return replace(self._jumped(state, state.previous), damped=False)

    def _neighbours(self, state: RefinementState, rng: Generator) -> list[Floats]:
        """A random few of the points that differ from the incumbent in one parameter that is not free."""
        design, neighbours, stop = self._space.designs_at(state.point)[0], [], 0
        for index, parameter in enumerate(self._goal.spec.parameters):
            axes = slice(stop, stop := stop + parameter.dimensions)
            if state.free[axes].any():
                continue
            if self.continuous[axes].any():
                options = [np.abs(state.point[axes] - _OFF_THE_BOUND)]
            else:
                levels, own = parameter.levels, design[index]
                assert levels
                place = int(levels.index_near(np.array(own)))
                unordered = parameter.type == "choice" and not parameter.ordered
                near = range(levels.count) if unordered else (place - 1, place + 1)
                others = [number for number in map(levels.number, near) if number != own]
                designs = [(*design[:index], float(number), *design[index + 1 :]) for number in others]
                options = list(self._space.points_of(designs)[:, axes]) if designs else []
            neighbours += [np.r_[state.point[: axes.start], option, state.point[stop:]] for option in options]
        shuffled = (neighbours[index] for index in rng.permutation(len(neighbours)))
        return [point for point in shuffled if not self._is_invalid(point)][: _neighbour_count(state.free)]

    def _is_invalid(self, point: Floats) -> bool:
        return self._space.invalidity(self._space.designs_at(point)[0]) > 0


def _neighbour_count(free: Mask) -> int:
    """Two for each axis that is held. In many dimensions, at most a quarter of a block's stencil."""
    return min(2 * int((~free).sum()), max(_MIN_NEIGHBOURS, int(free.sum()) // 2))


def _imputed(values: Floats) -> Floats:
    """A failure takes its mirror image's cost, which is right at the optimum, or else its block's mean.

    `values` has the shape (blocks, 1 + 2 pairs, cases), with NaN for a failure.
    """
    midpoints, ahead, behind = np.split(values, [1, 1 + values.shape[1] // 2], axis=1)
    filled = np.where(np.isnan(values), np.concatenate([midpoints, behind, ahead], axis=1), values)
    known = ~np.isnan(filled)
    means = np.nansum(filled, axis=1, keepdims=True) / np.maximum(known.sum(axis=1, keepdims=True), 1)
    return np.where(known, filled, means)
