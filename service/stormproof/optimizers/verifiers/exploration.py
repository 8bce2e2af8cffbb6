"""The simulations that teach surrogates how one design fails, before its chances are estimated.

A surrogate knows only the failure regions that simulations have met. So some cases are drawn widely, in every
direction. One that fails unforeseen may be the far end of a region that comes much nearer. Its neighbours are
drawn by the preconditioned Crank-Nicolson step of subset simulation (Papaioannou and others 2015), which
leads toward the likeliest part of that region. The other cases are those that a verification would pick.
"""

import math
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy.special import ndtr, ndtri

from stormproof.optimizers.archive.runs import LocalFit, RunArchive
from stormproof.optimizers.core.sample import Indices, Mask
from stormproof.optimizers.interface import Case
from stormproof.optimizers.propagation.design_points import DesignPoints, Starts, first_starts, worst_points
from stormproof.optimizers.propagation.reliability import Reliability
from stormproof.optimizers.risk.events import CRASH, failure_events
from stormproof.optimizers.risk.goal import Goal
from stormproof.optimizers.sampling import cases_of
from stormproof.optimizers.sampling.importance import LARGEST_SCORE, wide_spread
from stormproof.optimizers.surrogates.output import BinarySurrogate
from stormproof.optimizers.verifiers.rare_events import FailurePool
from stormproof.spec import Floats

_CORRELATION = 0.8  # of a failure with its neighbours; about half of them then fail too
_MOST_FOLLOWED, _FOLLOWING_SHARE = 3, 0.4  # failures that are followed at once, and their share of the cases
_MOST_STARTS = 4  # failures of one side from which a design point is sought
_NEARBY = 1.0  # the distance between designs, in local coordinates, within which they fail alike
_LEARNING_POOL = 1500  # rows; a quarter of a trial's, since no estimate comes from them
_LARGEST_RADIUS = 6.0  # of the design points of a yield or a probability; a chance of 1e-9
FITTED_ROWS = 400
"""The runs that surrogates of one design are fitted to. A fit then takes some 10 ms for each output."""


def largest_index(goal: Goal) -> float:
    """The highest reliability index that a study asks for. It is at least 2, the reach of a plain sample."""
    return max([2.0, *(event.index for event in failure_events(goal) if event.role == "chance")])


