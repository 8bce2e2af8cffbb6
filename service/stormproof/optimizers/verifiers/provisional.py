"""The answer of a search that has not been verified: always one design, with a value that is its own.

A population's centre is its best guess, but is seldom simulated, and its candidates' scores can be far from
the centre's. So a running study shows the simulated design nearest the centre, with that design's own score.
Being nearest has nothing to do with luck, so the score is not flattered.
"""

import numpy as np

from stormproof.optimizers.archive.runs import RunArchive, Tunings
from stormproof.optimizers.core.ledger import Ledger
from stormproof.optimizers.core.sample import Sample
from stormproof.optimizers.interface import Outcome
from stormproof.optimizers.risk.goal import Goal, Score
from stormproof.optimizers.sampling import Sampler
from stormproof.optimizers.surrogates.neighbourhood import Neighbourhood
from stormproof.optimizers.verifiers.exploration import FITTED_ROWS
from stormproof.optimizers.verifiers.needs import MOST_INPUTS
from stormproof.spec import Design, Space

_RECENT_DESIGNS = 64  # a few generations; older designs are farther from the centre
_MOST_SCORED = 2000  # simulations of one design; more would slow each planning round
_PREDICTED_CASES = 512


class Provisional:
    """Keeps the latest designs, to find one with evidence of its own near any other."""

    def __init__(self, goal: Goal, ledger: Ledger) -> None:
        self._goal, self._ledger, self._space = goal, ledger, Space(goal.spec)
        self._recent: dict[Design, None] = {}

    def observe(self, outcome: Outcome) -> None:
        if outcome.values:
            self._recent.pop(outcome.request.design, None)
            self._recent[outcome.request.design] = None
            if len(self._recent) > _RECENT_DESIGNS:
                del self._recent[next(iter(self._recent))]

    def simulated_near(self, design: Design) -> tuple[Score, Design] | None:
        """The design itself if it was simulated well enough, or else the nearest recent one that was."""
        designs = [own for own in dict.fromkeys([design, *self._recent]) if self._ledger.of(own)]
        if not designs:
            return None
        enough = self._goal.scenario_count * self._goal.least_samples
        lacking = np.maximum(enough - np.array([len(self._ledger.of(own)) for own in designs]), 0)
        distances = np.linalg.norm(self._space.points_of(designs) - self._space.points_of([design]), axis=1)
        for row in np.lexsort((distances, lacking)).tolist():
            outcomes = list(self._ledger.of(designs[row]).values())[-max(_MOST_SCORED, enough) :]
            if np.isfinite((score := self._goal.score(self._goal.sample(outcomes))).cost):
                return score, designs[row]
        return None

    def predicted(self, design: Design) -> tuple[Score, Design] | None:
        """By surrogates of the latest runs. It takes a second, so it is for a study that ends unverified."""
        goal, spec = self._goal, self._goal.spec
        if goal.region or self._space.dimension + len(spec.environment) + goal.scenario_count > MOST_INPUTS:
            return None
        archive = RunArchive(goal, list(self._ledger.outcomes())[-FITTED_ROWS:])
        point = self._space.points_of([design])[0]
        radius = float(np.abs(archive.design_points() - point).mean()) if len(archive) else 0.0
        fit = archive.fit(
            Neighbourhood.around(archive.inputs, point, 2 * radius, 2.0), FITTED_ROWS, Tunings()
        )
        if not fit or len(archive) < 2 * archive.inputs.dimension + goal.scenario_count:
            return None
        rng = np.random.default_rng(0)
        cases = Sampler(goal).cases(-(-_PREDICTED_CASES // goal.scenario_count), rng)
        draws, scenarios = (
            np.array([case.draw for case in cases]),
            np.array([case.scenario for case in cases]),
        )
        points, columns = fit.neighbourhood.of_runs(point, draws, scenarios), []
        for surrogate in (fit.surrogates[column] for column in spec.compared_outputs.first_columns):
            noise = surrogate.noise * rng.standard_normal(len(cases)) * [not case.probe for case in cases]
            columns.append(surrogate.unwarped(surrogate.mean(points) + noise * (spec.measure != "mean")))
        probes = np.where([case.probe for case in cases], np.arange(len(cases)), -1)
        return goal.score(Sample(np.column_stack(columns), scenarios, probes, np.ones(len(cases)))), design
