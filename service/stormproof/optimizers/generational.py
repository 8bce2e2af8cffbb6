"""An optimizer made of an engine, an evaluator and a restart policy.

The search is a series of steps: a generation, or a check of its best designs. A step is a generator that
yields batches of requests, and it goes on only when nothing is pending. Its course therefore depends on the
seed and the outcomes alone, never on their order or on demand. State changes only as a step ends, so a
restore just runs the present step again, and the ledger answers what it asks.

When the next batch would eat into the verifier's reserve, the step waits and the study closes. More budget
lets the same step go on.
"""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from stormproof.optimizers.engines import Engine
from stormproof.optimizers.evaluators import Candidates, Evaluator, Ranking, Simulating
from stormproof.optimizers.goal import Score
from stormproof.optimizers.interface import Optimizer, Outcome, Progress, Recommendation, Request, State
from stormproof.optimizers.ledger import Ledger
from stormproof.optimizers.options import SearchOptions
from stormproof.optimizers.runs import Run
from stormproof.optimizers.verifiers import Lead, Verifier
from stormproof.optimizers.verifiers.exact import ExactVerifier
from stormproof.optimizers.verifiers.sampled import SampledVerifier
from stormproof.spec import Design, Floats, Space, limits

_SETTLED = 0.05  # of the first step size: the run has picked its basin
_FRUITLESS_RUNS = 5
_TRAIL = 4


def default_population(dimension: int) -> int:
    return 4 + int(3 * math.log(dimension))


@dataclass
class _Course:
    """What the search remembers between steps, besides its present run."""

    step: int = 0
    generation: int = 0
    spent: int = 0
    restarts: int = 0
    fruitless_runs: int = 0
    checked_at: int = 0
    improved_at: int = 0
    stalled: int = 0
    record: Score | None = None
    run_over: bool = False
    end: str | None = None
    checks: list[Design] = field(default_factory=list)
    finalists: list[Design] = field(default_factory=list)
    ranked: list[Design] = field(default_factory=list)
    trail: list[Design] = field(default_factory=list)

    @classmethod
    def restored(cls, state: State) -> "_Course":
        designs = {key: list(map(tuple, state[key])) for key in ("checks", "finalists", "ranked", "trail")}
        return cls(**{**state, **designs, "record": state["record"] and Score(*state["record"])})