def wide_cases(goal: Goal, index: float, count: int, rng: Generator) -> list[Case]:
    """In mirrored pairs, so that no direction is left out by chance."""
    half = wide_spread(index) * rng.standard_normal((-(-count // 2), goal.spec.random_inputs))
    scores = np.stack([half, -half], axis=1).reshape(-1, goal.spec.random_inputs)[:count]
    return _cases(goal, rng.integers(goal.scenario_count, size=count), scores, rng)


class Exploration:
    """What the runs near one design show of its failures."""

    def __init__(self, archive: RunArchive, fit: LocalFit, point: Floats) -> None:
        self._archive, self._fit, self._point, self._goal = archive, fit, point, archive.goal
        self.model = Reliability(archive.goal, fit.neighbourhood, fit.surrogates)
        self._nearby = archive.distances(fit.neighbourhood) < _NEARBY

    @cached_property
    def second_model(self) -> Reliability | None:
        """The same surrogates, with a trade-off's output in place of the objective's."""
        if not (counterpart := self._goal.counterpart):
            return None
        first, fit = self._goal.spec.compared_outputs.first_columns, self._fit
        surrogates = dict(enumerate(fit.surrogates[first[own]] for own in self._goal.counterpart_columns))
        return Reliability(counterpart, fit.neighbourhood, surrogates)

    def failures(self) -> Starts:
        """The likeliest failures of each side that were seen, in distinct directions."""
        sides: list[int] = []
        rows: list[int] = []
        for side in range(1, len(self.model.states.sides)):
            own, failed, _ = self._judged(side)
            own = self._likeliest(own[failed], _MOST_STARTS)
            sides, rows = [*sides, *[side] * len(own)], [*rows, *own.tolist()]
        numbers = np.array(rows, dtype=np.int64)
        return np.array(sides, dtype=np.int64), self._archive.scenarios(numbers), self._scores(numbers)

    def pool(self, size: int, rng: Generator) -> FailurePool | None:
        """None if no event has a chance, or no input can be steered toward failure."""
        model = self.model
        events = [event for event in model.events if event.role in ("chance", "objective")]
        if not (events and model.states.dimension):
            return None
        radii = model.radii(events, [event.index if event.role == "chance" else 0.0 for event in events])
        points = model.design_points(self._point, radii, self.failures(), rng)
        if (
            events[-1].role == "objective"
        ):  # its index was not known, so its design points were sought too near
            reached = min(float(model.foremost(events[-1], points).indices[0]), _LARGEST_RADIUS)
            radii |= {side: max(radii[side], reached) for side in model.sides_of(events[-1])}
            points = model.design_points(self._point, radii, self.failures(), rng)
        return FailurePool(model, self._point, points, size, rng)

    def worst_cases(self, rng: Generator) -> DesignPoints:
        """Of the hard limits and the measure `worst`, the worst of each side first."""
        found = self._worst_points(self.model, self.model.hard_sides(), rng)
        ranks = found.ranks()
        if (second := self.second_model) and second.goal.spec.measure == "worst":
            others = self._worst_points(second, [0], rng)
            found, ranks = DesignPoints.joined(found, others), np.append(ranks, others.ranks())
        return found[np.argsort(ranks, kind="stable")]

    def _worst_points(self, model: Reliability, sides: list[int], rng: Generator) -> DesignPoints:
        starts = first_starts(model.states, self._point, dict.fromkeys(sides, 3.0), rng)
        return worst_points(model.states, self._point, starts, iterations=8)

    def cases(self, count: int, wide_share: float, recent: int, rng: Generator) -> list[Case]:
        """At most `count`. Unforeseen failures among the last `recent` runs are followed."""
        if not (pool := self.pool(max(_LEARNING_POOL, 4 * count), rng)):
            return []
        followed = self._neighbours(len(self._archive) - recent, round(_FOLLOWING_SHARE * count), rng)
        wide = wide_cases(self._goal, pool.index, round(wide_share * (count - len(followed))), rng)
        cases = [*followed, *wide, *pool.cases(count - len(followed) - len(wide), rng)][:count]
        return [cases[row] for row in rng.permutation(len(cases))]

    def _neighbours(self, since: int, most: int, rng: Generator) -> list[Case]:
        judged = map(self._judged, range(1, len(self.model.states.sides)))
        rows = np.unique(np.concatenate([own[failed & unforeseen] for own, failed, unforeseen in judged]))
        rows = self._likeliest(rows[rows >= since], _MOST_FOLLOWED)
        rows = np.tile(rows, 6)[:most]
        scores = _CORRELATION * self._scores(rows)
        scores += math.sqrt(1 - _CORRELATION**2) * rng.standard_normal(scores.shape)
        return _cases(self._goal, self._archive.scenarios(rows), scores, rng)

    def _judged(self, side: int) -> tuple[Indices, Mask, Mask]:
        """The nearby runs of a side's surrogate, which of them failed, and which did so unforeseen."""
        states = self.model.states
        own, surrogate = states.sides[side], states.surrogates[side]
        rows = self._fit.rows[own.column]
        outputs, nearby = self._archive.means(rows)[:, max(own.column, 0)], self._nearby[rows]
        if isinstance(surrogate, BinarySurrogate):
            failed = np.isnan(outputs) if own == CRASH else own.sign * (outputs - own.limit) > 0
            return rows[nearby], failed[nearby], np.full(nearby.sum(), own == CRASH)
        excesses = own.sign * (surrogate.warp.apply(outputs) - surrogate.warp.apply(np.array(own.limit)))
        residuals = own.sign * surrogate.residuals
        # A miss within the noise, or within a tenth of the output's range, is a known region's rough edge.
        unforeseen = (residuals > excesses) & (residuals > 3 * surrogate.noise + 0.3)
        return rows[nearby], (excesses > 0)[nearby], unforeseen[nearby]

    def _likeliest(self, rows: Indices, most: int) -> Indices:
        """The rows nearest the origin, less those in the direction of a nearer one."""
        rows = rows[
            [not self._archive.outcomes[row].inputs for row in rows.tolist()]
        ]  # an import has no draw
        scores = self._scores(rows)
        lengths = np.linalg.norm(scores, axis=1)
        order = np.argsort(lengths, kind="stable")
        directions = (scores / np.maximum(lengths, 1e-9)[:, None])[order]
        distinct = ~np.tril(directions @ directions.T > 0.7, -1).any(axis=1)
        return np.asarray(rows[order][distinct][:most])

    def _scores(self, rows: Indices) -> Floats:
        draws = [self._archive.outcomes[row].request.case.draw for row in rows.tolist()]
        scores = ndtri(np.reshape(draws, (len(rows), self._goal.spec.random_inputs)))
        return np.asarray(np.clip(scores, -LARGEST_SCORE, LARGEST_SCORE))


def _cases(goal: Goal, scenarios: Indices, scores: Floats, rng: Generator) -> list[Case]:
    return cases_of(
        goal.spec, scenarios, ndtr(np.clip(scores, -LARGEST_SCORE, LARGEST_SCORE)), rng, probe=True
    )
