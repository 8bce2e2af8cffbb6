"""Verifies every design of a Pareto front on real simulations, and drops those that prove dominated."""

from copy import deepcopy

import numpy as np
from numpy.random import Generator

from stormproof.optimizers.core.ledger import Ledger
from stormproof.optimizers.core.steps import together
from stormproof.optimizers.interface import Outcome, Recommendation
from stormproof.optimizers.risk.goal import Goal
from stormproof.optimizers.verifiers import Shortlist
from stormproof.optimizers.verifiers.exact import ExactVerifier
from stormproof.optimizers.verifiers.findings import describe
from stormproof.optimizers.verifiers.front import front_of
from stormproof.optimizers.verifiers.sampled import SampledVerifier, Verification
from stormproof.spec import Design

# Of a design; with fewer its interval says little, so fewer designs are verified. A guess.
_FEWEST_SAMPLES = 8


class ExactFrontVerifier(ExactVerifier):
    """Where nothing is random: reports each design of the front once all its scenarios are simulated."""

    def __init__(self, goal: Goal, ledger: Ledger) -> None:
        super().__init__(goal, ledger)
        self._findings: dict[Design, Recommendation | None] = {}

    def observe(self, outcome: Outcome) -> None:
        super().observe(outcome)
        self._findings.pop(outcome.request.design, None)

    def could_win(self, design: Design) -> bool:
        """A poor objective rules no design out of a front."""
        return len(self.ledger.of(design)) < self.goal.scenario_count

    def recommend(self, lead: Shortlist) -> Recommendation | None:
        if lead.estimate:  # the first run, which has only the objective in view
            return super().recommend(lead)
        complete = [design for design in lead.finalists if not self.could_win(design)]
        self._findings = {
            design: self._findings.get(design) or describe(self.goal, self._outcomes(design))
            for design in complete
        }
        return front_of(self.goal, list(self._findings.values())) or super().recommend(lead)


class SampledFrontVerifier(SampledVerifier):
    """Estimates all designs on the same fresh draws (common random numbers), so that their errors agree."""

    def __init__(self, goal: Goal, ledger: Ledger, seed: int, designs: int) -> None:
        self._designs = designs
        super().__init__(goal, ledger, seed)
        goal.expect_verification_on(self._allowance(min(ledger.budget, 1e5)) / designs)

    @property
    def _least_allowance(self) -> int:
        return self._designs * max(super()._least_allowance, 2 * self.goal.scenario_count)

    def _finalists(self, lead: Shortlist) -> list[Design]:
        return lead.finalists if lead.estimate is None else lead.finalists[:1]

    def _stages(self, finalists: list[Design], allowance: int, rng: Generator) -> Verification:
        affordable = max(allowance // max(_FEWEST_SAMPLES, 2 * self.goal.scenario_count), 1)
        picks = np.linspace(0, len(finalists) - 1, min(affordable, len(finalists))).round().astype(int)
        designs = [finalists[pick] for pick in picks]
        estimates = [self._estimate(design, allowance // len(designs), deepcopy(rng)) for design in designs]
        return front_of(self.goal, (yield from together(estimates)))
