"""The record of what was asked for and what came back. It guards the budget and rules out repeats."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Set

import numpy as np

from stormproof.optimizers.interface import Case, Outcome, Request, State
from stormproof.spec import Design


class Ledger:
    """Follows each request from *queued* (planned) through *pending* (proposed) to its outcome.

    A request takes budget from the moment it is queued. An imported outcome takes none. A design has at most
    one outcome in each case.
    """

    def __init__(self, budget: int | None) -> None:
        self.budget = math.inf if budget is None else budget
        self._outcomes: dict[Design, dict[Case, Outcome]] = {}
        self._answered = 0
        self._pending: set[tuple[Design, Case]] = set()
        self.queue: deque[Request] = deque()

    @property
    def queued(self) -> int:
        return len(self.queue)

    @property
    def awaited(self) -> Set[tuple[Design, Case]]:
        """What was proposed and has no outcome yet."""
        return self._pending

    @property
    def busy(self) -> bool:
        return bool(self.queue or self._pending)

    @property
    def spent(self) -> int:
        return self._answered + len(self._pending) + len(self.queue)

    @property
    def remaining(self) -> float:
        return self.budget - self.spent

    def of(self, design: Design) -> Mapping[Case, Outcome]:
        return self._outcomes.get(design, {})

    def holds(self, outcome: Outcome) -> bool:
        """False if `record` declined the outcome, or a later one replaced it."""
        return self.of(outcome.request.design).get(outcome.request.case) is outcome

    def outcomes(self) -> Iterator[Outcome]:
        return (outcome for cases in self._outcomes.values() for outcome in cases.values())

    def missing(self, requests: Iterable[Request]) -> list[Request]:
        """The distinct requests that have no outcome."""
        unanswered = {(r.design, r.case): r for r in requests if r.case not in self.of(r.design)}
        return list(unanswered.values())

    def unasked(self, requests: Iterable[Request]) -> list[Request]:
        """The distinct requests that neither have an outcome nor await one."""
        return [request for request in self.missing(requests) if request[:2] not in self._pending]

    def enqueue(self, requests: list[Request]) -> None:
        self.queue.extend(requests)

    def clear_queue(self) -> None:
        self.queue.clear()

    def take(self, count: int) -> list[Request]:
        """Moves up to `count` requests from the queue to the pending ones, and returns them."""
        taken = [self.queue.popleft() for _ in range(min(count, len(self.queue)))]
        self._pending.update((request.design, request.case) for request in taken)
        return taken

    def record(self, outcome: Outcome) -> None:
        """Replaces any earlier outcome, except that an import yields to a simulation of this study."""
        design, case, purpose = outcome.request
        cases = self._outcomes.setdefault(design, {})
        paid = case in cases and cases[case].request.purpose != "imported"
        if purpose == "imported" and (paid or (design, case) in self._pending):
            return
        self._answered += purpose != "imported" and not paid
        cases[case] = outcome
        if self._pending:  # never in a restore, which would hash each of a million designs once more
            self._pending.discard((design, case))

    def snapshot(self) -> State:
        """The queue alone: the study stores the outcomes and the pending requests."""
        # A queue holds few designs and cases in many pairs.
        designs: dict[Design, int] = {}
        cases: dict[Case, int] = {}
        rows = [
            (
                designs.setdefault(design, len(designs)),
                cases.setdefault(case, len(cases)),
                purpose == "verify",
            )
            for design, case, purpose in self.queue
        ]
        return {"designs": list(designs), "cases": list(cases), "queue": np.array(rows, dtype=np.int32)}

    def restore(self, state: State, pending: Iterable[Request], former_budget: int | None = 0) -> None:
        """Call it once the outcomes are recorded. It drops a queue that was planned for a larger budget."""
        self._pending = {(request.design, request.case) for request in pending}
        designs = [tuple(design) for design in state["designs"]]
        cases = [
            Case(scenario, tuple(draw), repeat, probe) for scenario, draw, repeat, probe in state["cases"]
        ]
        queued = self.unasked(
            Request(designs[design], cases[case], "verify" if verifies else "search")
            for design, case, verifies in state["queue"].tolist()
        )
        if len(queued) <= self.remaining:
            self.queue.extend(queued)
        if self.budget < (math.inf if former_budget is None else former_budget):
            self.clear_queue()
