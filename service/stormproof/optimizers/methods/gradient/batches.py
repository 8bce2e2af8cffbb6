"""Chooses the experiments of one batch, which is about what `gradient` takes one step on."""

import math

import numpy as np
from numpy.random import Generator

from stormproof.optimizers.interface import Case, Purpose
from stormproof.optimizers.methods.gradient.descent import Descent
from stormproof.optimizers.methods.gradient.experiments import (
    NOISE_LINE,
    Experiment,
    Kind,
    curvature_line,
    perturbations,
)
from stormproof.optimizers.methods.gradient.responses import Weighing
from stormproof.spec import Design, Floats

# Tuned on waterflood and irradiation of benchmarks/ensemble, and on quadratics.
_MOST_PERTURBATIONS = 8  # in one realization. More would save little on the centre, and visit fewer of them
_SLOPES = 6  # in a batch, times the fourth root of the dimension
_PINNED_SIZE = 0.15  # of a perturbation, on an axis that is held at a bound: its slope would only add noise
_LIMITS_SHARE = 0.25  # of the experiments, which go to the realizations that decide the binding limits
# Guesses.
_SURVEY_SHARE = 1 / 6  # of the budget, at most, for finding which realizations are in a tail
_SURVEY_PART = 16  # simulations
_SLOPES_PER_REFRESH = 16  # for each simulation of a realization that may have entered a tail unseen
_CURVATURE_EVERY, _EARLY_NOISE, _NOISE_EVERY = 2, 2, 8  # batches
_EARLY_PASSES = 4  # whole gradients, until which every batch has a line for the curvature
_FIRST_LINE, _LONGEST_LINE = 0.02, 0.3  # as root mean squares over the axes
_NOISY_LINE = 6  # perturbations, at least, where noise calls for mirrored ones
# Of the distance travelled, over the root of the steps. On ever shorter lines, kinks would pass for an ever
# larger curvature, and stall the search.
_SHORTEST_LINE = 0.3


