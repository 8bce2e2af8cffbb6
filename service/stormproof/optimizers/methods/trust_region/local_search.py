"""One step of one trust region: fit the surrogates, move the centre, and plan the next simulations."""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from stormproof.optimizers.archive.runs import LocalFit, RunArchive
from stormproof.optimizers.core.feasible_set import FeasibleSet
from stormproof.optimizers.core.ledger import Ledger
from stormproof.optimizers.interface import Request
from stormproof.optimizers.methods.trust_region import objectives
from stormproof.optimizers.methods.trust_region.infill import Infill
from stormproof.optimizers.methods.trust_region.region import Region
from stormproof.optimizers.methods.trust_region.settings import SETTINGS
from stormproof.optimizers.methods.trust_region.step import Aims, Step, Stepper
from stormproof.optimizers.propagation.design_points import joined_starts
from stormproof.optimizers.propagation.limit_states import LimitStates
from stormproof.optimizers.risk.events import failure_events, reliability_index
from stormproof.optimizers.risk.goal import Score
from stormproof.optimizers.surrogates.neighbourhood import Neighbourhood
from stormproof.optimizers.verifiers.exploration import FITTED_ROWS, Exploration, largest_index

_LARGEST_OBJECTIVE_INDEX = 6.0  # the radius of a yield's design points; past it, a yield of 1 is only centred
_WIDENINGS = 3  # times that a refining region doubles at once to regain a limit that turned out nearer


