"""A study's simulations by their physical inputs, and the fit of surrogates to those near a design."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from stormproof.optimizers.archive.table import Archive, Rows
from stormproof.optimizers.core.limits import outliers
from stormproof.optimizers.core.sample import Indices, Mask
from stormproof.optimizers.interface import Case, Outcome, State
from stormproof.optimizers.risk.constraints import Side
from stormproof.optimizers.risk.events import CRASH, failure_events
from stormproof.optimizers.risk.goal import Goal
from stormproof.optimizers.surrogates import output
from stormproof.optimizers.surrogates.inputs import Inputs
from stormproof.optimizers.surrogates.kriging.classifier import best_boundary, classify
from stormproof.optimizers.surrogates.kriging.universal import TrendKernel, UniversalKriging
from stormproof.optimizers.surrogates.neighbourhood import Neighbourhood
from stormproof.optimizers.surrogates.output import BinarySurrogate, OutputSurrogate
from stormproof.optimizers.surrogates.piecewise import in_pieces, predicts_worse
from stormproof.spec import Design, Floats

_JUST_INSIDE = 1e-6  # of a limit; an output that has always rested on it is fitted as passing
_LEAST_SUCCESSES = 3  # a level, a slope and a variance
# The measures that need only to know whether the objective's output passes.
_OF_EVENTS = "probability", "yield"
_RETUNING_GROWTH = 0.12  # hyperparameters are tuned again once this share of the rows is new
# Distances between designs, in local coordinates. All within the first count as equally near, so the newest
# come first. Past the second, a run says too little about the neighbourhood to be fitted out of turn.
_SAME_DESIGN, _NEARBY = 0.5, 2.0
# Older runs that are added to a fit because it gets them wrong, and that are looked at for this. Guesses.
_MOST_MISPREDICTED, _MOST_CHECKED = 100, 4000


@dataclass
class Tunings:
    """The hyperparameters of each output's surrogate, which are kept from one fit to the next."""

    kernels: dict[int, TrendKernel] = field(default_factory=dict)
    warps: dict[int, int] = field(default_factory=dict)
    age: int = 0
    """The results that the owner has added since the last tuning."""

    def snapshot(self) -> State:
        outputs = [
            [column, kernel.logs.tolist(), self.warps.get(column)] for column, kernel in self.kernels.items()
        ]
        return {"outputs": outputs, "age": self.age}

    @classmethod
    def restored(cls, state: State) -> "Tunings":
        kernels = {column: TrendKernel(np.array(logs)) for column, logs, _ in state["outputs"]}
        warps = {column: warp for column, _, warp in state["outputs"] if warp is not None}
        return cls(kernels, warps, state["age"])


@dataclass(frozen=True)
class LocalFit:
    """A surrogate of each output, all in one neighbourhood's coordinates."""

    neighbourhood: Neighbourhood
    surrogates: dict[int, OutputSurrogate]
    """By output column. There is one for `CRASH.column` only if simulations have crashed nearby."""
    rows: dict[int, Indices]
    """The runs that each was fitted to."""


