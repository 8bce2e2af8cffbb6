"""The optimizer of `trust-region`: when its search gives way to verification, and what follows a verdict.

If a verification does not hold, the surrogates learn from it, the design moves, and a new one takes fresh
samples at a stricter confidence.
"""

from dataclasses import replace
from typing import Any

from stormproof.optimizers.interface import Outcome, Progress, Recommendation, Request, State
from stormproof.optimizers.methods.trust_region.aiming import planned_trial
from stormproof.optimizers.methods.trust_region.attempts import Attempts
from stormproof.optimizers.methods.trust_region.options import TrustRegionOptions
from stormproof.optimizers.methods.trust_region.region import PROGRESS
from stormproof.optimizers.methods.trust_region.schedule import attempt_size, verification_after
from stormproof.optimizers.methods.trust_region.search import Search
from stormproof.optimizers.risk.goal import Goal, Score
from stormproof.optimizers.shell import STOPPED, USED_UP, OptimizerShell
from stormproof.optimizers.verifiers import Shortlist
from stormproof.optimizers.verifiers.findings import estimated
from stormproof.optimizers.verifiers.needs import SETTLING_FACTOR, least_to_prove, simulations_needed
from stormproof.spec import StudySpec

_VERIFIED = "the answer is verified, and needs none of the remaining simulations"
_NONE_FEASIBLE = "the search found no design that meets the limits"
_NO_RETRY = "the remaining simulations cannot pay for another verification"
_MOST_UNSEEN = 0.3  # of the refinement's runs, which may be pending when the design is fixed
_MOST_ATTEMPTS = 6  # the margin inside a hard limit has then grown a thousandfold


