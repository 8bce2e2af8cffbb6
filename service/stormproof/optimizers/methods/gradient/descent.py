"""How `gradient` learns from finished experiments, and moves its centre."""

import math

import numpy as np

from stormproof.optimizers.methods.gradient import series
from stormproof.optimizers.methods.gradient.estimator import Estimator, Slopes
from stormproof.optimizers.methods.gradient.experiments import Experiment
from stormproof.optimizers.methods.gradient.model import Model
from stormproof.optimizers.methods.gradient.realizations import sample_size
from stormproof.optimizers.methods.gradient.region import Region
from stormproof.optimizers.methods.gradient.responses import Responses, Weighing
from stormproof.optimizers.methods.gradient.scales import FIRST_SIZE, FIRST_SIZE_IF_NOISY, Scales
from stormproof.optimizers.methods.gradient.state import Path, SearchState
from stormproof.optimizers.risk.goal import Goal, Score
from stormproof.spec import Floats

Finding = tuple[Experiment, Floats]
"""An experiment with its responses (simulations, responses), which are NaN where one failed."""

# Tuned on waterflood and irradiation of benchmarks/ensemble, and on quadratics.
_FIRST_RADIUS, _LARGEST_RADIUS, _GROWTH = 0.05, 0.2, 1.5  # curvature usually keeps steps well below these
_LINE_GAIN = 0.7  # of the slope along the latest step, at first
_AVERAGING = 4  # the power of its number by which a centre is weighted in the average
_SMOOTHING = 0.2  # of a tail's edge, in errors of the values
_SHARPENING = 4  # whole gradients, after which the smoothing over a step begins to fall, and its bias with it
_MARGIN = 0.25  # inside each limit, in the same unit
_PINNED = 2  # times the size of a correction, by which a gradient must push against a bound
# Guesses.
_LEAST_LINE = 0.1  # of its planned length. A line that constraints cut shorter shows mostly noise
# A gradient leans toward the stiffest directions, so the first steps are cut to a share of their length.
_UNTESTED_SHARE, _MOST_UNTESTED = 0.15, 12
_SLOPE_FLOOR = 0.01  # of a difference's square, which counts as variance even once it is predicted exactly
_FAILURES_TO_RETREAT = 4  # with no success beside them. If one in ten fails at random, that is 1 in 10,000


