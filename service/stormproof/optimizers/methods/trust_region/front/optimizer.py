"""Runs the subproblems of a front side by side: the two ends first, and then those between them too."""

import math
from collections.abc import Iterable

import numpy as np

from stormproof.optimizers.archive.runs import RunArchive
from stormproof.optimizers.core.ledger import Ledger
from stormproof.optimizers.interface import Optimizer, Outcome, Progress, Recommendation, Request, State
from stormproof.optimizers.methods.trust_region.front.subproblem import Subproblem, key, paid
from stormproof.optimizers.methods.trust_region.options import TrustRegionOptions
from stormproof.optimizers.risk.goal import Goal
from stormproof.optimizers.risk.scalarization import Scalarization, rounded
from stormproof.optimizers.shell import STOPPED, USED_UP
from stormproof.optimizers.verifiers.front import front_of
from stormproof.optimizers.verifiers.needs import SETTLING_FACTOR
from stormproof.spec import StudySpec

_TRACED = "the front is traced, and needs none of the remaining simulations"
# All of these are guesses.
_END_SHARE = 1.5  # of the others' budget each; they start nearer their goal, and among more results
_SAME_DESIGN = 0.005  # of each range; ends this near are one design, and so there is no trade-off
_LEAST_RADIUS = 0.05  # of a first region between the ends
_LEAST_PENDING, _WAVES = 16, 12  # a search keeps this share of its budget pending, if all fill 16 workers