class TrustRegionOptimizer(OptimizerShell):
    """A derivative-free trust-region method on kriging surrogates over all physical inputs. Our own design.

    It joins kriging in an augmented space (Dubourg, Sudret and Bourinet 2011; Moustapha and others 2016) to
    trust regions, many workers, and verification on the real simulator. See docs/trust-region.md.
    """

    def __init__(self, spec: StudySpec, options: TrustRegionOptions, seed: int) -> None:
        super().__init__(Goal(spec), seed)
        self._search = Search(self._goal, self._ledger, options.radius, seed)
        self._attempts = Attempts(self._goal, self._ledger)
        self._stopped = False
        """Whether the schedule is that of a search that was concluded."""
        self._unmodelled = False
        """Whether the shared verifier has begun to close the study, for lack of surrogates."""

    def propose(self, count: int) -> list[Request]:
        self._reschedule()
        requests = self._ledger.take(count)
        requests += self._searching(count - len(requests))
        if self._attempts.current or self._ledger.spent >= self._search.schedule.refining:
            self._verify()
            requests += self._searching(count - len(requests))  # after an attempt that did not hold
        self._search.note_progress()
        return requests + self._ledger.take(count - len(requests))

    def recommend(self) -> Recommendation | None:
        leader, ended = self._search.leader, bool(self._ending)
        proven = self._attempts.answer(final=ended) if self._spec.is_random else super().recommend()
        if not leader or not leader.score or (proven and not self._spec.is_uncertain):
            return proven or super().recommend()
        design = self._search.design_of(leader)
        if proven and (ended or proven.design == design or self._beats(proven, leader.score)):
            return proven
        return estimated(self._goal, design, self._goal.value_of(leader.score.cost), leader.score.feasible)

    def progress(self) -> Progress:
        search = self._search
        numbers: dict[str, Any] = {
            "phase": "verifying" if self._attempts.current else "refining" if search.refined else "exploring",
            "regions": search.regions.begun,
            "attempts": self._attempts.count,
        }
        if leader := search.leader:
            numbers |= {
                "centre": search.local.designs.space.named(search.design_of(leader)),
                "radius": leader.radius,
                "steps": leader.steps,
                "model_error": round(leader.error, 6),
            }
        return Progress(self._ledger.queued, search.stalled, self._ending, numbers)

    def _beats(self, proven: Recommendation, score: Score) -> bool:
        """Where nothing is random, a simulated design may be as good as the surrogates promise."""
        cost, target = self._goal.value_of(proven.value), self._spec.budget.target
        enough = score.cost if target is None else max(score.cost, self._goal.value_of(target))
        exact = not self._spec.is_random and proven.verified and proven.feasible
        return exact and (not score.feasible or cost <= enough + PROGRESS * abs(enough))

    def _searching(self, count: int) -> list[Request]:
        if self._attempts.current or self._ending:
            return []
        self._ledger.enqueue(checks := self._check_of_target())
        requests = self._ledger.take(count) if checks else []
        if not self._attempts.count and not self._stopped:
            count = int(min(count, len(requests) + self._search.room()))
        return requests + self._search.requests(count - len(requests), moving=not self._stopped)

    def _check_of_target(self) -> list[Request]:
        """Only a verified design ends a study at its target. Under chance, the planner sees to that."""
        target, leader, ledger = self._spec.budget.target, self._search.leader, self._ledger
        if target is None or self._spec.is_random or ledger.queued or not (leader and leader.score):
            return []
        requests = ledger.unasked(self._verifier.check(self._search.design_of(leader)))
        reached = leader.score.feasible and leader.score.cost <= self._goal.value_of(target)
        return requests if reached and ledger.spent + len(requests) <= self._search.schedule.refining else []

    def _verify(self) -> None:
        """Queues an attempt's simulations, or goes back to refining after one that did not hold, or ends."""
        attempts, ledger = self._attempts, self._ledger
        if self._ending or ledger.queued:
            return
        if attempts.current and not attempts.complete:
            if len(withdrawn := ledger.unasked(attempts.current.requests)) <= ledger.remaining:
                ledger.enqueue(withdrawn)
                return
            attempts.withdraw()
        elif attempts.current:
            if reason := self._reason_to_end():
                self._ending = None if ledger.busy else reason
                return
            attempts.set_aside()
            self._search.refine_again(self._left)
        if ledger.spent >= self._search.schedule.refining:
            self._attempt()

    @property
    def _left(self) -> int:
        return int(self._search.schedule.verifying - self._ledger.spent)

    def _reason_to_end(self) -> str | None:
        """After an attempt. None if another is worth making."""
        leader, scenarios = self._search.leader, self._goal.scenario_count
        least = max(scenarios * (2 if self._spec.is_random else 1), least_to_prove(self._goal))
        # A first sample of rare events may still teach the surrogates where the safe designs are.
        instructive = self._search.local.has_rare_events and self._attempts.count == 1
        if self._attempts.holds:
            reason = _VERIFIED
        elif not (leader and leader.score and (leader.score.feasible or instructive)):
            reason = _NONE_FEASIBLE
        elif self._left < least or self._attempts.count >= _MOST_ATTEMPTS:
            reason = _NO_RETRY
        else:
            return None
        return STOPPED if self._stopped else reason if self._ledger.remaining else USED_UP

    def _attempt(self) -> None:
        search, ledger, region = self._search, self._ledger, self._search.leader
        # With many workers, a few late results are not worth idling for. With few, each of them counts.
        unseen = _MOST_UNSEEN * (ledger.spent - search.schedule.exploring) if self._spec.is_random else 0
        if len(ledger.awaited) > (max(unseen, 0) if region else 0):
            return
        fit = search.local.refined_fit(region) if region and not self._unmodelled else None
        if not region or not fit or self._left < self._goal.scenario_count:
            if not ledger.busy:
                self._unmodelled = self._unmodelled or not fit
                spend_all = self._left and not self._stopped
                self._close(STOPPED if self._stopped else USED_UP, [] if spend_all else None)
            return
        search.refined, size = region, attempt_size(self._goal, self._left)
        trial = planned_trial(search.local, region, fit, size, self._attempts.count + 1, search.regions.rng())
        self._attempts.begin(trial)
        self._verify()

    def _reschedule(self) -> None:
        """Follows a stop, its withdrawal, or a change of the budget."""
        search, ledger, attempts, schedule = self._search, self._ledger, self._attempts, self._search.schedule
        if self._concluding and not self._stopped:
            self._stopped = True
            if not attempts.count:
                search.refine_again(verification_after(self._goal, ledger.spent))
            return
        resumed = self._stopped and not self._concluding and (attempts.complete or not attempts.count)
        if not resumed and (schedule.budget == ledger.budget or self._stopped):
            return
        self._stopped, self._unmodelled, self._ending = False, False, None
        if not attempts.count:
            search.explore_again(ledger.spent if resumed else schedule.start)
        elif (ledger.budget < schedule.budget and not resumed) or not attempts.complete:
            verifying = min(schedule.verifying, ledger.budget)
            search.schedule = replace(schedule, verifying=verifying, budget=ledger.budget)
        else:
            needed = simulations_needed(attempts.answer(final=True))
            attempts.start_over()
            if ledger.remaining <= SETTLING_FACTOR * needed:
                search.refine_again(ledger.remaining)
            else:
                search.explore_again(ledger.spent)

    def _note(self, outcome: Outcome, replaced: Outcome | None) -> None:
        if self._ledger.holds(outcome):
            self._search.local.archive.add(outcome)
            self._attempts.note(outcome)

    def _shortlist(self) -> Shortlist:
        """For the shared verifier, which closes a study whose budget was too small for any surrogate."""
        region = self._search.leader or next(iter(self._search.regions.all), None)
        designs = self._search.local.designs
        points, valid = designs.project((region.point if region else designs.space.start())[None])
        return Shortlist(0, designs.space.designs_at(points) if valid[0] else [], None)

    def _search_state(self) -> State:
        parts = {"search": self._search.snapshot(), "attempts": self._attempts.snapshot()}
        return {**parts, "stopped": self._stopped, "unmodelled": self._unmodelled}

    def _restore_search(self, state: State) -> None:
        self._search.restore(state["search"])
        self._attempts.restore(state["attempts"])
        self._stopped, self._unmodelled = state["stopped"], state["unmodelled"]
