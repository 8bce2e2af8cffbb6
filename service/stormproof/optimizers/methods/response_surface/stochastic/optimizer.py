"""The loop of `stochastic-region`: it hands out blocks, and steps whenever enough of them are complete."""

import math
from dataclasses import dataclass, replace

import numpy as np

from stormproof.optimizers.archive.warm_start import Imports
from stormproof.optimizers.core.feasible_set import FeasibleSet
from stormproof.optimizers.core.stored import Stored
from stormproof.optimizers.interface import Outcome, Progress, Request, State
from stormproof.optimizers.methods.response_surface.stochastic.adaptation import stretch
from stormproof.optimizers.methods.response_surface.stochastic.blocks import Blocks, Pairs
from stormproof.optimizers.methods.response_surface.stochastic.coordinates import Coordinates
from stormproof.optimizers.methods.response_surface.stochastic.failures import imputed_costs
from stormproof.optimizers.methods.response_surface.stochastic.fit import Window, fit
from stormproof.optimizers.methods.response_surface.stochastic.limits import fit_excess, margin
from stormproof.optimizers.methods.response_surface.stochastic.polynomial import Polynomial
from stormproof.optimizers.methods.response_surface.stochastic.region import Projection, Region
from stormproof.optimizers.methods.response_surface.stochastic.settings import SETTINGS
from stormproof.optimizers.methods.response_surface.stochastic.step import Subproblem
from stormproof.optimizers.methods.response_surface.stochastic.verification import GuardingVerifier
from stormproof.optimizers.risk.goal import Goal, Score
from stormproof.optimizers.sampling import Sampler
from stormproof.optimizers.shell import OptimizerShell
from stormproof.optimizers.verifiers import Shortlist
from stormproof.spec import Design, Floats, StudySpec
from stormproof.spec.base import Model

_STREAM = 0  # of random numbers, apart from the verifier's


class StochasticOptions(Model):
    """`stochastic-region` has no options."""


@dataclass
class _Course(Stored):
    """Where the search stands between two steps."""

    region: Region
    design: Design
    """At the region's centre."""
    start: Design
    previous: Design
    """The centre before the last step."""
    steps: int = 0
    fitted: int = 0
    """The results that had come in at the last step."""
    estimate: Score | None = None
    at_risk: bool = False
    """Whether simulations failed near the centre."""
    best: Score | None = None
    improved_at: int = 0
    imports_used: int = 0
    growth: float = 0.0
    safe: Design | None = None


