"""One iteration of `stochastic-region`: fit the responses, move the centre, and adapt the region."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from stormproof.optimizers.core.feasible_set import FeasibleSet
from stormproof.optimizers.core.stored import Stored
from stormproof.optimizers.methods.response_surface.stochastic.adaptation import adapt
from stormproof.optimizers.methods.response_surface.stochastic.blocks import Pairs
from stormproof.optimizers.methods.response_surface.stochastic.coordinates import Coordinates
from stormproof.optimizers.methods.response_surface.stochastic.failures import (
    meets_a_failing_region,
    repelling_costs,
)
from stormproof.optimizers.methods.response_surface.stochastic.fit import fit
from stormproof.optimizers.methods.response_surface.stochastic.limits import fit_excess, margin
from stormproof.optimizers.methods.response_surface.stochastic.region import LocalConstraints, Region
from stormproof.optimizers.methods.response_surface.stochastic.step import Subproblem
from stormproof.optimizers.methods.response_surface.stochastic.window import Window
from stormproof.optimizers.risk.constraints import Side
from stormproof.optimizers.risk.goal import Goal, Score
from stormproof.spec import Design, Floats

# In radii. A step goes as far as the longest pairs. The last is never tested, so it stays well among them.
_LONGEST_STEP, _LONGEST_LAST_STEP = 1.3, 0.8
_OTHER_STARTS = 64  # random points that are projected, in case the start itself leads to no valid design


@dataclass
class SearchState(Stored):
    """Where the search stands between two steps."""

    region: Region
    design: Design
    """At the region's centre."""
    previous: Design
    """The centre before the last step."""
    fallback: Design
    """The start, or the last centre that seemed to keep all limits on outputs."""
    steps: int = 0
    fitted: int = 0
    """The results that had come in at the last step."""
    estimate: Score | None = None
    """The models' prediction for `design`."""
    best_score: Score | None = None
    improved_at: int = 0
    near_failures: bool = False
    noise_dominated: bool = False
    imports_used: int = 0

    @property
    def finalists(self) -> list[Design]:
        return list(dict.fromkeys([self.design, *[self.previous] * self.near_failures, self.fallback]))


class Search:
    """The numerics of one study. It keeps nothing but what follows from the study's definition."""

    def __init__(self, goal: Goal) -> None:
        self.coordinates, self._feasible = Coordinates(goal.spec), FeasibleSet(goal.spec)

    def begin(self, point: Floats) -> SearchState:
        """At a (dimension,) point of the cube, or at a valid design near it if one can be found."""
        coordinates, space = self.coordinates, self.coordinates.space
        design = coordinates.exact(space.designs_at(point)[0])
        if space.invalidity(design):
            others = np.random.default_rng(0).random((_OTHER_STARTS, len(point)))
            projected, _ = self._feasible.project(np.vstack([point, others]))
            design = min(space.designs_at(projected), key=space.invalidity)
        region = Region(coordinates.of_designs([design])[0], coordinates.first_radii, np.eye(len(point)))
        return SearchState(region.confined(coordinates), design, design, design)

    def pairs(self, state: SearchState, count: int, rng: Generator) -> list[tuple[Design, Design] | None]:
        """Mirrored about the centre. None stands for one that is invalid, or was rounded to one design."""
        offsets = state.region.offsets(count, rng)
        ends = self._constraints(state).designs(state.region.centre + np.vstack([offsets, -offsets]))
        return [
            (a, b) if a and b and a != b else None for a, b in zip(ends[:count], ends[count:], strict=True)
        ]

    def step(
        self,
        state: SearchState,
        pairs: Pairs,
        sides: Sequence[Side | None],
        verifying: float,
        last: bool,
        rng: Generator,
    ) -> None:
        """Changes the state. `sides` are those of `Blocks`, and `verifying` simulations will judge them."""
        if refuge := self._refuge(state, pairs):
            state.estimate, state.noise_dominated, state.previous = None, False, refuge
            return self._move(state, refuge, state.region.scaled(0.5))
        window = Window.of(pairs, state.region)
        repelled = meets_a_failing_region(window)
        found = [fit(window, repelling_costs(window) if repelled else window.pairs.values[:, :, 0], True)]
        found += [
            fit_excess(window, window.pairs.values[:, :, index], side) for index, side in enumerate(sides, 1)
        ]
        if len(fits := [own for own in found if own]) < len(found):  # nothing near has succeeded
            return self._move(state, state.design, state.region.scaled(2))

        margins = np.array([margin(own, verifying) for own in fits[1:]])
        subproblem = Subproblem(fits, margins, state.region, self.coordinates, self._constraints(state))
        step = subproblem.solve(state.design, _LONGEST_LAST_STEP if last else _LONGEST_STEP, rng)
        adaptation = adapt(fits, step, window, repelled)
        levels = np.array([own.level for own in fits])
        if sides and (levels[1:] + margins / 2 < 0).all():
            state.fallback = state.design
        state.previous, state.near_failures = state.design, bool(np.isnan(window.pairs.values).any())
        state.noise_dominated = adaptation.noise_dominated
        state.estimate, reached = _score(step.values), _score(levels)
        if not state.best_score or reached < state.best_score:  # a prediction could set a false record
            state.best_score, state.improved_at = reached, state.fitted
        return self._move(state, step.design, state.region.stretched(adaptation.stretch))

    def _constraints(self, state: SearchState) -> LocalConstraints:
        return LocalConstraints(state.region, self.coordinates, self._feasible)

    def _move(self, state: SearchState, design: Design, region: Region) -> None:
        centre = self.coordinates.of_designs([design])[0]
        state.design, state.region = design, replace(region, centre=centre).confined(self.coordinates)

    def _refuge(self, state: SearchState, pairs: Pairs) -> Design | None:
        """Where to go if the centre always failed, or was far worse than the designs about the one before.

        Under limits on outputs a cost may have to rise, so only a violated limit counts then.
        """
        centres = self.coordinates.of_designs([state.design, state.previous])
        here, before = (pairs.centres & (pairs.positions[:, 0] == own).all(axis=1) for own in centres)
        costs = pairs.values[:, :, 0]
        if not here.any() or np.isnan(costs).all():
            return None
        can_go_back = state.design != state.previous and not np.isnan(costs[before]).all()
        if np.isnan(costs[here]).all():
            best = pairs.positions.reshape(costs.size, -1)[[np.nanargmin(costs)]]
            return state.previous if can_go_back else self._constraints(state).designs(best)[0]
        if not can_go_back:
            return None
        earlier = pairs.values[np.isin(pairs.blocks, pairs.blocks[before])]
        middle, high = np.nanquantile(earlier, [0.5, 0.9], axis=(0, 1))
        least = np.nanmin(pairs.values[here], axis=(0, 1))
        worse = least > high + (high - middle)
        return state.previous if ((worse & (least > 0))[1:].any() if len(worse) > 1 else worse[0]) else None


def _score(responses: Floats) -> Score:
    return Score(violation=float(np.maximum(responses[1:], 0).sum()), cost=float(responses[0]))
