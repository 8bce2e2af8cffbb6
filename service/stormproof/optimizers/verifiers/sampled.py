"""Verification where something is random.

The design that looked best was partly lucky, so the samples that chose it cannot say how good it is. Closing
has three stages: *choose* among the finalists on shared samples, *estimate* the winner on fresh independent
ones, and *probe* for its worst case where the study asks for one. Where a chance is too small for that sample
to show, the estimate is a `Trial` on surrogates, which some rounds of simulations teach first.
"""

import math
from dataclasses import asdict, dataclass
from itertools import zip_longest

import numpy as np
from numpy.random import Generator

from stormproof.optimizers.core.ledger import Ledger
from stormproof.optimizers.core.steps import Simulating, replay
from stormproof.optimizers.interface import Case, Outcome, Recommendation, Request, State
from stormproof.optimizers.risk.goal import ALL_FAILED, Goal, Score
from stormproof.optimizers.sampling import Sampler
from stormproof.optimizers.verifiers import Shortlist, Verifier
from stormproof.optimizers.verifiers.findings import describe, estimated
from stormproof.optimizers.verifiers.needs import (
    MOST_SAMPLES,
    SETTLING_FACTOR,
    needs_a_trial,
    simulations_needed,
    verification_share,
)
from stormproof.optimizers.verifiers.provisional import Provisional
from stormproof.optimizers.verifiers.trials import Trials
from stormproof.spec import Design

Verification = Simulating[Recommendation | None]

CHOOSING_SHARE = 0.4
"""Of the allowance. A guess, which leaves the larger part to the estimate that is reported."""
_KEPT_RUNS, _MOST_FINALISTS = 3, 8  # guesses; with more, each would get too few samples to be compared
_CHECKS, _CLOSING = 1, 2  # random streams, apart from those of the search


@dataclass(frozen=True)
class _Plan:
    """Fixes a closing when it begins, so that its stages can be worked out again after a restore."""

    step: int
    spent: int
    allowance: int
    finalists: list[Design]
    rare: bool = False
    """Whether rare events get a trial. A closing that release 0.2.0 began ends as it was planned."""


