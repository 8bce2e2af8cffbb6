"""The computation of a planning round, between its read and its commit. It does no I/O."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from stormproof.optimizers import catalogue
from stormproof.optimizers.core import snapshots
from stormproof.optimizers.interface import Optimizer, Outcome, Progress, Recommendation, Request
from stormproof.optimizers.shell import OptimizerShell
from stormproof.spec import StudySpec
from stormproof.storage.result_pages import ResultPage
from stormproof.storage.tables import Study
from stormproof.studies.core import states, verdicts
from stormproof.studies.core.history import HistoryRecorder
from stormproof.studies.core.retries import Retries
from stormproof.studies.core.translation import Translator
from stormproof.studies.planning import stopping
from stormproof.studies.planning.stopping import FailureMonitor, Stop

# The most jobs queued in one round beyond what workers ask for. The queue is refilled below half of it. The
# size is a guess: about a second of a server's peak rate in docs/benchmarks/service.md.
_QUEUE_AHEAD = 2_000
# The least time between writes of the history while a search runs. A guess: only the dashboard reads it.
_HISTORY_SAVE_SECONDS = 1.0


@dataclass
class RoundInput:
    """What the planner read from the database for one round."""

    study: Study
    spec: StudySpec
    now: float
    seconds: float
    """How long the study has run."""
    demand: int
    """The jobs that workers asked for and did not get."""
    results: Iterable[ResultPage]
    """The results that the runner has not seen. They can be read once, and never need to fit in memory."""


@dataclass
class StoredState:
    """What a new runner needs besides the results: the snapshot, the undecided jobs and the history."""

    snapshot: bytes | None
    pending: list[Any]
    history: dict[str, Any] | None


@dataclass
class Plan:
    """What the planner should write at the end of a round. A snapshot or history of None is unchanged."""

    jobs: list[dict[str, Any]]
    snapshot: bytes | None
    starved: bool
    """Whether the optimizer can propose no more until further results come."""
    stop: Stop | None
    published_state: dict[str, Any]
    """New values for the columns of `PublishedState`."""
    history: dict[str, Any] | None


class OptimizerRunner:
    """Holds one study's optimizer in memory between planning rounds.

    When `Study.version` no longer matches `key`, the planner builds a new runner from the snapshot and the
    results.
    """

    def __init__(self, round_input: RoundInput, stored: StoredState) -> None:
        study = round_input.study
        self.key = study.id, study.version
        self.position = 0
        """The sequence number of the last result that the optimizer has seen."""
        self.needs_another_round = False
        """Whether requests remain to be queued or history to be saved, even if nothing else happens."""
        self._stored: StoredState | None = stored
        self._translator = Translator(round_input.spec, study.seed)
        self._failures = FailureMonitor(round_input.spec)
        self._history_recorder = HistoryRecorder(round_input.spec, stored.history)
        self._history_saved_at = 0.0
        self._published: Recommendation | None = None
        self._brief: dict[str, Any] = {}
        self._optimizer = _new_optimizer(round_input)

    def step(self, round_input: RoundInput) -> Plan:
        """Passes new results to the optimizer, takes its proposals and applies the stopping rules."""
        study = round_input.study
        has_news = self._catch_up(round_input)
        searching = study.state == "running"
        stop = self._failures.verdict() if searching and not study.stopping else None
        requests, starved = self._propose(round_input, has_news) if searching and not stop else ([], False)
        progress, best = self._optimizer.progress(), self._optimizer.recommend()
        published_state: dict[str, Any] = {"progress": progress.numbers}
        if best is None or best != self._published:
            self._published, published = best, self._translator.published(best)
            self._brief = verdicts.brief_of(published) if published else {}
            published_state |= {"recommendation": published, "brief": self._brief or None}
        if best:  # the stopping rules believe no more than the user is told
            best = replace(best, **{key: self._brief[key] for key in ("verified", "feasible", "promising")})
        if searching and not stop:
            stop = self._stop(round_input, progress, best)
        self._history_recorder.note_progress(
            round_input.seconds,
            progress,
            best,
            self._translator.distinct_designs,
            self._brief.get("verdict", "undecided"),
        )
        save = stop or not searching or round_input.now >= self._history_saved_at + _HISTORY_SAVE_SECONDS
        self._history_saved_at = round_input.now if save else self._history_saved_at
        self.needs_another_round = bool(progress.ready) or not save
        return Plan(
            jobs=[self._translator.job_row(request) for request in requests],
            # Observing alone needs no snapshot: a restore is given every result anyway.
            snapshot=snapshots.dump(self._optimizer.snapshot()) if requests else None,
            starved=starved,
            stop=stop,
            published_state=published_state,
            history=self._history_recorder.document() if save else None,
        )

    def _catch_up(self, round_input: RoundInput) -> bool:
        """Returns whether there were any new results."""
        study, outcomes = round_input.study, self._outcomes(round_input)
        if self._stored:
            self._restore(study, self._stored, outcomes if _reads_once(self._optimizer) else list(outcomes))
            self._stored = None
        else:
            self._optimizer.observe(list(outcomes))
        before, self.position = self.position, study.told
        return before < self.position

    def _outcomes(self, round_input: RoundInput) -> Iterator[Outcome]:
        """Yields the new outcomes, and notes each in the history and for the stopping rules."""
        note_result, resumed_at = self._history_recorder.note_result, round_input.study.resumed_at
        for page in round_input.results:
            for sequence, outcome, error, imported in self._translator.results(page):
                if not imported:
                    note_result(sequence, outcome.job or 0, outcome.request.case.scenario, error)
                    if sequence > resumed_at:
                        self._failures.note(outcome, error)
                yield outcome

    def _restore(self, study: Study, stored: StoredState, outcomes: Iterable[Outcome]) -> None:
        optimizer = self._optimizer
        pending = list(map(self._translator.request, stored.pending))
        if stored.snapshot or pending:
            state = snapshots.load(stored.snapshot) if stored.snapshot else optimizer.snapshot()
            optimizer.restore(state, outcomes, pending)
        else:
            optimizer.observe(outcomes)
        if study.stopping:
            optimizer.conclude()

    def _propose(self, round_input: RoundInput, has_news: bool) -> tuple[list[Request], bool]:
        """Returns new requests, and whether the optimizer had fewer than were wanted.

        They cover the present demand, and the `ready` requests, which no further result could change.
        """
        study = round_input.study
        wanted = states.unmet_demand(study, round_input.demand)
        requests = self._optimizer.propose(wanted)
        ready = self._optimizer.progress().ready
        if ready and study.queued + len(requests) < _QUEUE_AHEAD // 2:
            ahead = min(ready + 1, _QUEUE_AHEAD)  # one more than is ready shows whether it can go further
            requests += self._optimizer.propose(ahead)
            wanted += ahead
        still_starved = study.starved and not (requests or ready or has_news)
        return requests, len(requests) < wanted or still_starved

    def _stop(self, round_input: RoundInput, progress: Progress, best: Recommendation | None) -> Stop | None:
        study = round_input.study
        stop = stopping.by_budget(study, round_input.spec, round_input.seconds, progress, best)
        if stop and stop.action == "conclude" and (study.stopping or progress.ending):
            stop = None
        if progress.ending and not (stop or study.queued or study.running):
            missed = study.stopping == stopping.CHECKING_TARGET and round_input.spec.budget.verification > 0
            stop = Stop("go on" if missed else "finished", study.stopping or progress.ending)
        if stop and stop.action == "finished" and study.failed and not study.completed:
            return self._failures.all_failed()
        return stop


def _reads_once(optimizer: Optimizer) -> bool:
    """Whether it can be restored while the results are still being read. A plug-in may expect a list."""
    kind = type(optimizer)
    return kind.restore is OptimizerShell.restore and kind.observe is OptimizerShell.observe


def _new_optimizer(round_input: RoundInput) -> Optimizer:
    study, spec = round_input.study, round_input.spec
    if spec.budget.simulations:
        left = spec.budget.simulations - study.inherited_budget - Retries.of(study).withheld
        spec = spec.model_copy(update={"budget": spec.budget.model_copy(update={"simulations": left})})
    # Another seed after a retraction, or fresh samples would repeat those that were drawn before it.
    return catalogue.build(spec, study.algorithm, study.seed + study.retractions)