class Descent:
    """Sequential quadratic programming on recursively estimated gradients, with averaging. Our own method.

    The averaging is that of Polyak and Juditsky (1992), with more weight on later centres.
    """

    def __init__(self, goal: Goal, region: Region, seed: int, origin: Floats | SearchState) -> None:
        """Begins at a point, or continues."""
        self._spec, self.region = goal.spec, region
        self._layouts = series.candidates(goal.spec, region.space)
        budget = goal.spec.budget.simulations or math.inf
        size = origin.sample_size if isinstance(origin, SearchState) else sample_size(budget)
        self.responses = Responses(goal, region.space, size, seed)
        self.state = origin if isinstance(origin, SearchState) else self._first_state(origin, size)
        self._stiffness = self.state.estimator.stiffness

    @property
    def layout(self) -> series.Layout:
        return self._layouts[self.state.layouts.chosen]

    @property
    def answer(self) -> Floats:
        """The average of the centres. Beside failing simulations, only a centre that worked is safe."""
        path = self.state.path
        return path.working if 3 * path.retreated_at > 2 * path.steps else path.average

    def metric(self, moves: Floats) -> Floats:
        return self.layout.vectors(self.layout.coefficients(moves) * self._stiffness)

    def weighing(self) -> Weighing:
        model = self.state.model
        return self.responses.weigh(model.values, _SMOOTHING * model.errors + self.state.widths)

    def excesses(self) -> Floats:
        return self.responses.excesses(self.state.model.values, self.state.scales.noise)

    def predict(self, point: Floats) -> Score:
        values = self.state.model.values + self.state.model.rises_to(point, self.metric)
        excesses = self.responses.excesses(values, self.state.scales.noise) / self.responses.units
        return Score(violation=float(np.maximum(excesses, 0).sum()), cost=self.responses.cost(values[0]))

    def learn(self, findings: list[Finding]) -> None:
        """Corrects the model, and takes a step if there were slopes among the findings."""
        for experiment, values in findings:
            if experiment.kind in ("curvature", "noise") and not np.isnan(values).any():
                self._learn_from_line(experiment, values.T)
        sloped = [finding for finding in findings if finding[0].has_slopes]
        crashed = self._have_crashed(sloped)
        correction = self._learn_slopes(sloped)
        self._learn_values([own for own in findings if own[0].has_slopes or own[0].kind == "values"])
        if crashed:
            self._retreat()
        elif correction is not None:
            worked = [experiment for experiment, values in sloped if not np.isnan(values[0, 0])]
            if worked:
                self.state.path.working = self.region.space.points_of(worked[-1].designs[:1])[0]
            self._step(correction)

    def move_within_limits(self, margins: Floats) -> None:
        """By the shortest step after which the model has every excess at most minus its margin."""
        state = self.state
        gradients = state.model.gradients(self.weighing().weights).copy()
        gradients[0] = 0
        length, pull = _LARGEST_RADIUS * math.sqrt(self.region.dimension), np.zeros_like(state.pull)
        excesses = self.excesses() + margins
        point = self.region.step(state.model.centre, gradients, excesses, self._inverse, length, pull)[0]
        state.model.move_to(point, self.metric)

    def _inverse(self, gradients: Floats) -> Floats:
        return self.layout.vectors(self.layout.coefficients(gradients) / self._stiffness)

    def _first_state(self, point: Floats, size: int) -> SearchState:
        responses, realizations, noisy = (
            len(self.responses),
            len(self.responses.realizations),
            self._spec.noisy,
        )
        return SearchState(
            Model.blank(point, responses, realizations),
            Estimator.on(self._layouts[0]),
            series.LayoutChoice.among(self._layouts),
            Scales(FIRST_SIZE_IF_NOISY if noisy else FIRST_SIZE, noisy, *np.zeros((3, responses))),
            Path(point, point, point, np.zeros_like(point), _FIRST_RADIUS),
            size,
            multipliers=np.eye(responses)[0],
            pull=np.zeros(self.region.constraints + responses - 1),
            pinned=np.zeros_like(point),
            credit=np.zeros(realizations),
            widths=np.zeros(responses),
        )

    def _learn_from_line(self, experiment: Experiment, values: Floats) -> None:
        """Rounding may bend the line a little, so the model's slope is taken out first."""
        state, points = self.state, self.region.space.points_of(experiment.designs)
        values = values - self.state.model.shared @ (points - points[0]).T
        if experiment.kind == "noise":
            self.state.scales.note_noise(values)
        elif np.linalg.norm(half := points[1] - points[0]) > _LEAST_LINE * experiment.size:
            square = half @ (bent := self.metric(half))
            first = bool(experiment.step) and not state.path.tested
            state.scales.note_curvature(np.diff(values, 2)[:, 0] / square, afresh=first)
            state.path.tested |= first
            if state.scales.mirrored:  # there is much noise, and the line is far longer than the step
                return
            # The slope at its end shows whether the step went too far or not far enough, as in a line search.
            ends = points[0] + np.outer([0.5, -0.5], half)
            predicted = state.model.rises(ends, np.repeat(experiment.realizations, 2), self.metric) @ [1, -1]
            misses = values @ [-1.5, 2, -0.5] + state.model.shared @ half - predicted
            misses[0] *= experiment.importance
            gain = _LINE_GAIN / (1 + state.estimator.passes) ** 0.5
            state.model.correct_gradients(gain * np.outer(misses, bent / square), {})

    def _learn_slopes(self, findings: list[Finding]) -> Floats | None:
        """Returns the correction to the Lagrangian's gradient, or None if there was no difference to take."""
        state, ends = self.state, []
        owners: list[Experiment] = []
        for experiment, values in findings:
            first = len(owners)
            ends += [(first + one, first + other) for one, other in _pairs(experiment, values)]
            owners += [experiment] * len(values)
        if not ends:
            return None
        points = self.region.space.points_of(np.vstack([experiment.designs for experiment, _ in findings]))
        one, other = np.transpose(ends)
        if not (moved := np.abs(points[one] - points[other]).max(axis=1) > 0).any():
            return None
        one, other, values = one[moved], other[moved], np.vstack([own for _, own in findings]).T
        realizations = np.array([owner.realizations[0] for owner in owners])
        misses = values - state.model.rises(points, realizations, self.metric)
        moves, rises = points[one] - points[other], values[:, one] - values[:, other]
        residuals, noise_share = misses[:, one] - misses[:, other], 0.0
        if (fine := ~moves[:, ~self.region.continuous].any(axis=1)).any():
            variances = (residuals[:, fine] ** 2 + _SLOPE_FLOOR * rises[:, fine] ** 2).mean(axis=1)
            noise_share, latest, move = state.scales.noise_share(variances), owners[-1], moves[fine][-1]
            square = move @ self.metric(move) / (4 if latest.kind == "mirrored" else 1)
            state.scales.resize(latest.size, variances, float(square))

        chosen = state.layouts.chosen
        state.layouts.observe(self._layouts, realizations[one], rises[0], moves)
        if state.layouts.chosen != chosen:
            state.estimator = Estimator.on(self.layout, float(state.estimator.information.mean()))
        importance = np.array([owners[row].importance for row in one])
        slopes = Slopes(moves, residuals, realizations[one], importance, noise_share, np.asarray(fine))
        exact = len(self.responses.realizations) == 1 and not self._spec.noisy
        shared, own = state.estimator.corrections(self.layout, slopes, state.multipliers, exact)
        state.model.correct_gradients(shared, own)
        self._stiffness = state.estimator.stiffness
        return np.asarray(state.multipliers @ shared)

    def _learn_values(self, findings: list[Finding]) -> None:
        """From the first design that succeeded in each realization."""
        found: dict[int, tuple[Floats, Floats]] = {}
        for experiment, values in findings:
            for row in np.flatnonzero(~np.isnan(values[:, 0]))[::-1].tolist():
                design, case = divmod(row, len(experiment.cases))
                found[experiment.realizations[case]] = experiment.designs[design], values[row]
        if found:
            model, realizations = self.state.model, np.array(list(found))
            designs, values = map(np.array, zip(*found.values(), strict=True))
            rises = model.rises(self.region.space.points_of(designs), realizations, self.metric)
            model.correct_values(realizations, values.T - rises, self.state.scales.noise * self._spec.noisy)

    def _have_crashed(self, findings: list[Finding]) -> bool:
        """Whether the centre is where simulations fail, as against failures at random or in one scenario."""
        recent = [own for own in findings if own[0].step >= self.state.path.retreated_at]
        lost = [experiment for experiment, values in recent if np.isnan(values).all()]
        if self._spec.jobs.on_failure == "skip" and 2 * len(lost) <= len(recent):
            return False
        known = self.state.model.known
        return sum(len(own.designs) for own in lost if own.realizations[0] in known) >= _FAILURES_TO_RETREAT

    def _retreat(self) -> None:
        path, model = self.state.path, self.state.model
        path.radius = max(min(path.radius, _rms(model.centre - path.working)) / 2, 1e-9)
        model.move_to(self.region.relaxed((model.centre + 3 * path.working) / 4), self.metric)
        path.steps += 1
        path.average, path.retreated_at = path.working, path.steps

    def _step(self, correction: Floats) -> None:
        state, model, path = self.state, self.state.model, self.state.path
        weights, passes = self.weighing().weights, state.estimator.passes
        gradients, measured = (
            model.gradients(weights).copy(),
            state.multipliers @ state.scales.cautious_curvatures,
        )
        curvature = max(float(measured), _rms(self._inverse(correction)) / path.radius) or 1.0
        model.curvatures = state.scales.curvatures
        damping = curvature - float(state.multipliers @ model.curvatures)
        gradients[0] /= curvature
        excesses, length = (
            self.excesses() + _MARGIN * model.errors[1:],
            path.radius * math.sqrt(len(correction)),
        )
        point, pull, multipliers = self.region.step(
            model.centre, gradients, excesses, self._inverse, length, state.pull / curvature
        )
        if not path.tested and path.steps < _MOST_UNTESTED:  # the rest of the gradient stays in the model
            point = model.centre + _UNTESTED_SHARE * (point - model.centre)
        state.pull, state.multipliers = curvature * pull, np.append(1.0, curvature * multipliers)
        state.pinned = (np.abs(state.pull[: len(point)]) > _PINNED * _rms(correction)).astype(float)
        state.widths = model.rises_to(point, self.metric).std(axis=1) / math.sqrt(1 + passes / _SHARPENING)
        path.last_step, path.steps = point - model.centre, path.steps + 1
        model.move_to(point, self.metric, damping)
        path.radius = min(_GROWTH * path.radius, _LARGEST_RADIUS / (1 + passes) ** 0.25)
        # Until a gradient has been measured about once, the centre is still on its way, and an average lags.
        share = (_AVERAGING + 1) / (_AVERAGING + path.steps) + 0.5 / (1 + passes) ** 2
        path.average = path.average + min(share, 1) * (point - path.average)


def _pairs(experiment: Experiment, values: Floats) -> list[tuple[int, int]]:
    """The rows to take differences of. If the centre failed, the first perturbation stands in for it."""
    good = np.flatnonzero(~np.isnan(values[:, 0])).tolist()
    if experiment.kind == "mirrored":
        return [(row, row + 1) for row in good if row % 2 and row + 1 in good]
    return [(row, good[0]) for row in good[1:]]


def _rms(vector: Floats) -> float:
    return float(np.linalg.norm(vector)) / math.sqrt(len(vector))