class RunArchive(Archive):
    """A row for each simulation, whose coordinates are the design's point and then the physical inputs."""

    def __init__(self, goal: Goal, outcomes: Iterable[Outcome] = ()) -> None:
        self.goal, self.inputs = goal, Inputs(goal.spec)
        super().__init__(
            self._coordinates, self.inputs.space.dimension + self.inputs.dimension, len(goal.spec.outputs)
        )
        self.outcomes: list[Outcome] = []
        self.imported: list[int] = []
        """The rows of imported results."""
        self._row_of: dict[tuple[Design, Case], int] = {}
        self._sides = list(dict.fromkeys(side for event in failure_events(goal) for side in event.sides))
        for outcome in outcomes:
            self.add(outcome)

    def add(self, outcome: Outcome) -> None:
        """A second outcome of a request takes the place of the first."""
        if (row := self._row_of.setdefault(outcome.request[:2], len(self))) < len(self):
            self._tally(row, self.outcomes[row], -1)
            self._tally(row, outcome)
            self.outcomes[row] = outcome
            return
        self.imported += [row] * (outcome.request.purpose == "imported")
        self.outcomes.append(outcome)
        self.extend([outcome])

    def design_points(self, rows: Rows = slice(None)) -> Floats:
        return self.points(rows)[:, : self.inputs.space.dimension]

    def distances(self, neighbourhood: Neighbourhood) -> Floats:
        """From the neighbourhood's design to each run's: the root mean square over the local axes."""
        points = self.design_points()
        offsets = (points - neighbourhood.centre[: points.shape[1]]) / neighbourhood.scale[: points.shape[1]]
        return np.asarray(np.sqrt((offsets**2).mean(axis=1)))

    def fit(
        self, neighbourhood: Neighbourhood, size: int, tunings: Tunings, piecewise: bool = False
    ) -> LocalFit | None:
        """Surrogates of the `size` nearest runs, or None if too few succeeded. It updates `tunings` if due.

        With `piecewise`, an output that has a limit may get a surrogate in two pieces, which is slower.
        """
        distances = self.distances(neighbourhood)
        order = np.lexsort((-np.arange(len(self)), np.maximum(distances, _SAME_DESIGN)))
        order = order[: size + _MOST_CHECKED]
        points = neighbourhood.of(self.points(order)[:, self.inputs.space.dimension :])
        values, nearby = self.means(order), distances[order] < _NEARBY
        crashed = self._crashed(values, self.scenarios(order))
        good = np.flatnonzero(~crashed)
        if len(good) < _LEAST_SUCCESSES:
            return None
        if self.goal.spec.noisy:  # the misfit of distant runs would be taken for noise
            size = min(size, max(int(nearby[good].sum()), size // 4))
        if due := tunings.age >= _RETUNING_GROWTH * min(len(good), size):
            tunings.age = 0

        spec, rows = self.goal.spec, {}
        fitted: dict[int, OutputSurrogate] = {}
        for column in dict.fromkeys(spec.compared_outputs.first_columns):
            own, outputs = good[:size], values[:, column]
            if side := self._side_of_a_flag(column, outputs[good]):
                failed = side.sign * (outputs - side.limit) > 0
                if failed[good].any():
                    fewest = np.append(good[failed[good]][: size // 4], good[~failed[good]][: size // 4])
                    own = np.union1d(own, fewest)
                    latent = _classified(points[own], failed[own] == (side.sign > 0), column, tunings, due)
                    fitted[column], rows[column] = BinarySurrogate.at(latent, side.limit), order[own]
                    continue
                outputs = outputs - side.sign * _JUST_INSIDE * (abs(side.limit) or 1e-80)
            others = good[size:][nearby[good[size:]]]
            if len(others) and column in tunings.warps:
                first = self._fit(points[own], outputs[own], column, tunings)
                own = np.append(
                    own, others[self._mispredicted(first, column, points[others], outputs[others])]
                )
            if due or column not in tunings.warps:
                tuned = output.tune(points[own], outputs[own], spec.noisy, tunings.kernels.get(column))
                tunings.kernels[column], tunings.warps[column] = tuned
            fitted[column], rows[column] = self._fit(points[own], outputs[own], column, tunings), order[own]
            if piecewise and any(side.column == column for side in self._sides):
                fitted[column] = self._in_pieces(fitted[column], points[own], outputs[own])

        older = size + np.flatnonzero((crashed & nearby)[size:])[: size // 2]
        if crashed[own := np.append(np.arange(len(order))[:size], older)].any():
            latent = _classified(points[own], crashed[own], CRASH.column, tunings, due)
            fitted[CRASH.column], rows[CRASH.column] = BinarySurrogate.at(latent, CRASH.limit), order[own]
        return LocalFit(neighbourhood, fitted, rows)

    def _side_of_a_flag(self, column: int, values: Floats) -> Side | None:
        """The limit of an output whose passing runs show no margin.

        It has one value for passing and one for failing, or it rests on its limit, as a penalty does.
        """
        sides = [side for side in self._sides if side.column == column]
        if len(sides) != 1 or (not column and self.goal.spec.measure not in _OF_EVENTS):
            return None
        excesses = np.unique(sides[0].sign * (values - sides[0].limit))
        one_passing = (excesses <= 0).sum() == 1
        return sides[0] if one_passing and (len(excesses) == 2 or not excesses[0]) else None

    def _coordinates(self, outcomes: list[Outcome]) -> Floats:
        points = self.inputs.space.points_of([outcome.request.design for outcome in outcomes])
        return np.hstack([points, self.inputs.of_outcomes(outcomes)])

    def _crashed(self, values: Floats, scenarios: Indices) -> Mask:
        """An output that is an error marker counts as a crash."""
        crashed = np.isnan(values[:, 0])
        costs = [side.sign * values[~crashed, side.column] for side in self._sides]
        costs.append(self.goal.spec.objective.sign * values[~crashed, 0])
        crashed[~crashed] = np.any([outliers(own, scenarios[~crashed]) for own in costs], axis=0)
        return np.asarray(crashed)

    def _fit(self, points: Floats, values: Floats, column: int, tunings: Tunings) -> OutputSurrogate:
        return output.fit(
            points, values, self.goal.spec.noisy, tunings.kernels[column], tunings.warps[column]
        )

    def _in_pieces(self, whole: OutputSurrogate, points: Floats, values: Floats) -> OutputSurrogate:
        """Runs with other whole numbers or choices lie so far apart that they can pass for a second piece."""
        pieces, is_discrete = in_pieces(whole, points, values), self.inputs.space.steps.any()
        return whole if is_discrete and predicts_worse(pieces, whole, values) else pieces

    def _mispredicted(
        self, surrogate: OutputSurrogate, column: int, points: Floats, values: Floats
    ) -> Indices:
        """Of runs that were left out, those whose residual is large beside their distance from a limit."""
        limits = np.array([side.limit for side in self._sides if side.column == column])
        predicted = surrogate.mean(points)
        gaps = np.abs(predicted[:, None] - surrogate.warp.apply(limits)).min(axis=1, initial=np.inf)
        residuals = np.abs(surrogate.warp.apply(values) - predicted) - 3 * surrogate.noise
        worst = np.argsort(gaps / np.maximum(residuals, 1e-12), kind="stable")[:_MOST_MISPREDICTED]
        return np.asarray(worst[2 * residuals[worst] > gaps[worst]])


def _classified(points: Floats, labels: Mask, column: int, tunings: Tunings, due: bool) -> UniversalKriging:
    """Only the kernel's relevances are kept, so the priors of its slopes are made from them again."""
    if tunings.warps.pop(column, None) is not None or due or column not in tunings.kernels:
        latent, _ = best_boundary(points, labels)
        tunings.kernels[column] = TrendKernel(latent.kernel.logs)
        return latent
    kernel = tunings.kernels[column]
    return classify(TrendKernel(kernel.logs, kernel.relevance**2), points, labels)[0]
