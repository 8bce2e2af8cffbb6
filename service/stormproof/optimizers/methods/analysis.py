"""`analysis`: no search. It verifies the `initial` design, and simulates what an explanation of it needs.

First comes a survey: the design itself in evenly spread cases, and designs around it, from which the models
learn what a change of the design does. The rest of the budget verifies it as any answer is verified.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from stormproof.optimizers.core.feasible_set import FeasibleSet
from stormproof.optimizers.interface import Outcome, Progress, Recommendation, Request, State
from stormproof.optimizers.risk.goal import Goal
from stormproof.optimizers.sampling import cases_of, latin_hypercube
from stormproof.optimizers.sampling.importance import LARGEST_SCORE, wide_spread
from stormproof.optimizers.shell import STOPPED, OptimizerShell
from stormproof.optimizers.verifiers import Shortlist, Verifier
from stormproof.optimizers.verifiers.exact import ExactVerifier
from stormproof.optimizers.verifiers.exploration import largest_index
from stormproof.optimizers.verifiers.findings import estimated
from stormproof.optimizers.verifiers.needs import chances, least_for_a_trial
from stormproof.spec import Design, InvalidInputError, Space, StudySpec
from stormproof.spec.base import Model

NAME = "analysis"

_USUAL_BUDGET = 300  # gives Sobol indices within 0.05 in benchmarks/explanation
# Of the budget, if there are limits to verify and if there are none. Guesses; the models hold 400 runs.
_SURVEY_SHARE, _SHARE_WITHOUT_LIMITS, _LARGEST_SURVEY = 0.35, 0.6, 250
_OWN_SHARE = 0.2  # of the survey, at the design itself; verification adds many more there
_RADIUS = 0.12  # of each range. A guess: most changes of a requirement move a design by less
# In standard normal space. It crowds a bounded input toward its ends, where a model errs the most. Tuned on
# the Ishigami function in benchmarks/explanation.
_BOUNDED_SPREAD = 1.6
_ANALYZED = "the design is analyzed"


def check(spec: StudySpec) -> None:
    """Refuses a study that does not say which design to analyze."""
    Model.parse(spec.algorithm.model_extra, under=("algorithm",))
    for index, parameter in enumerate(spec.stated_parameters):
        if any(element.initial is None and not element.is_fixed for element in parameter.elements):
            say = f"is required for an analysis; give the value of {parameter.name!r}"
            raise InvalidInputError.at("parameters", index, "initial", say=say)
    if broken := Space(spec).broken_limit(_initial(spec)):
        raise InvalidInputError.at(
            say=f"the design to analyze breaks the study's {broken}; give one within them"
        )
    if not (spec.budget.simulations and spec.budget.verification):
        raise InvalidInputError.at(
            "budget", say="needs simulations, and a verification above 0, for an analysis"
        )


def usual_budget(spec: StudySpec) -> int:
    """Enough for every scenario, and for a verdict on a rare chance."""
    goal = Goal(spec)
    trial = least_for_a_trial(goal) if chances(goal) else 0
    verifying = max((4 if spec.is_random else 1) * goal.scenario_count, 4 * trial if trial < np.inf else 0)
    return max(_USUAL_BUDGET, round(min(verifying / (1 - _SURVEY_SHARE) + 1, verifying + _LARGEST_SURVEY)))


def _initial(spec: StudySpec) -> Design:
    return tuple(
        (p.bounds[0] if p.initial is None else p.number_of(p.initial)) + 0.0 for p in spec.parameters
    )


class _OneDesignVerifier(ExactVerifier):
    """A better design of the survey must not take the place of the one that is analyzed."""

    def observe(self, outcome: Outcome) -> None:
        if outcome.request.design == _initial(self.goal.spec):
            super().observe(outcome)


class Analysis(OptimizerShell):
    """Its recommendation is always the initial design."""

    def __init__(self, spec: StudySpec, seed: int) -> None:
        super().__init__(Goal(spec), seed)
        self._design, budget = _initial(spec), int(self._ledger.budget)
        # Where nothing is random, ten runs for each input are the usual rule of thumb.
        size = _LARGEST_SURVEY if spec.is_random else 10 * (len(self._design) + self._goal.scenario_count)
        share = _SURVEY_SHARE if spec.constraints else _SHARE_WITHOUT_LIMITS
        spare = budget - self._goal.scenario_count * (2 if spec.is_random else 1)
        self._size = max(min(round(share * budget), size, _LARGEST_SURVEY, spare), 0)
        self._surveyed = False

    def propose(self, count: int) -> list[Request]:
        ledger = self._ledger
        if not (ledger.busy or self._ending):
            if not (self._surveyed or self._concluding):
                ledger.enqueue(ledger.unasked(self._survey())[: int(ledger.remaining)])
            if not ledger.busy:
                self._surveyed = self._surveyed or not self._concluding
                self._close(STOPPED if self._concluding else _ANALYZED, None if self._concluding else [])
        return ledger.take(count)

    def recommend(self) -> Recommendation | None:
        """Until it is verified, or if it cannot be, the design's own runs give a rough value."""
        if found := super().recommend():
            return found
        own = list(self._ledger.of(self._design).values())
        score = self._goal.score(self._goal.sample(own)) if own else None
        if not (score and np.isfinite(score.cost)):
            return None
        return estimated(self._goal, self._design, self._goal.value_of(score.cost), score.feasible)

    def progress(self) -> Progress:
        phase = "verifying" if self._surveyed else "surveying"
        return Progress(self._ledger.queued, 0, self._ending, {"phase": phase})

    def _survey(self) -> list[Request]:
        spec, designs, size = self._spec, FeasibleSet(self._spec), self._size
        if not size:
            return []
        rng, point = np.random.default_rng(self._seed), designs.space.points_of([self._design])[0]
        own = np.arange(size) < _OWN_SHARE * size * spec.is_random
        radii = np.where(designs.space.steps > 0, 0.0, _RADIUS)
        low, high = np.maximum(point - radii, 0), np.minimum(point + radii, 1)
        points = low + latin_hypercube(size, len(point), rng) * (high - low)
        for row in np.flatnonzero(
            rng.random(size) < 1 / 3
        ):  # so that what-if knows the next ints and choices
            others = designs.neighbours(points[row], np.zeros(len(point)), np.ones(len(point)))
            points[row] = others[rng.integers(len(others))] if others else points[row]
        points, valid = designs.project(points)

        # Every other run goes as far out as the limits are to be met.
        far = np.where(np.arange(size) % 2, wide_spread(largest_index(self._goal)), 1.0)[:, None]
        spreads = np.where([entry.bounded for entry in spec.distributions.values()], _BOUNDED_SPREAD, far)
        spreads = np.where(own[:, None], 1.0, spreads)
        scores = spreads * ndtri(latin_hypercube(size, spec.random_inputs, rng))
        draws = ndtr(np.clip(scores, -LARGEST_SCORE, LARGEST_SCORE))
        scenarios = np.resize(rng.permutation(self._goal.scenario_count), size)
        cases = cases_of(spec, scenarios, draws, rng, probe=spec.random_inputs > 0)
        return [
            Request(self._design, case._replace(probe=False)) if is_own else Request(design, case)
            for design, case, is_own, is_valid in zip(
                designs.space.designs_at(points), cases, own, valid, strict=True
            )
            if is_own or is_valid
        ]

    def _new_verifier(self) -> Verifier:
        return (
            super()._new_verifier() if self._spec.is_random else _OneDesignVerifier(self._goal, self._ledger)
        )

    def _note(self, outcome: Outcome, replaced: Outcome | None) -> None:
        """The ledger holds all that is needed."""

    def _shortlist(self) -> Shortlist:
        return Shortlist(0, [self._design], None)

    def _search_state(self) -> State:
        return {"size": self._size, "surveyed": self._surveyed}

    def _restore_search(self, state: State) -> None:
        self._size, self._surveyed = state["size"], state["surveyed"]