def batch_size(descent: Descent) -> tuple[int, int]:
    """The realizations of a batch, and the perturbations in each."""
    axes = max(int(descent.region.movable.sum()), 1)
    each, slopes = min(max(axes // 4, 1), _MOST_PERTURBATIONS), _SLOPES * axes**0.25
    count = min(max(round(slopes / each), 2), len(descent.responses.realizations))
    return count, max(each, min(round(slopes / count), axes))


class Batch:
    """Lays out experiments around the centre. `size` fixes the perturbations, which otherwise adapt."""

    def __init__(self, descent: Descent, rng: Generator, size: float | None = None) -> None:
        self._descent, self._state, self._region, self._rng = descent, descent.state, descent.region, rng
        self._size = size or self._state.scales.size

    def experiments(self, budget: float) -> list[Experiment]:
        """None if no valid design was found near the centre."""
        state, region, responses = self._state, self._region, self._descent.responses
        if not (design := region.design_at(state.model.centre)):
            return []
        base, weighing = region.space.points_of([design])[0], self._descent.weighing()
        count, each = batch_size(self._descent)
        picks, importance = self._pick(weighing.weights, count)
        sizes = self._size * np.where(state.pinned * (not state.scales.mirrored), _PINNED_SIZE, 1)
        moves = perturbations(region, count * each, sizes, self._rng).reshape(count, each, -1)
        kind: Kind = "mirrored" if state.scales.mirrored else "slopes"
        if state.scales.mirrored:
            moves = np.stack([moves, -moves], axis=2).reshape(count, 2 * each, -1)
        batch = [
            Experiment(kind, designs, [pick], [self._case(pick)], state.path.steps, self._size, weight)
            for pick, weight, designs in zip(
                picks, importance, self._designs(design, base + moves), strict=True
            )
        ]
        batch = self._lines(batch[0], design, base) + batch
        if responses.have_tails and not state.batches:
            others = [own for own in range(responses.realizations.sampled) if own not in picks]
            others = self._rng.permutation(others)[: int(min(_SURVEY_SHARE * budget, len(others)))].tolist()
            return self.survey(design, others) + batch
        if responses.have_tails:
            return self.survey(design, self._stale(weighing, picks, count * each)) + batch
        return batch

    def survey(
        self, design: Design, realizations: list[int], purpose: Purpose = "search"
    ) -> list[Experiment]:
        parts = [
            realizations[first : first + _SURVEY_PART] for first in range(0, len(realizations), _SURVEY_PART)
        ]
        step = self._state.path.steps
        return [
            Experiment("values", np.array([design]), part, list(map(self._case, part)), step, purpose=purpose)
            for part in parts
        ]

    def _case(self, index: int) -> Case:
        responses, model = self._descent.responses, self._state.model
        if index < responses.realizations.sampled:
            return responses.realizations.case(index, self._rng)
        response = responses.cornered[index - responses.realizations.sampled]
        return responses.realizations.corner(model.values[response], model.shared[response], self._rng)

    def _designs(self, design: Design, points: Floats) -> list[Floats]:
        """For each set of points (sets, m, axes), `design` and then theirs. It stands in for invalid ones."""
        projected, valid = self._region.project(points.reshape(-1, points.shape[-1]))
        space = self._region.space
        numbers = space.numbers_at(projected)
        if space.is_constrained:  # the way through the unit cube rounds
            valid &= ~space.linear.violations(numbers).any(axis=1)
        numbers[~valid] = design
        return [np.vstack([design, own]) for own in np.split(numbers, len(points))]

    def _pick(self, weights: Floats, count: int) -> tuple[list[int], list[float]]:
        """Realizations in proportion to their weights, in turn and not at random, and their importance."""
        state, picks = self._state, []
        shares = of_cost = np.abs(weights[0]) / np.abs(weights[0]).sum()
        if (binding := np.flatnonzero(state.multipliers[1:]) + 1).size:
            of_cost = (1 - _LIMITS_SHARE) * of_cost
            shares = of_cost + _LIMITS_SHARE * weights[binding].mean(axis=0)
        ties = 1e-6 * shares * self._rng.random(len(shares))
        for _ in range(count):
            state.credit = state.credit + shares
            picks.append(int((state.credit + ties).argmax()))
            state.credit[picks[-1]] -= 1
        return picks, (np.sign(weights[0]) * (of_cost + 1e-12) / (shares + 1e-12))[picks].tolist()

    def _stale(self, weighing: Weighing, picks: list[int], slopes: int) -> list[int]:
        """Those that have gone longest without a simulation, for how near they are to the edge of a tail."""
        model, edged = self._state.model, ~np.isnan(weighing.edges)
        values = model.values[edged]
        distances = np.abs(values - weighing.edges[edged, None]) / (
            values.std(axis=1, keepdims=True) + 1e-200
        )
        urgency = (model.ages + 1) * (np.exp(-2 * np.minimum(distances, 9)).max(axis=0) if edged.any() else 1)
        urgency[np.isnan(model.levels[0])] = urgency.max()
        urgency *= 1 + 0.1 * self._rng.random(len(urgency))  # batches at one centre then pick different ones
        urgency[picks] = 0
        stale: list[int] = np.argsort(-urgency)[: math.ceil(slopes / _SLOPES_PER_REFRESH)].tolist()
        return stale

    def _lines(self, beside: Experiment, design: Design, base: Floats) -> list[Experiment]:
        """They share the case and the centre of another experiment, and for noise a perturbation too."""
        state, region, lines = self._state, self._region, []
        moves = region.space.points_of(beside.designs[1:]) - base
        fine = np.flatnonzero(moves.any(axis=1) & ~moves[:, ~region.continuous].any(axis=1))
        where = beside.realizations, beside.cases, beside.step
        if len(fine) and (state.batches < _EARLY_NOISE or state.batches % _NOISE_EVERY == 1):
            inner = self._designs(design, (base + np.outer(NOISE_LINE[1:-1], moves[fine[0]]))[None])[0]
            lines.append(Experiment("noise", np.vstack([inner, beside.designs[1 + fine[0]]]), *where))
        if state.estimator.passes < _EARLY_PASSES or not state.batches % _CURVATURE_EVERY:
            path, root = state.path, math.sqrt(region.dimension)
            direction = -path.last_step if path.last_step.any() else moves[0]
            travelled = float(np.linalg.norm(base - path.start)) / math.sqrt(path.steps + 1)
            length = max(
                float(np.linalg.norm(path.last_step)) or _FIRST_LINE * root,
                _SHORTEST_LINE * travelled,
                state.scales.clear_length(state.multipliers),
                _NOISY_LINE * self._size * root * state.scales.mirrored,
            )
            move = direction * min(length, _LONGEST_LINE * root) / (np.linalg.norm(direction) or 1.0)
            designs = self._designs(design, curvature_line(region, base, move)[None])[0]
            lines.append(
                Experiment("curvature", designs, *where, float(np.linalg.norm(move)), beside.importance)
            )
        return lines
