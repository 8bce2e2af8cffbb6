"""The base class of the optimizers: the budget, the verifier, the end of a study and the outer snapshot."""

from abc import abstractmethod
from collections.abc import Iterable

from stormproof.optimizers.core.ledger import Ledger
from stormproof.optimizers.interface import Optimizer, Outcome, Recommendation, Request, State
from stormproof.optimizers.risk.goal import Goal
from stormproof.optimizers.verifiers import Shortlist, Verifier
from stormproof.optimizers.verifiers.exact import ExactVerifier
from stormproof.optimizers.verifiers.sampled import SampledVerifier
from stormproof.spec import Design

STOPPED = "the search was stopped"
USED_UP = "the budget of simulations is used up"


class OptimizerShell(Optimizer):
    """Does the bookkeeping that every method needs around its search. Our own design.

    A method supplies `propose`, `progress` and the abstract methods below, and may override `_new_verifier`.
    Its `propose` queues requests in the ledger and takes them from there. Once `_reason_to_close` gives a
    reason and the ledger is no longer busy, it calls `_close` instead, until `_ending` is set.
    """

    def __init__(self, goal: Goal, seed: int) -> None:
        self._goal, self._spec, self._seed = goal, goal.spec, seed
        self._ledger = Ledger(goal.spec.budget.simulations)
        self._verifier = self._new_verifier()
        self._concluding = False
        self._ending: str | None = None

    @abstractmethod
    def _note(self, outcome: Outcome, replaced: Outcome | None) -> None:
        """Takes an outcome that was offered to the ledger, which held `replaced` for that design and case.

        The ledger declines an import of what is already known or pending: see `Ledger.holds`.
        """

    @abstractmethod
    def _shortlist(self) -> Shortlist:
        """The designs that the search would have verified if it ended now."""

    @abstractmethod
    def _search_state(self) -> State:
        """The method's part of a snapshot. The keys "verifier", "ledger" and "budget" are taken."""

    @abstractmethod
    def _restore_search(self, state: State) -> None:
        """Called once the outcomes are observed and the ledger is restored, but before the verifier is."""

    def observe(self, outcomes: Iterable[Outcome]) -> None:
        for outcome in outcomes:
            replaced = self._ledger.of(outcome.request.design).get(outcome.request.case)
            self._ledger.record(outcome)
            if outcome.request.purpose != "imported" or self._ledger.holds(outcome):
                self._verifier.observe(outcome)
            self._note(outcome, replaced)

    def conclude(self) -> None:
        self._concluding = True
        self._ledger.clear_queue()

    def recommend(self) -> Recommendation | None:
        return self._verifier.recommend(self._shortlist())

    def snapshot(self) -> State:
        shared = {"verifier": self._verifier.snapshot(), "ledger": self._ledger.snapshot()}
        return {**self._search_state(), **shared, "budget": self._spec.budget.simulations}

    def restore(self, state: State, outcomes: Iterable[Outcome], pending: Iterable[Request]) -> None:
        self.observe(outcomes)
        self._ledger.restore(state["ledger"], pending, state["budget"])
        self._restore_search(state)
        self._verifier.restore(state["verifier"])

    def _new_verifier(self) -> Verifier:
        """Called by `__init__`, when only the goal, the seed and the ledger are set."""
        if self._spec.is_random:
            return SampledVerifier(self._goal, self._ledger, self._seed)
        return ExactVerifier(self._goal, self._ledger)

    def _reason_to_close(self, needed: int = 1) -> str | None:
        """None while the search may go on with a step of `needed` simulations."""
        return STOPPED if self._concluding else USED_UP if self._verifier.search_budget < needed else None

    def _close(self, reason: str | None, spares: list[Design] | None) -> None:
        """Queues the verifier's next requests, or ends for `reason`. See `Verifier.closing` for `spares`."""
        if requests := self._verifier.closing(self._shortlist(), spares):
            self._ledger.enqueue(requests)
        else:
            self._ending = reason