class StochasticOptimizer(OptimizerShell):
    """A trust-region method on regressions over mirrored pairs. Our own: see `docs/surface.md`."""

    _verifier: GuardingVerifier

    def __init__(self, spec: StudySpec, options: StochasticOptions, seed: int) -> None:
        super().__init__(Goal(spec), seed)
        self._coordinates, self._feasible = Coordinates(spec), FeasibleSet(spec)
        self._space, self._imports = self._coordinates.space, Imports(self._goal)
        self._blocks = Blocks(self._goal, self._coordinates)
        self._results = 0
        self._course = self._begun_at(self._space.start())

    def propose(self, count: int) -> list[Request]:
        if not self._ending and not self._concluding:
            if self._results - self._course.fitted >= self._batch:
                self._step(SETTINGS.longest_step)
            self._queue_blocks(count)
        if not self._ending and not self._ledger.busy and count:
            if self._results > self._course.fitted:
                self._step(1.0)
            self._close(self._reason_to_close(math.inf), None if self._concluding else [])
        return self._ledger.take(count)

    def progress(self) -> Progress:
        course = self._course
        widths = course.region.radii * self._coordinates.slopes(course.region.centre)
        numbers = {"regressions": course.steps, "step_size": float(widths.max()), "centre": self._space.named(course.design)}
        return Progress(0, course.fitted - course.improved_at, self._ending, numbers)

    def _new_verifier(self) -> GuardingVerifier:
        return GuardingVerifier(self._goal, self._ledger, self._seed)

    def _note(self, outcome: Outcome, replaced: Outcome | None) -> None:
        if outcome.request.purpose == "imported":
            self._imports.add(outcome)
        self._results += outcome.request.purpose == "search" and not replaced
        self._blocks.note(outcome)

    def _shortlist(self) -> Shortlist:
        course = self._course
        finalists = list(dict.fromkeys([course.design, *[course.previous] * course.at_risk, course.safe or course.start]))
        estimate = course.estimate
        if not estimate and (own := list(self._ledger.of(course.design).values())):
            estimate = self._goal.score(self._goal.sample(own))
        return Shortlist(course.steps, self._space.valid(finalists), estimate, predicted=bool(course.estimate))

    def _search_state(self) -> State:
        return {"course": self._course.snapshot(), "blocks": self._blocks.snapshot()}

    def _restore_search(self, state: State) -> None:
        self._course = _Course.restored(state["course"])
        self._blocks.restore(state["blocks"])

    def _begun_at(self, point: Floats) -> _Course:
        coordinates = self._coordinates
        design = self._space.designs_at(point)[0]
        if self._space.invalidity(design):
            design = self._space.designs_at(self._feasible.project(point[None])[0])[0]
        region = Region(coordinates.of_designs([design])[0], coordinates.first_radii, np.eye(len(point)))
        return _Course(region.confined(coordinates), design, design, design)

    @property
    def _samples(self) -> int:
        """Of each design in each scenario."""
        least = 1 if self._blocks.single else 2 * self._goal.least_samples
        return max(least, self._course.fitted // (10_000 * self._goal.scenario_count))

    @property
    def _cost(self) -> int:
        """The simulations of one design."""
        goal, samples = self._goal, self._samples
        return goal.scenario_count * (samples * goal.needs_random_rows + max(samples, 3) * goal.needs_probes)

    @property
    def _pairs(self) -> int:
        return min(self._space.dimension, SETTINGS.pairs_in_a_block)

    @property
    def _batch(self) -> int:
        """The simulations between two steps."""
        block = (2 * self._pairs + 1) * self._cost
        pairs = 4 + self._space.dimension * (SETTINGS.batch_per_axis if self._course.steps else 1)
        return block * max(round(pairs / self._pairs), int(self._course.growth * self._course.fitted / block))

    def _queue_blocks(self, demand: int) -> None:
        """Enough for the next step, and more for idle workers as long as that leaves some steps to come."""
        ledger, course = self._ledger, self._course
        if not course.steps and course.imports_used < self._imports.count:
            if start := self._imports.start(1.0):
                self._course = course = replace(self._begun_at(start.centre), start=course.start)
            course.imports_used = self._imports.count
        ahead = len(ledger.awaited) + ledger.queued
        room = max(self._batch, 2.5 * math.sqrt(min(ledger.budget, 1e6))) - ahead
        if ledger.queued >= demand or room <= 0:
            return
        due = self._batch - (self._results - course.fitted) - ahead
        wanted, block = min(max(due, demand - ledger.queued), room), (2 * self._pairs + 1) * self._cost
        designs = int(min(max(self._verifier.search_budget, 0) / self._cost, math.ceil(wanted / block) * block / self._cost))
        if designs < (3 if self._blocks.count else 1):
            if not self._blocks.count and self._verifier.search_budget >= 1:
                cases = Sampler(self._goal).cases(self._samples, np.random.default_rng([self._seed, _STREAM]))
                ledger.enqueue(self._blocks.add([(course.design,) * 2], cases[: int(self._verifier.search_budget)]))
            return
        rng = np.random.default_rng([self._seed, _STREAM, self._blocks.count])
        blocks = math.ceil(designs / (2 * self._pairs + 1))
        count = (designs - blocks) // 2
        offsets = course.region.offsets(max(count, 1), rng)
        projection = Projection(course.region, self._coordinates, self._feasible)
        ends = projection.designs(course.region.centre + np.vstack([offsets, -offsets]))
        pairs = list(zip(ends[:count], ends[len(offsets) :], strict=False))
        for first in range(0, max(count, 1), self._pairs):
            own = [(a, b) for a, b in pairs[first : first + self._pairs] if a and b and a != b]
            cases = Sampler(self._goal).cases(self._samples, rng)
            ledger.enqueue(self._blocks.add([(course.design, course.design), *own], cases))

    def _step(self, longest: float) -> None:
        course, pairs = self._course, self._blocks.pairs()
        course.steps, course.fitted = course.steps + 1, self._results
        if pairs is None:
            return
        if self._went_wrong(pairs):
            self._move(course.previous, course.region.scaled(0.5))
            course.estimate = None
            return
        self._polynomial = Polynomial(self._space.dimension, len(pairs.blocks))
        window = Window.of(pairs, course.region, self._polynomial)
        found = [fit(window, imputed_costs(window), True)]
        found += [fit_excess(window, window.pairs.values[:, :, index], side) for index, side in enumerate(self._blocks.sides, 1)]
        fits = [own for own in found if own]
        if len(fits) < len(found):
            self._move(course.design, course.region.scaled(2))
            return
        projection = Projection(course.region, self._coordinates, self._feasible)
        margins = np.array([margin(own, math.inf if self._goal.has_chances else self._verifier.estimating()) for own in fits[1:]])
        subproblem = Subproblem(fits, margins, self._polynomial, course.region, self._coordinates, projection)
        step = subproblem.solve(longest, np.random.default_rng([self._seed, _STREAM, 0, course.steps]))
        course.previous, course.at_risk = course.design, bool(np.isnan(window.pairs.values).any())
        course.estimate = Score(violation=float(np.maximum(step.values[1:], 0).sum()), cost=float(step.values[0]))
        if not course.best or course.estimate < course.best:
            course.best, course.improved_at = course.estimate, course.fitted
        if fits[1:] and all(own.coefficients[0] + aim / 2 < 0 for own, aim in zip(fits[1:], margins, strict=True)):
            course.safe = course.design
        matrix, noisy = stretch(fits, step, window, self._polynomial)
        course.growth = SETTINGS.batch_growth * (1 if noisy else 0.25)
        self._move(step.design, course.region.stretched(matrix))

    def _move(self, design: Design, region: Region) -> None:
        centre = self._coordinates.of_designs([design])[0]
        self._course.design, self._course.region = design, replace(region, centre=centre).confined(self._coordinates)

    def _went_wrong(self, pairs: Pairs) -> bool:
        """Whether the centre was always worse than nearly all designs about the one before it."""
        course = self._course
        positions = self._coordinates.of_designs([course.design, course.previous])
        here, before = (pairs.centres & (pairs.positions[:, 0] == own).all(axis=1) for own in positions)
        costs = pairs.values[:, :, 0]
        if course.design == course.previous or not here.any() or np.isnan(costs[before]).all():
            return False
        if np.isnan(costs[here]).all():
            return True
        earlier = pairs.values[np.isin(pairs.blocks, pairs.blocks[before])]
        middle, high = np.nanquantile(earlier, [0.5, 0.9], axis=(0, 1))
        least = np.nanmin(pairs.values[here], axis=(0, 1))
        worse = least > 2 * high - middle
        return bool((worse & (least > 0))[1:].any() if self._spec.constraints else worse[0])