class GenerationalOptimizer(Optimizer):
    def __init__(self, engine: Engine, evaluator: Evaluator, options: SearchOptions, seed: int) -> None:
        self._engine, self._evaluator, self._options, self._seed = engine, evaluator, options, seed
        self._goal, self._spec = evaluator.goal, evaluator.goal.spec
        self._space = Space(self._spec)
        self._ledger = Ledger(self._spec.budget.simulations)
        self._verifier: Verifier = (
            SampledVerifier(self._goal, self._ledger, seed)
            if self._spec.is_random
            else ExactVerifier(self._goal, self._ledger)
        )
        self._run = Run(options.population or default_population(self._space.dimension))
        engine.start(self._space.start(), options.step_size, self._run.size, seed)
        self._course = _Course(finalists=self._valid(self._space.start()))
        self._step: Simulating[None] | None = None
        self._batch: list[Request] = []
        self._concluding = False
        self._ending: str | None = None

    @property
    def centre(self) -> Design:
        """The design at the mean of the search distribution."""
        return self._space.designs_at(self._engine.centre)[0]

    def propose(self, count: int) -> list[Request]:
        while not self._ledger.busy and not self._ending:
            self._plan()
        return self._ledger.take(count)

    def observe(self, outcomes: Iterable[Outcome]) -> None:
        for outcome in outcomes:
            self._ledger.record(outcome)
            self._verifier.observe(outcome)

    def conclude(self) -> None:
        self._concluding = True
        self._ledger.clear_queue()

    def recommend(self) -> Recommendation | None:
        return self._verifier.recommend(self._lead())

    def progress(self) -> Progress:
        numbers = {
            "generation": self._course.generation,
            "restarts": self._course.restarts,
            "population": self._run.size,
            "step_size": float(self._engine.population.spread.max()),
            "centre": self._space.named(self.centre),
        }
        return Progress(
            self._ledger.queued, self._course.stalled, self._ending, numbers | self._evaluator.numbers()
        )

    def snapshot(self) -> State:
        return {
            "course": dict(vars(self._course)),
            "run": self._run.snapshot(),
            "engine": self._engine.snapshot(),
            "evaluator": self._evaluator.snapshot(),
            "verifier": self._verifier.snapshot(),
            "ledger": self._ledger.snapshot(),
            "budget": self._spec.budget.simulations,
        }

    def restore(self, state: State, outcomes: Iterable[Outcome], pending: Iterable[Request]) -> None:
        self.observe(outcomes)
        self._ledger.restore(state["ledger"], pending)
        if self._ledger.budget < (state["budget"] or math.inf):
            self._ledger.clear_queue()
        self._course, self._run = _Course.restored(state["course"]), Run.restored(state["run"])
        self._engine.restore(state["engine"])
        self._evaluator.restore(state["evaluator"], self._ledger.outcomes())
        self._verifier.restore(state["verifier"])

    def _plan(self) -> None:
        """With nothing pending: feed the step its outcomes, queue its batch, or close."""
        if self._course.end:
            self._close(self._course.end, spares=None)
        elif self._step is None:
            self._step = self._check() if self._course.checks or self._course.run_over else self._generation()
            self._resume(self._step, None)
        elif not (missing := self._ledger.missing(self._batch)):
            self._resume(self._step, [self._ledger.of(design)[case] for design, case, _ in self._batch])
        elif self._concluding:
            self._close("the search was stopped", spares=None)
        elif len(missing) + self._verifier.reserve <= self._ledger.remaining:
            self._ledger.enqueue(missing)
        else:
            spares = self._course.ranked + list(dict.fromkeys(request.design for request in missing))
            self._close("the budget of simulations is used up", spares)

    def _resume(self, step: Simulating[None], outcomes: list[Outcome] | None) -> None:
        try:
            self._batch = next(step) if outcomes is None else step.send(outcomes)
        except StopIteration:
            self._step = None
            self._course.step += 1
            self._course.spent = self._ledger.spent

    def _close(self, reason: str, spares: list[Design] | None) -> None:
        if requests := self._verifier.closing(self._lead(), spares):
            self._ledger.enqueue(requests)
        else:
            self._ending = reason

    def _lead(self) -> Lead:
        return Lead(self._course.step, self._course.finalists, self._run.estimate)

    def _rng(self) -> np.random.Generator:
        return np.random.default_rng([self._seed, 0, self._course.step + 1])

    def _valid(self, points: Floats) -> list[Design]:
        return [design for design in self._space.designs_at(points) if not self._space.invalidity(design)]

    def _generation(self) -> Simulating[None]:
        population = self._engine.population
        designs = self._space.designs_at(population.points)
        scores = [Score(invalidity=self._space.invalidity(design)) for design in designs]
        valid = [index for index, score in enumerate(scores) if not score.invalidity]
        ranking = Ranking([], [])
        if valid:
            candidates = Candidates(
                [designs[i] for i in valid], population.distances[valid], population.spread
            )
            ranking = yield from self._evaluator.rank(candidates, self._rng())
        for index, score in zip(valid, ranking.scores, strict=True):
            scores[index] = score
        order = [valid[place] for place in ranking.order]
        self._engine.advance(order + Ranking.by_score(scores).order[len(valid) :])

        course = self._course
        course.generation += 1
        course.ranked = [designs[index] for index in order if scores[index].usable]
        self._run.record(scores, self._engine.centre, self._ledger.spent - course.spent, self._patience)
        self._pick_finalists(scores)
        if self._evaluator.exact or self._spec.is_random:
            self._note_progress()
        course.run_over = self._run_is_over()
        if course.run_over or self._check_is_due():
            course.checks = course.finalists[:1] if course.ranked else []

    def _pick_finalists(self, scores: list[Score]) -> None:
        """The mean is the best guess on a smooth slope, but beside a limit or a cliff it may lie past it."""
        course = self._course
        centre, leader = self._valid(self._engine.centre), course.ranked[:1]
        near_a_limit = not all(score.feasible or score.invalidity for score in scores)
        if not self._spec.is_random:
            finalists = leader + centre if near_a_limit else centre + leader
        else:
            finalists = self._centres()
            if near_a_limit or self._spec.constraints or self._goal.needs_probes or not finalists:
                finalists += leader + course.trail
            if self._spec.constraints and self._run.generations % 3 == 0:
                course.trail = (centre + course.trail)[:_TRAIL]
        course.finalists = list(dict.fromkeys(finalists)) or course.finalists

    def _centres(self) -> list[Design]:
        """Chance makes the mean wander about the optimum, and its average lies nearer, unless it lags."""
        centre, average = self._engine.centre, self._run.average
        if average is None:
            return self._valid(centre)
        lag = math.sqrt(np.mean(((average - centre) / self._engine.population.spread) ** 2))
        return self._valid(np.array([average] if lag < 2 else [centre, average] if lag < 1000 else [centre]))

    def _note_progress(self) -> None:
        course, best = self._course, self._verifier.best
        score = self._run.estimate if self._spec.is_random else best and best[0]
        if score and (course.record is None or score < course.record):
            course.record, course.improved_at = score, self._ledger.spent
        course.stalled = self._ledger.spent - course.improved_at

    @property
    def _patience(self) -> int:
        return 100 + 30 * self._space.dimension // self._run.size

    def _run_is_over(self) -> bool:
        continuous = self._engine.population.spread[self._space.steps == 0]
        width = continuous.max() / self._options.step_size if len(continuous) else math.inf
        if width < self._options.convergence or self._engine.degenerate:
            return True
        if not self._spec.is_random:
            return self._run.is_stuck(self._patience)
        # Under noise a run never quite converges. If runs are cheap, try several basins before refining one.
        cheap = self._run.spent < min(self._ledger.budget, 1e5) / 8
        exploring = self._options.restarts != "none" and not self._run.final
        settled = width < _SETTLED or self._run.is_stuck(self._patience)
        return self._run.is_stuck(10**9) or (exploring and settled and (cheap or self._course.restarts > 0))

    def _check_is_due(self) -> bool:
        budget, cost = self._spec.budget, self._goal.scenario_count
        if self._evaluator.exact or self._spec.is_random:
            return False
        interval = cost * (1 / budget.verification - 1) if budget.verification else math.inf
        interval = min(interval, max((budget.stall or math.inf) / 3, cost))
        return self._ledger.spent - self._course.checked_at >= interval

    def _check(self) -> Simulating[None]:
        course = self._course
        yield [request for design in course.checks for request in self._verifier.check(design)]
        self._verifier.checked(course.checks, self._lead())
        course.checks, course.checked_at = [], self._ledger.spent
        if not self._spec.is_random:
            self._note_progress()
        if course.run_over:
            self._restart()

    def _restart(self) -> None:
        course, options, spent = self._course, self._options, self._ledger.spent
        course.run_over = False
        course.fruitless_runs = 0 if self._run.spent else course.fruitless_runs + 1
        if options.restarts == "none":
            course.end = "the search converged"
        elif course.fruitless_runs:
            self._sweep()
        if course.end:
            return

        rng, size = self._rng(), self._run.size
        most = min(limits.POPULATION, limits.GENERATION // self._goal.scenario_count)
        if options.restarts == "double" and 2 * size <= most and not course.fruitless_runs:
            size *= 2
        centre, step_size = rng.random(self._space.dimension), options.step_size
        best = self._verifier.best
        final = self._spec.is_random and not self._run.final and spent > self._ledger.budget / 2
        if final and best and best[0].usable:
            centre, step_size = self._space.points_of([best[1]])[0], _SETTLED * step_size
        self._engine.start(centre, step_size, size, int(rng.integers(2**53)))
        self._evaluator.restart()
        self._run = Run(size, final)
        course.restarts += 1
        course.trail = []

    def _sweep(self) -> None:
        """A whole run found nothing new to simulate. Take what is left in turn, or end."""
        course, everything = self._course, self._space.all_designs()
        if everything is not None and isinstance(self._verifier, ExactVerifier):
            could_win = self._verifier.could_win
            tried = list(itertools.islice(everything, 100_000))
            left = (design for design in tried if not self._space.invalidity(design) and could_win(design))
            course.checks = list(itertools.islice(left, 4 * self._run.size))
            if not course.checks and next(everything, None) is None:
                course.end = "every design that could be the best was simulated"
        if not course.checks and not course.end and course.fruitless_runs >= _FRUITLESS_RUNS:
            course.end = "the search finds no new valid design to simulate"