class SampledVerifier(Verifier):
    """Chooses among the finalists and estimates the winner, in a share of the budget. Our own design."""

    def __init__(self, goal: Goal, ledger: Ledger, seed: int) -> None:
        super().__init__(goal, ledger)
        self._seed = seed
        self._plan: _Plan | None = None
        self._result: Recommendation | None = None
        self._runs: list[tuple[Score, list[Design]]] = []
        self._check_cases: list[Case] = []
        self._trials, self._provisional = Trials(goal, ledger), Provisional(goal, ledger)
        self.takes_its_whole_share = False
        """Whether a closing gets its share of the budget, and not only of what was spent."""
        goal.expect_verification_on((1 - CHOOSING_SHARE) * self._allowance(min(ledger.budget, 1e5)))

    @property
    def _least_allowance(self) -> int:
        return 20

    def _allowance(self, simulations: float) -> int:
        share, scenarios = verification_share(self.goal, simulations), self.goal.scenario_count
        least = max(min(self._least_allowance, simulations / 4), min(2 * scenarios, simulations))
        return int(min(max(share * simulations, least), max(MOST_SAMPLES, 4 * scenarios))) if share else 0

    @property
    def reserve(self) -> float:
        reserve = self._allowance(min(self.ledger.budget, 1e9))
        if self._plan is None:
            return reserve
        # Once a closing has begun, the search gets only budget that is left beyond it, and at least half.
        beyond = self.ledger.budget - self._plan.spent - self._plan.allowance
        if beyond <= 0 or self._settles(self._plan, beyond):
            return math.inf
        return min(reserve, max(beyond / 2, 2 * self.goal.scenario_count))

    def _settles(self, plan: _Plan, more: float) -> bool:
        """Whether `more` simulations are better spent on an undecided answer than on the search."""
        if not self._result and not self.ledger.busy:
            self._next_stage(plan)
        return more <= SETTLING_FACTOR * simulations_needed(self._result)

    def check(self, design: Design) -> list[Request]:
        if not self._check_cases:
            count = -(-max(32, 2 * self.goal.least_samples) // self.goal.scenario_count)
            self._check_cases = Sampler(self.goal).cases(
                count, np.random.default_rng([self._seed, _CHECKS, 0])
            )
        return [Request(design, case, "verify") for case in self._check_cases]

    def checked(self, designs: list[Design], lead: Shortlist) -> None:
        for design in designs:
            finalists = lead.finalists if design in lead.finalists else [design]
            self._runs.append((self._score_of_run(design, lead), finalists))
        self._runs = sorted(self._runs)[:_KEPT_RUNS]

    def _score_of_run(self, design: Design, lead: Shortlist) -> Score:
        return self._score(self.check(design))

    @property
    def best(self) -> tuple[Score, Design] | None:
        return (self._runs[0][0], self._runs[0][1][0]) if self._runs else None

    def release_runs(self) -> None:
        """A closing has too few samples to tell a polished design from a rough one, and would guess."""
        self._runs = []

    @property
    def run_ends(self) -> list[Design]:
        return [finalists[0] for score, finalists in self._runs if score.usable]

    def observe(self, outcome: Outcome) -> None:
        self._result = None
        self._provisional.observe(outcome)

    def closing(self, lead: Shortlist, spares: list[Design] | None) -> list[Request]:
        spent, remaining, plan = self.ledger.spent, self.ledger.remaining, self._plan
        whole = self.takes_its_whole_share and math.isfinite(self.ledger.budget)
        allowance = self._allowance(self.ledger.budget if whole else spent)
        if spares is not None and self.goal.spec.budget.verification:
            allowance = max(MOST_SAMPLES, 4 * self.goal.scenario_count)
        allowance = int(min(allowance, remaining))
        unfinished = self._next_stage(plan) if plan and plan.step == lead.step else None
        # A plan gives way when the search has moved on, or the budget has changed enough to matter.
        least = min(plan.allowance, simulations_needed(self._result) / 2 or math.inf) if plan else 0
        outgrown = plan and unfinished == [] and spares is not None and least < allowance
        if unfinished is None or len(unfinished) > remaining or outgrown:
            finalists = self._finalists(lead)
            if outgrown and self._result and simulations_needed(self._result):
                finalists = [found.design for found in (self._result, *self._result.alternatives)]
            self._plan = _Plan(lead.step, spent, allowance, finalists, rare=True)
            self._trials = Trials(self.goal, self.ledger)
            return self._next_stage(self._plan)
        return unfinished

    def _finalists(self, lead: Shortlist) -> list[Design]:
        """The runs take turns, the best first, since a small allowance compares only the first few."""
        runs = sorted([(lead.estimate or ALL_FAILED, lead.finalists), *self._runs], key=lambda run: run[0])
        turns = zip_longest(*(finalists for _, finalists in runs))
        return list(dict.fromkeys(design for turn in turns for design in turn if design))[:_MOST_FINALISTS]

    def _next_stage(self, plan: _Plan) -> list[Request]:
        """The missing requests of the first unfinished stage. After the last, the result is set."""
        if not plan.finalists:
            return []
        rng = np.random.default_rng([self._seed, _CLOSING, plan.spent])
        missing, self._result = replay(self._stages(plan.finalists, plan.allowance, rng), self.ledger)
        return missing

    def _stages(self, finalists: list[Design], allowance: int, rng: Generator) -> Verification:
        design, spent = yield from self._choose(finalists, allowance, rng)
        return (yield from self._estimate(design, allowance - spent, rng))

    def _choose(
        self, finalists: list[Design], allowance: int, rng: Generator
    ) -> Simulating[tuple[Design, int]]:
        """The winner, and what it took to find it."""
        each = self.goal.scenario_count * (self.goal.needs_probes + self.goal.needs_random_rows)
        rivals = finalists[: int(CHOOSING_SHARE * allowance / (each * max(3, self.goal.least_samples)))]
        if len(rivals) < 2:
            return finalists[0], 0
        cases = Sampler(self.goal).cases(int(CHOOSING_SHARE * allowance / (len(rivals) * each)), rng)
        trials = {design: [Request(design, case, "verify") for case in cases] for design in rivals}
        yield [request for trial in trials.values() for request in trial]
        return min(rivals, key=lambda design: self._score(trials[design])), len(cases) * len(rivals)

    def _estimate(self, design: Design, allowance: int, rng: Generator) -> Verification:
        if self._plan and self._plan.rare and needs_a_trial(self.goal, allowance):
            return (yield from self._trials.run(design, allowance, int(rng.integers(2**63))))
        sampler, scenarios = Sampler(self.goal), self.goal.scenario_count
        probes = allowance // scenarios // 2 if self.goal.needs_probes else 0
        plain = sampler.plain(allowance - probes * scenarios, rng)
        fresh = yield [Request(design, case, "verify") for case in plain]
        if probes:
            fresh += yield self._probes(fresh, probes, sampler, rng)
        return describe(self.goal, fresh) if fresh else None

    def _probes(self, outcomes: list[Outcome], count: int, sampler: Sampler, rng: Generator) -> list[Request]:
        by_scenario: dict[int, list[Outcome]] = {}
        for outcome in outcomes:
            by_scenario.setdefault(outcome.request.case.scenario, []).append(outcome)
        requests = []
        for index, own in by_scenario.items():
            sampler.learn([own])
            suspects = None
            if self.goal.spec.noisy:  # only probes count then, so the worst rows must be repeated as probes
                costs = np.nan_to_num(self.goal.sample(own).values @ self.goal.sides, nan=-np.inf)
                suspects = np.array([own[row].request.case.draw for row in costs.argmax(axis=0)])
            cases = sampler.probes(index, count, rng, suspects)
            requests += [Request(own[0].request.design, case, "verify") for case in cases]
        return requests

    def recommend(self, lead: Shortlist) -> Recommendation | None:
        if self._plan and self._plan.step == lead.step:
            if not self._result and not self._is_under_way(self._plan):
                self._next_stage(self._plan)
            if self._result:
                return self._result
        guesses = [self.best] if self.best else []
        if lead.estimate and lead.finalists:
            guesses.append((lead.estimate, lead.finalists[0]))
        if not guesses:
            return None
        own, design = min(guesses), min(guesses)[1]
        if not (lead.predicted and own[0] is lead.estimate):
            unverifiable = self._plan and self._plan.step == lead.step and not self._plan.allowance
            found = (
                unverifiable and self._provisional.predicted(design)
            ) or self._provisional.simulated_near(design)
            own = found or (ALL_FAILED, design)
        if not np.isfinite(own[0].cost):
            return None
        return estimated(self.goal, own[1], self.goal.value_of(own[0].cost), own[0].feasible)

    def _is_under_way(self, plan: _Plan) -> bool:
        """A baseline's pending jobs must not hide an answer that is complete."""
        return bool(self.ledger.queued) or any(design in plan.finalists for design, _ in self.ledger.awaited)

    def _outcomes(self, requests: list[Request]) -> list[Outcome]:
        return [self.ledger.of(request.design)[request.case] for request in requests]

    def _score(self, requests: list[Request]) -> Score:
        return self.goal.score(self.goal.sample(self._outcomes(requests)))

    def snapshot(self) -> State:
        return {
            "plan": self._plan and asdict(self._plan),
            "runs": self._runs,
            "trials": self._trials.snapshot(),
        }

    def restore(self, state: State) -> None:
        if plan := state["plan"]:
            self._plan = _Plan(**{**plan, "finalists": [tuple(design) for design in plan["finalists"]]})
        self._trials.restore(state.get("trials", []))
        self._runs = [(Score(*score), [tuple(d) for d in finalists]) for score, finalists in state["runs"]]
