"""The optimizer of the evolution strategies: it runs one or several searches within the study's budget."""

from copy import deepcopy

import numpy as np

from stormproof.optimizers.archive.warm_start import Imports, Start
from stormproof.optimizers.engines import Engine
from stormproof.optimizers.evaluators import Evaluator
from stormproof.optimizers.evolution.parallel_search import ParallelSearch
from stormproof.optimizers.evolution.search import Search
from stormproof.optimizers.interface import Case, Outcome, Progress, Request, State
from stormproof.optimizers.options import SearchOptions
from stormproof.optimizers.risk.goal import ALL_FAILED
from stormproof.optimizers.shell import STOPPED, USED_UP, OptimizerShell
from stormproof.optimizers.verifiers import Shortlist
from stormproof.spec import Design, Space

_MAX_SEARCHES = 256  # a guess that bounds the snapshot and the time of planning
# A further search opens only if the budget leaves this many generations to every search. A guess at what a
# run needs to be of any use.
_GENERATIONS_PER_SEARCH = 40
_STREAM = 3  # of the further searches' random numbers, apart from those of the first search and the verifier


class GenerationalOptimizer(OptimizerShell):
    """An evolution strategy with restarts, made of an engine and an evaluator. Our own design.

    The engine samples each population and updates from its ranking. The evaluator chooses the simulations
    that rank it.

    A lone search goes on only when nothing is pending. Its requests therefore depend on the seed and the
    outcomes alone, never on their order or on demand. With `parallel_restarts`, each of several searches goes
    on as soon as its own batch is in, and the later ones only while workers would otherwise stand idle.

    When the next batch would eat into the verifier's reserve, it is held back and the study closes. More
    budget lets the same step go on.
    """

    _search_type: type[Search] = Search
    """Of the first search. The further ones are always plain."""

    def __init__(self, engine: Engine, evaluator: Evaluator, options: SearchOptions, seed: int) -> None:
        super().__init__(evaluator.goal, seed)
        self._options, self._space, self._imports = options, Space(self._spec), Imports(self._goal)
        self._prototypes = self._copied((engine, evaluator))
        """Never run, so that each further search can begin with a fresh copy."""
        self._search = self._first_search(engine, evaluator)
        self._search.begin(Start(self._space.start(), options.step_size))
        self._parallel = [ParallelSearch(self._search, self._ledger, 0)]
        self._unanswered: set[tuple[Design, Case]] = set()
        """What is queued or pending, so that two searches that meet on a design share its simulation."""

    @property
    def centre(self) -> Design:
        """The design at the mean of the first search's distribution."""
        return self._search.centre

    def propose(self, count: int) -> list[Request]:
        if not self._ending and self._options.parallel_restarts:
            self._meet_demand(count)
        if not self._ending and not self._ledger.busy:
            self._plan()
        return self._ledger.take(count)

    def _note(self, outcome: Outcome, replaced: Outcome | None) -> None:
        if self._unanswered:
            self._unanswered.discard(outcome.request[:2])
        if outcome.request.purpose == "imported":
            self._imports.add(outcome)

    def progress(self) -> Progress:
        numbers = self._search.numbers()
        stalled = min(each.search.state.stalled for each in self._active)
        if self._options.parallel_restarts:
            # Nothing counts as ready, or queueing ahead would pass for demand and open further searches.
            return Progress(0, stalled, self._ending, numbers | {"searches": len(self._active)})
        return Progress(self._ledger.queued, stalled, self._ending, numbers)

    def _search_state(self) -> State:
        return {"searches": [each.search.snapshot() for each in self._parallel]}

    def _restore_search(self, state: State) -> None:
        # Parallel searches queue their batches again, each as workers are free for it.
        if self._options.parallel_restarts:
            self._ledger.clear_queue()
        self._unanswered = set(self._ledger.awaited)
        for _ in state["searches"][1:]:
            self._open_search()
        for each, own in zip(self._parallel, state["searches"], strict=True):
            each.restore(own)

    def _first_search(self, engine: Engine, evaluator: Evaluator) -> Search:
        return self._search_type(engine, evaluator, self._options, self._seed, self._verifier, self._imports)

    def _copied(self, parts: tuple[Engine, Evaluator]) -> tuple[Engine, Evaluator]:
        return deepcopy(parts, {id(shared): shared for shared in (self._goal, self._goal.spec)})

    @property
    def _active(self) -> list[ParallelSearch]:
        return self._parallel[:1] if self._search.works_alone else self._parallel

    def _plan(self) -> None:
        """With nothing pending: queues the next batch, or closes."""
        self._unanswered.clear()
        held_back: list[Design] = []
        for each in self._parallel:
            if each in self._active:
                held_back += [request.design for request in self._queue_batch(each)]
            if self._ledger.busy:
                return
        if not held_back:
            self._close(self._search.state.end, spares=None)
        elif self._concluding:
            self._close(STOPPED, spares=None)
        else:
            ranked = [design for each in self._active for design in each.search.state.ranked]
            self._close(USED_UP, ranked + list(dict.fromkeys(held_back)))
        self._unanswered.update(request[:2] for request in self._ledger.queue)

    def _meet_demand(self, demand: int) -> None:
        """Keeps the first search going, and as many others as it takes to queue `demand` requests."""
        first = self._parallel[0]
        held_back = not first.waiting and self._queue_batch(first)
        for number in range(1, _MAX_SEARCHES):
            if held_back or self._concluding or self._search.works_alone or self._ledger.queued >= demand:
                return
            if number == len(self._parallel):
                needed = (number + 1) * _GENERATIONS_PER_SEARCH * len(first.batch)
                if self._search.state.end or self._verifier.search_budget < needed:
                    return
                self._open_search()
            if not self._parallel[number].waiting:
                self._queue_batch(self._parallel[number])

    def _open_search(self) -> None:
        number = len(self._parallel)
        rng = np.random.default_rng([self._seed, _STREAM, number])
        engine, evaluator = self._copied(self._prototypes)
        seed = int(rng.integers(2**53))
        # The imports are left to the first search, or all would start in one place.
        search = Search(engine, evaluator, self._options, seed, self._verifier, Imports(self._goal))
        search.begin(Start(rng.random(self._space.dimension), self._options.step_size))
        self._parallel.append(ParallelSearch(search, self._ledger, number))
        for each in self._parallel:
            each.search.searches = len(self._parallel)

    def _queue_batch(self, search: ParallelSearch) -> list[Request]:
        """Queues the search's next batch, or returns it if it has to be held back."""
        missing = search.advance()
        new = [request for request in missing if request[:2] not in self._unanswered]
        if self._concluding or (new and len(new) > self._verifier.search_budget):
            return missing
        self._ledger.enqueue(new)
        self._unanswered.update(request[:2] for request in new)
        search.awaited = missing
        return []

    def _shortlist(self) -> Shortlist:
        """That of the most promising search, followed by the first finalist of each other one."""
        shortlists = [each.search.shortlist for each in self._active]
        best, *others = sorted(shortlists, key=lambda own: own.estimate or ALL_FAILED)
        runners_up = [design for own in others for design in own.finalists[:1]]
        return Shortlist(sum(own.step for own in shortlists), best.finalists + runners_up, best.estimate)