class LocalSearch:
    """What all regions share: the archive, the designs that may be simulated, and the means to step."""

    def __init__(self, archive: RunArchive, ledger: Ledger, seed: int) -> None:
        self.archive, self.goal, self._ledger, self._seed = archive, archive.goal, ledger, seed
        self.designs = FeasibleSet(self.goal.spec)
        self.infill, self._events = Infill(self.goal, self.designs), failure_events(self.goal)
        self.has_rare_events = bool(self.goal.spec.random_inputs) and any(
            event.role in ("chance", "objective") for event in self._events
        )
        self.inputs = archive.inputs.first_scenario_axis + self.goal.scenario_count - 1
        """How many slopes a surrogate must learn."""
        quadratic = (self.inputs + 1) * (self.inputs + 2) // 2 + 3 * self.inputs
        rows = max(min(quadratic, SETTINGS.most_rows), SETTINGS.fewest_rows, 5 * self.inputs)
        self._rows = min(max(2 * rows, 100) if self.goal.spec.noisy else rows, FITTED_ROWS)
        self.refined_rows = FITTED_ROWS * (2 if self.goal.spec.noisy else 1)
        """Noise is averaged only over the runs that are fitted."""

    def begin(self, region: Region, rng: Generator) -> None:
        """Plans a region's first simulations: enough for a slope along each input, and two more."""
        nearby = (self.archive.distances(self._neighbourhood(region)) < 1).sum()
        count = max(self.inputs + 3 - int(nearby), 2)
        region.agenda, region.asked, region.batch = self.infill.first(region, count, rng), [], count

    def advance(self, region: Region, wanted: int, rng: Generator) -> None:
        """Moves the region, and plans at least `wanted` simulations if it can."""
        if not (fit := self.fit(region, self._rows)):
            return self._seek_successes(region, rng)
        exploration = Exploration(self.archive, fit, region.point)
        self._move(
            region, self.solve(region, exploration, self.aims(region), region.radius, sweeps=2), exploration
        )
        return self._plan(region, exploration.model.states, fit, wanted, rng)

    def refine(self, region: Region, wanted: int, batch: int, moving: bool, rng: Generator) -> None:
        """Like `advance`, on more runs. Rare events get the simulations that verification rests on."""
        region.radius = max(region.radius, self.last_radius)
        if not (fit := self.refined_fit(region)):
            return self._seek_successes(region, rng)
        exploration = Exploration(self.archive, fit, region.point)
        aims = replace(self.aims(region), samples=SETTINGS.refining_samples)
        self._move(region, self.solve_widely(region, exploration, aims), exploration)
        if not self.has_rare_events:
            self._plan(region, exploration.model.states, fit, max(wanted, batch), rng)
            region.batch = max(region.batch, batch)
            return None
        count, (first, later) = max(wanted, batch), SETTINGS.wide_shares
        wide_share = later + (first - later) * 0.6**region.refinements
        region.refinements += 1
        cases = Exploration(self.archive, fit, region.point).cases(count, wide_share, 3 * count, rng)
        nearby = replace(region, radius=max(region.radius, SETTINGS.refining_reach / 2), deciding=None)
        points = self.infill.scattered(nearby, len(cases), rng).points
        points = np.where((self.designs.space.steps > 0) | (not moving), region.point, points)
        points, valid = self.designs.project(points)
        designs = (
            self.designs.space.designs_at(np.where(valid[:, None], points, region.point)) if cases else []
        )
        region.agenda = [
            Request(*own, "search" if moving else "verify") for own in zip(designs, cases, strict=True)
        ]
        region.asked, region.batch = [], min(batch, len(cases))
        return None

    @property
    def last_radius(self) -> float:
        return SETTINGS.last_radius if self.goal.spec.is_random else SETTINGS.last_exact_radius

    def fit(self, region: Region, rows: int, least_reach: float = 0.0) -> LocalFit | None:
        region.tunings.age += len(region.asked)
        region.asked = []
        return self.archive.fit(
            self._neighbourhood(region, least_reach), rows, region.tunings, piecewise=least_reach > 0
        )

    def refined_fit(self, region: Region) -> LocalFit | None:
        if not self.goal.spec.is_random:
            return self.fit(region, self._rows)
        return self.fit(region, self.refined_rows, SETTINGS.refining_reach)

    def aims(self, region: Region) -> Aims:
        """Those of the search: a little inside each chance."""
        share = SETTINGS.search_aim if self.goal.spec.is_random else 1.0
        indices = [reliability_index(share * event.allowed) for event in self._events]
        if self._events and self._events[-1].role == "objective":
            indices[-1] = min(region.indices[-1], _LARGEST_OBJECTIVE_INDEX) if region.indices else 1.0
        return Aims(indices, caution=0.0 if self.goal.spec.is_random else SETTINGS.exact_caution)

    def solve(self, region: Region, exploration: Exploration, aims: Aims, radius: float, sweeps: int) -> Step:
        known = joined_starts(exploration.failures(), region.known)
        stepper = Stepper(exploration.model, self.designs, aims, self._seed)
        return stepper.step(region.point, *self.infill.box(region.point, radius), known, sweeps)

    def solve_widely(self, region: Region, exploration: Exploration, aims: Aims) -> Step:
        """Widens the region if none of its designs meets the aims."""
        step = self.solve(region, exploration, aims, region.radius, sweeps=3)
        for _ in range(_WIDENINGS):
            if not step.violation or region.radius >= SETTINGS.largest_radius:
                break
            region.radius = min(max(2, 1.5 + step.violation) * region.radius, SETTINGS.largest_radius)
            step = self.solve(region, exploration, aims, region.radius, sweeps=3)
        return step

    def _neighbourhood(self, region: Region, least_reach: float = 0.0) -> Neighbourhood:
        index = max(largest_index(self.goal), objectives.tail_index(self.goal.spec) or 0.0)
        return Neighbourhood.around(self.archive.inputs, region.point, max(region.reach, least_reach), index)

    def _move(self, region: Region, step: Step, exploration: Exploration) -> None:
        region.score = Score(violation=step.violation * region.radius, cost=step.cost)
        region.move_to(step.point, self.designs.space.steps)
        region.indices, region.deciding = step.indices, step.deciding.starts
        region.known = step.known[step.known.ranks() < 4].starts
        residuals = exploration.model.states.surrogates[0].residuals
        region.error = float(np.median(np.abs(residuals)))

    def _plan(self, region: Region, states: LimitStates, fit: LocalFit, wanted: int, rng: Generator) -> None:
        if self.goal.spec.noisy:
            self._adapt_reach(region, states, rng)
        awaited = [Request(*key) for key in sorted(self._ledger.awaited)]
        pending = fit.neighbourhood.of(self.archive.inputs.of_requests(awaited))
        pending = pending[np.argsort((pending**2).sum(axis=1), kind="stable")]
        keys = self.infill.keys(region, states, np.vstack([pending, fit.surrogates[0].kriging.points]))
        region.batch = (
            len(keys.points) + 1 + self.inputs // 8 + (self._rows // 16 if self.goal.spec.noisy else 0)
        )
        others = self.infill.informative(
            region, states, pending, keys, max(wanted, region.batch) - len(keys.points), rng
        )
        region.agenda = self.infill.requests(keys.joined(others), rng)

    def _adapt_reach(self, region: Region, states: LimitStates, rng: Generator) -> None:
        """Keeps the design's effect on each deciding output well above that output's noise."""
        points = self.infill.scattered(region, 16, rng).points
        sides, scenarios, scores = region.deciding or (np.empty(0, np.int64),) * 3
        cases = [
            (0, 0, np.zeros(states.dimension)),
            *zip(sides.tolist(), scenarios.tolist(), scores, strict=True),
        ]
        ratio = math.inf
        for side, scenario, own in cases[: 1 + SETTINGS.most_key_cases]:
            coordinates = states.coordinates(
                points, np.tile(own, (len(points), 1)), np.full(len(points), scenario)
            )
            ratio = min(
                ratio, float(np.ptp(states.excess(side, coordinates)) / (states.noise[side] + 1e-300))
            )
        low, high = SETTINGS.signal_to_noise
        factor = SETTINGS.growth if ratio < low else SETTINGS.shrinkage if ratio > high else 1.0
        region.least_reach = min(factor * (region.least_reach or region.radius), SETTINGS.largest_radius)

    def _seek_successes(self, region: Region, rng: Generator) -> None:
        """With nothing to fit: around the last success, or else all over the space."""
        succeeded = self.archive.design_points()[self.archive.successes(slice(None)) > 0]
        if len(succeeded):
            region.point, region.radius = (
                succeeded[-1],
                max(region.radius * SETTINGS.shrinkage, SETTINGS.settled_radius),
            )
        else:
            region.radius = min(2 * region.radius, 1.0)
        region.batch = self.inputs + 2
        region.agenda = self.infill.requests(self.infill.scattered(region, region.batch, rng), rng)