class TrustRegionFront(Optimizer):
    """Recommends the end that is best by the objective, with the rest as its alternatives. Our own design."""

    def __init__(self, spec: StudySpec, options: TrustRegionOptions, seed: int) -> None:
        if not spec.trade_off:
            raise ValueError("a front needs a trade_off")
        self._goal, self._ledger, self._radius = Goal(spec), Ledger(spec.budget.simulations), options.radius
        self._archive, count = RunArchive(self._goal), spec.trade_off.designs
        self._shares = [_END_SHARE, *[1.0] * (count - 2), _END_SHARE]
        seeds = np.random.default_rng(seed).integers(2**62, size=count).tolist()
        self._all = [
            Subproblem(self._archive, options, seeds[index], index / (count - 1), budget)
            for index, budget in enumerate(_divided(self._ledger.budget, self._shares))
        ]
        self._ends, self._between = [self._all[0], self._all[-1]], self._all[1:-1]
        self._allotted = self._ledger.budget
        """The study's budget, when it was last divided."""
        self._scalarization: Scalarization | None = None
        self._concluding = False

    def propose(self, count: int) -> list[Request]:
        self._follow_budget()
        requests: list[Request] = []
        while self._round(count, requests):
            self._follow_budget()
        return requests

    def observe(self, outcomes: Iterable[Outcome]) -> None:
        for outcome in outcomes:
            self._ledger.record(outcome)
            if self._ledger.holds(outcome):
                self._archive.add(outcome)
                for subproblem in self._all:
                    if key(outcome.request) in subproblem.asked:
                        subproblem.observe([paid(outcome)])

    def conclude(self) -> None:
        self._concluding = True
        for subproblem in self._all:
            subproblem.conclude()

    def recommend(self) -> Recommendation | None:
        found = [finding for own in self._all if (finding := own.recommend())]
        usable = [finding for finding in found if finding.looks_feasible]
        return front_of(self._goal, self._distinct(usable) or found)

    def progress(self) -> Progress:
        running = self._running
        ending = None
        if all(own.has_ended for own in running) and not self._ledger.busy:
            ending = STOPPED if self._concluding else _TRACED if self._ledger.remaining > 0 else USED_UP
        reports = [own.progress() for own in running]
        phases = [report.numbers["phase"] for report in reports if not report.ending]
        numbers = {
            "phase": next((own for own in ("exploring", "refining") if own in phases), "verifying"),
            "designs_begun": sum(own.has_begun for own in self._all),
            "designs_done": sum(own.has_ended for own in self._all),
            "regions": sum(report.numbers["regions"] for report in reports),
            "attempts": sum(report.numbers["attempts"] for report in reports),
        }
        incomplete = self._ends_explore or any(own.is_exploring and not own.costs for own in running)
        stalled = 0 if incomplete else min(report.stalled for report in reports)
        return Progress(sum(report.ready for report in reports), stalled, ending, numbers)

    def snapshot(self) -> State:
        return {
            "subproblems": [own.snapshot() for own in self._all],
            "scalarization": self._scalarization,
            "budget": None if math.isinf(self._allotted) else self._allotted,
        }

    def restore(self, state: State, outcomes: Iterable[Outcome], pending: Iterable[Request]) -> None:
        pending = list(pending)
        self.observe(outcomes)
        self._ledger.enqueue(pending)
        self._ledger.take(len(pending))
        known = list(self._ledger.outcomes())
        for subproblem, own in zip(self._all, state["subproblems"], strict=True):
            subproblem.restore_own(own, known, pending)
        self._scalarization = state["scalarization"] and Scalarization(*map(tuple, state["scalarization"]))
        self._allotted = math.inf if state["budget"] is None else state["budget"]

    @property
    def _ends_explore(self) -> bool:
        return any(end.is_exploring for end in self._ends)

    @property
    def _running(self) -> list[Subproblem]:
        """Those that may propose. The ends say where the others are to aim, so they go first."""
        if self._concluding:
            return [own for own in self._all if own.has_begun] or self._ends[:1]
        if self._ends_explore or not self._scalarization:
            return self._ends
        return self._all

    def _round(self, count: int, requests: list[Request]) -> bool:
        """Gives each subproblem a turn to add to `requests`. Returns whether that changed anything."""
        self._aim()
        running, states = self._running, self._states()
        unfinished = max(sum(not own.has_ended for own in running), 1)
        ready = any(own.ledger.queued for own in running)  # these go first, since they may be asked for early
        changed = False
        for subproblem in sorted(running, key=lambda own: (len(own.ledger.awaited), own.ledger.spent)):
            ledger, wanted = subproblem.ledger, count - len(requests)
            most = max(min(ledger.budget, 1e9) / _WAVES, _LEAST_PENDING / unfinished) - len(ledger.awaited)
            size = min(wanted, ledger.queued) if ready else min(wanted / unfinished, max(most, 0))
            for request in subproblem.propose(math.ceil(size)):
                changed = True
                if known := self._ledger.of(request.design).get(request.case):
                    subproblem.observe([paid(known)])
                elif request[:2] not in self._ledger.awaited:
                    self._ledger.enqueue([request])
                    requests += self._ledger.take(1)
        self._aim()
        return changed or states != self._states() or running != self._running

    def _states(self) -> list[tuple[bool, bool, int]]:
        return [(own.is_exploring, own.has_ended, own.ledger.queued) for own in self._all]

    def _aim(self) -> None:
        """Follows the ends until the others have begun, and again whenever the ends explore anew."""
        (first, last), (start, end) = (own.costs for own in self._ends), (own.point for own in self._ends)
        if not (first and last) or start is None or end is None:
            return
        length = float(np.abs(end - start).max())
        if self._ends_explore or not any(own.has_begun for own in self._between):
            ends = Scalarization(*((rounded(own[0]), rounded(own[1])) for own in (first, last)))
            self._scalarization = ends if ends.has_trade_off and length > _SAME_DESIGN else None
            for subproblem in self._all if self._scalarization else self._ends:
                subproblem.aim(self._scalarization)
        radius = min(max(length / (len(self._all) - 1), _LEAST_RADIUS), self._radius)
        for subproblem in self._running:
            if not subproblem.has_begun and not subproblem.has_ended:
                subproblem.begin_at(start + subproblem.along * (end - start), radius)

    def _follow_budget(self) -> None:
        """Divides what is left anew, if the budget has changed or others, such as baselines, have used it."""
        budget, remaining = self._ledger.budget, max(self._ledger.remaining, 0)
        if self._is_divided():
            return
        for subproblem in self._all:  # a snapshot does not say which have ended
            if subproblem.has_begun and not subproblem.ledger.queued:
                subproblem.propose(0)
        if self._is_divided():
            return
        claims, needs = self._unspent(), [float(own.needed) for own in self._all]
        if math.isinf(budget) or math.isinf(self._allotted):
            claims = self._shares
        elif budget > self._allotted and not any(claims) and remaining <= SETTLING_FACTOR * sum(needs):
            claims = needs
        elif budget > self._allotted:
            more = _divided(budget - self._allotted, self._shares)
            claims = [own + extra for own, extra in zip(claims, more, strict=True)]
        for subproblem, claim, size in zip(self._all, claims, _divided(remaining, claims), strict=True):
            if claim:
                subproblem.allot(size)
        self._allotted = budget

    def _is_divided(self) -> bool:
        ledger = self._ledger
        return ledger.budget == self._allotted and sum(self._unspent()) <= max(ledger.remaining, 0)

    def _unspent(self) -> list[float]:
        """What each may still propose."""
        return [0 if own.has_ended else max(own.ledger.remaining + own.ledger.queued, 0) for own in self._all]

    def _distinct(self, findings: list[Recommendation]) -> list[Recommendation]:
        """Less near-duplicates: the subproblems that aim into a gap all end up at its edges."""
        goal, counterpart = self._goal, self._goal.counterpart or self._goal
        if len(findings) < 2:
            return findings
        if not self._scalarization:
            points = self._archive.inputs.space.points_of([own.design for own in findings])
            alike = np.ptp(points, axis=0).max() <= _SAME_DESIGN
            return [max(findings, key=lambda own: own.feasible)] if alike else findings
        costs = [
            (goal.value_of(own.value), counterpart.value_of((own.trade_off or own).value)) for own in findings
        ]
        return [findings[row] for row in self._scalarization.distinct(costs, len(self._all))]


def _divided(total: float, shares: list[float]) -> list[float]:
    """Whole numbers in these proportions, which sum to the total."""
    if math.isinf(total) or not any(shares):
        return [total] * len(shares)
    marks = np.ceil(np.round(total * np.cumsum([0, *shares]) / sum(shares), 6))
    return list(np.diff(marks).astype(int).tolist())
