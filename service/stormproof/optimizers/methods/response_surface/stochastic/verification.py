"""The verifier of `stochastic-region`: it takes what the study needs, and falls back only on evidence."""

import math

import numpy as np
from numpy.random import Generator

from stormproof.optimizers.core.limits import clipped
from stormproof.optimizers.core.steps import Simulating
from stormproof.optimizers.interface import Outcome, Request
from stormproof.optimizers.sampling import Sampler
from stormproof.optimizers.verifiers.findings import describe
from stormproof.optimizers.verifiers.needs import MOST_SAMPLES
from stormproof.optimizers.verifiers.sampled import CHOOSING_SHARE, SampledVerifier
from stormproof.spec import Design

# Times the root of the budget, for a mean with no limits. The sample then only reports the value, and takes
# 5% of 1,000 simulations and 1.5% of 10,000. A guess.
_FOR_A_VALUE = 1.5
# Of the budget, for limits on a mean. The search must aim inside them by the error of this sample, so a
# larger one gives a better design.
_FOR_LIMITS = 0.3
_LARGEST_BUDGET = 1e5  # that is planned for, as a study without a number of simulations ends some time
_MORE_FAILURES = 1.5  # standard deviations of the difference in their counts. A guess


class GuardingVerifier(SampledVerifier):
    """The first finalist rests on all of the search, so a small sample overrules it only clearly. Our own."""

    def _allowance(self, simulations: float) -> int:
        usual, spec = super()._allowance(simulations), self.goal.spec
        if not spec.budget.verification_by_need or spec.measure != "mean" or self.goal.has_chances:
            return usual
        if spec.constraints:
            return max(usual, min(int(_FOR_LIMITS * simulations), MOST_SAMPLES))
        return min(usual, max(int(_FOR_A_VALUE * math.sqrt(simulations)), 20 * self.goal.scenario_count))

    @property
    def estimating(self) -> int:
        """About how many simulations will estimate the answer."""
        allowance = self._allowance(min(self.ledger.budget, _LARGEST_BUDGET))
        return allowance - 2 * self._comparing(allowance, 2)

    def _comparing(self, allowance: int, rivals: int) -> int:
        """The simulations of each rival."""
        enough = max(2 * math.sqrt(allowance), 2 * self.goal.least_samples) * self.goal.scenario_count
        return int(min(CHOOSING_SHARE * allowance / rivals, enough))

    def _choose(
        self, finalists: list[Design], allowance: int, rng: Generator
    ) -> Simulating[tuple[Design, int]]:
        goal = self.goal
        each = goal.scenario_count * (3 * goal.needs_probes + goal.needs_random_rows)
        rivals = finalists[: int(CHOOSING_SHARE * allowance / (3 * each))]
        if len(rivals) < 2:
            return finalists[0], 0
        cases = Sampler(goal).cases(self._comparing(allowance, len(rivals)) // each, rng)
        outcomes = yield [Request(design, case, "verify") for design in rivals for case in cases]
        best, *others = (
            outcomes[start : start + len(cases)] for start in range(0, len(outcomes), len(cases))
        )
        for other in others:
            best = other if self._overrules(other, best) else best
        return best[0].request.design, len(outcomes)

    def _overrules(self, rival: list[Outcome], best: list[Outcome]) -> bool:
        """By clearly fewer failures, by a limit that only it may keep, or by a cost one error lower."""
        goal = self.goal
        theirs, ours = describe(goal, rival), describe(goal, best)
        if not theirs or not ours:
            return theirs is not None
        if abs(ours.failed - theirs.failed) > _MORE_FAILURES * math.sqrt(ours.failed + theirs.failed):
            return theirs.failed < ours.failed
        if theirs.constraints and not theirs.looks_feasible:
            return False
        if any(finding.verdict == "fails" for finding in ours.constraints):
            return True
        samples = goal.sample(best), goal.sample(rival)
        differences = clipped(samples[0].values[:, 0]) - clipped(samples[1].values[:, 0])
        differences = differences[~np.isnan(differences)]
        error = differences.std() / math.sqrt(len(differences)) if len(differences) > 1 else math.inf
        return bool(goal.score(samples[0]).cost - goal.score(samples[1]).cost > error)
