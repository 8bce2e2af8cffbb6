"""The optimizer of `gradient`: it hands out experiments, takes in those that are finished, and closes."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from stormproof.optimizers.archive.warm_start import Imports
from stormproof.optimizers.core.stored import Stored
from stormproof.optimizers.interface import Outcome, Progress, Recommendation, Request, State
from stormproof.optimizers.methods.gradient.batches import Batch, batch_size
from stormproof.optimizers.methods.gradient.descent import Descent, Finding
from stormproof.optimizers.methods.gradient.experiments import Experiment
from stormproof.optimizers.methods.gradient.finish import Finish, spare_simulations
from stormproof.optimizers.methods.gradient.options import GradientOptions
from stormproof.optimizers.methods.gradient.region import Region
from stormproof.optimizers.methods.gradient.state import SearchState
from stormproof.optimizers.risk.goal import ALL_FAILED, Goal, Score
from stormproof.optimizers.shell import USED_UP, OptimizerShell
from stormproof.optimizers.verifiers import Shortlist
from stormproof.optimizers.verifiers.findings import estimated
from stormproof.spec import Design, Floats, StudySpec

_EXHAUSTED = "every design near the answer has been simulated"
# Guesses.
_FAILURES_TO_SCOUT = 5  # before any success, after which other starting points are tried
_SCOUTS_AT_THE_START = 2  # in other realizations, since one of those may be what fails
_SCOUT_SPREAD = 0.1  # of each range, for each further try
_IDLE_BATCHES = 30  # in a row with nothing new to simulate, after which the search ends
_EARLY_STEPS = 10  # are too long to predict well, so the answer shown is the latest simulated centre
_PROGRESS = 1e-6  # the relative gain that counts against a stall
_BETWEEN_CHECKS = 4  # of a target: the simulations, as a multiple of those of one check


@dataclass
class _Course(Stored):
    """How the study is going, apart from the search itself."""

    scouting: bool = False
    """Whether the start failed, and no other point has succeeded yet."""
    scouts: int = 0
    idle_batches: int = 0
    best: Score = field(default=ALL_FAILED)
    improved_at: int = 0
    next_check: int = 0
    finish: Finish | None = None


class GradientOptimizer(OptimizerShell):
    """A stochastic-gradient method that takes a step whenever enough experiments are finished. Our own.

    It belongs to the family of ensemble gradients, such as StoSAG (Fonseca and others 2017).
    """

    def __init__(self, spec: StudySpec, options: GradientOptions, seed: int) -> None:
        super().__init__(Goal(spec), seed)
        self._options, self._region, self._imports = options, Region(spec), Imports(self._goal)
        self._descent = Descent(
            self._goal, self._region, seed, self._region.relaxed(self._region.space.start())
        )
        self._course = _Course()
        self._unasked: deque[Request] = deque()
        """Those of the experiments. The ledger's queue would put every design in each snapshot as text."""
        self._failures = 0
        self._first_success: Design | None = None

    def propose(self, count: int) -> list[Request]:
        requests = self._ledger.take(count)
        self._choose_start()
        while len(requests) < count and not self._reason_to_stop():
            self._course.finish = None
            if not self._unasked and not self._plan():
                break
            room = min(count - len(requests), self._verifier.search_budget - spare_simulations(self._spec))
            wanted = [self._unasked.popleft() for _ in range(int(min(room, len(self._unasked))))]
            self._ledger.enqueue(self._ledger.unasked(wanted))
            requests += self._ledger.take(count)
        if (reason := self._reason_to_stop()) and not self._ledger.busy and not self._ending:
            self._finish(reason)
        return requests + self._ledger.take(count - len(requests))

    def recommend(self) -> Recommendation | None:
        lead = self._shortlist()
        proven = self._verifier.recommend(lead)
        if self._spec.is_random or self._ending or not lead.estimate or not lead.finalists:
            return proven
        if proven and proven.verified and (proven.feasible or not lead.estimate.feasible):
            cost, target = self._goal.value_of(proven.value), self._spec.budget.target
            enough = max(lead.estimate.cost, -math.inf if target is None else self._goal.value_of(target))
            if cost <= enough or self._goal.scenario_count == 1 or proven.design == lead.finalists[0]:
                return proven
        value = self._goal.value_of(lead.estimate.cost)
        return estimated(self._goal, lead.finalists[0], value, lead.estimate.feasible)

    def progress(self) -> Progress:
        state = self._descent.state
        numbers: dict[str, Any] = {
            "phase": "verifying" if self._course.finish else "searching",
            "steps": state.path.steps,
            "step_size": float(np.sqrt(np.mean(state.path.last_step**2))),
            "perturbation": self._options.perturbation or state.scales.size,
            "noise": float(state.scales.noise[0]),
            "series": self._descent.layout.count,
        }
        stalled = self._ledger.spent - self._course.improved_at
        return Progress(self._ledger.queued, stalled, self._ending, numbers)

    def _reason_to_stop(self) -> str | None:
        idle = self._course.idle_batches >= _IDLE_BATCHES
        return self._reason_to_close(1 + spare_simulations(self._spec)) or (_EXHAUSTED if idle else None)

    def _rng(self) -> Generator:
        return np.random.default_rng([self._seed, self._descent.state.batches, self._ledger.spent])

    def _choose_start(self) -> None:
        """Amid the best imported designs; or, if the start fails, at the first design that does not."""
        course, space = self._course, self._region.space
        begun = self._descent.state.batches or self._first_success
        if not begun and (start := self._imports.start(1.0)):
            self._start_at(start.centre)
        elif course.scouting and self._first_success:
            course.scouting = False
            self._start_at(space.points_of([self._first_success])[0])
        elif not course.scouting and not self._first_success and self._failures >= _FAILURES_TO_SCOUT:
            course.scouting, self._descent.state.experiments = True, []
            self._unasked.clear()

    def _start_at(self, point: Floats) -> None:
        self._descent = Descent(self._goal, self._region, self._seed, self._region.relaxed(point))
        self._unasked.clear()

    def _plan(self) -> bool:
        """Takes in what is finished, and adds a batch. False if only pending results can bring a new one."""
        self._take_in(everything=not self._ledger.busy)
        state, rng = self._descent.state, self._rng()
        batch = Batch(self._descent, rng, self._options.perturbation)
        if self._course.scouting or not self._region.design_at(state.model.centre):
            self._course.scouts += 1
            spread = np.clip(_SCOUT_SPREAD * (self._course.scouts - _SCOUTS_AT_THE_START), 0, 0.5)
            point = state.model.centre + spread * rng.standard_normal(self._region.dimension)
            design, count = self._region.design_at(point), len(self._descent.responses.realizations)
            experiments = batch.survey(design, [int(rng.integers(count))]) if design else []
            if design and not self._course.scouting:  # rounding found no valid design at the centre
                state.model.move_to(self._region.space.points_of([design])[0], self._descent.metric)
        else:
            experiments = self._check_of_target(batch) + batch.experiments(self._ledger.budget)
        state.batches += 1
        self._add(experiments)
        if self._unasked or not self._ledger.busy:
            self._course.idle_batches = 0 if self._unasked else self._course.idle_batches + 1
            return True
        return False

    def _add(self, experiments: list[Experiment]) -> None:
        self._descent.state.experiments += experiments
        self._unasked += self._ledger.unasked(request for own in experiments for request in own.requests)

    def _take_in(self, everything: bool) -> None:
        """A step for each batch's worth of finished experiments, in the order in which they were planned."""
        state, ledger, wanted = self._descent.state, self._ledger, batch_size(self._descent)[0]
        findings: list[Finding] = []
        taken: set[int] = set()
        for experiment in state.experiments:
            outcomes = [ledger.of(design).get(case) for design, case, _ in experiment.requests]
            if all(outcomes) or (everything and any(outcomes)):
                findings.append((experiment, self._descent.responses.of(outcomes)))
            if sum(own.has_slopes for own, _ in findings) >= wanted:
                self._descent.learn(findings)
                taken.update(id(own) for own, _ in findings)
                findings = []
        if everything and findings:
            self._descent.learn(findings)
        state.experiments = [] if everything else [own for own in state.experiments if id(own) not in taken]
        if taken:
            self._note_progress()

    def _note_progress(self) -> None:
        course, score = self._course, self._descent.predict(self._descent.answer)
        if score._replace(cost=score.cost + _PROGRESS * abs(score.cost)) < course.best:
            course.best, course.improved_at = score, self._ledger.spent

    def _check_of_target(self, batch: Batch) -> list[Experiment]:
        """Only a verified design ends a study at its target. Under chance, the planner sees to that."""
        target, spent, scenarios = self._spec.budget.target, self._ledger.spent, self._goal.scenario_count
        if target is None or self._spec.is_random or spent < self._course.next_check:
            return []
        lead = self._shortlist()
        if not (
            lead.finalists and lead.estimate and lead.estimate <= Score(cost=self._goal.value_of(target))
        ):
            return []
        self._course.next_check = spent + _BETWEEN_CHECKS * scenarios
        return batch.survey(lead.finalists[0], list(range(scenarios)), "verify")

    def _finish(self, reason: str) -> None:
        descent, course = self._descent, self._course
        self._unasked.clear()
        self._take_in(everything=True)
        if not course.finish:
            course.finish = Finish()
            course.finish.begin(descent, self._spec, self._ledger)
        wave = course.finish.next_wave(descent, self._spec, self._ledger)
        if wave and course.finish.design:
            descent.state.experiments = Batch(descent, self._rng()).survey(
                course.finish.design, wave, "verify"
            )
            self._ledger.enqueue([request for own in descent.state.experiments for request in own.requests])
        else:
            self._close(reason, [] if reason == USED_UP else None)

    def _note(self, outcome: Outcome, replaced: Outcome | None) -> None:
        if outcome.request.purpose == "imported":
            self._imports.add(outcome)
        elif not self._first_success:
            failed = bool(np.isnan(self._descent.responses.of([outcome])).any())
            self._failures, self._first_success = (
                self._failures + failed,
                None if failed else outcome.request.design,
            )

    def _shortlist(self) -> Shortlist:
        descent, finish = self._descent, self._course.finish
        path = descent.state.path
        shown = descent.answer if path.steps > _EARLY_STEPS else path.working
        design = finish.design if finish else self._region.design_at(shown)
        known = design and len(descent.state.model.known)
        estimate = descent.predict(self._region.space.points_of([design])[0]) if design and known else None
        reliable = path.steps > _EARLY_STEPS or not finish
        return Shortlist(descent.state.batches, [design] if design else [], estimate, predicted=reliable)

    def _search_state(self) -> State:
        return {"search": self._descent.state.snapshot(), "course": self._course.snapshot()}

    def _restore_search(self, state: State) -> None:
        self._descent = Descent(self._goal, self._region, self._seed, SearchState.restored(state["search"]))
        self._course = _Course.restored(state["course"])
        experiments, self._descent.state.experiments = self._descent.state.experiments, []
        self._add(experiments)
