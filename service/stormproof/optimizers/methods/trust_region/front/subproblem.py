"""The search for one design of a front, with its own share of the budget and its own verification."""

import math
from dataclasses import replace

import numpy as np

from stormproof.optimizers.archive.runs import RunArchive
from stormproof.optimizers.interface import Outcome, Recommendation, Request, State, TradeOffFinding
from stormproof.optimizers.methods.trust_region.front.scalarized import ScalarizedSearch, Target
from stormproof.optimizers.methods.trust_region.optimizer import TrustRegionOptimizer
from stormproof.optimizers.methods.trust_region.options import TrustRegionOptions
from stormproof.optimizers.methods.trust_region.region import Region
from stormproof.optimizers.methods.trust_region.search import Search
from stormproof.optimizers.risk.scalarization import Costs, Scalarization
from stormproof.optimizers.verifiers.findings import estimated
from stormproof.optimizers.verifiers.needs import simulations_needed
from stormproof.spec import Floats


class Subproblem(TrustRegionOptimizer):
    """Its ledger holds only what it asked for itself, but its surrogates are fitted to the shared archive."""

    def __init__(
        self, archive: RunArchive, options: TrustRegionOptions, seed: int, along: float, budget: float
    ) -> None:
        super().__init__(archive.goal.spec, options, seed)
        self.ledger = self._ledger
        self.ledger.budget = budget
        self._local = ScalarizedSearch(archive, self.ledger, seed, Target(along))
        self._search = Search(self._goal, self.ledger, options.radius, seed, self._local)
        self.asked: set[int] = set()
        """The `key` of each request that it made."""

    @property
    def along(self) -> float:
        return self._local.target.along

    @property
    def has_begun(self) -> bool:
        return bool(self._search.regions.begun)

    @property
    def has_ended(self) -> bool:
        return bool(self._ending)

    @property
    def is_exploring(self) -> bool:
        return not (self._search.refined or self._ending)

    @property
    def point(self) -> Floats | None:
        """Its best design so far, in the unit cube."""
        leader = self._search.leader
        return leader.point if leader else None

    @property
    def costs(self) -> Costs | None:
        """Those of that design, by the surrogates."""
        leader = self._search.leader
        return self._costs_of(leader) if leader else None

    @property
    def needed(self) -> int:
        """The simulations that would settle its verdicts, if it has ended undecided."""
        return simulations_needed(self.recommend()) if self._ending else 0

    def propose(self, count: int) -> list[Request]:
        requests = super().propose(count)
        self.asked.update(map(key, requests))
        return requests

    def begin_at(self, point: Floats, radius: float) -> None:
        """Gives it a first region, in place of the one at the study's initial design."""
        regions, (points, valid) = self._search.regions, self._local.designs.project(point[None])
        if valid[0]:
            self._local.begin(region := Region(points[0], radius), regions.rng())
            regions.all.append(region)
            regions.begun += 1

    def aim(self, scalarization: Scalarization | None) -> None:
        """Its regions are scored again, so that they still compare."""
        if scalarization == self._local.target.scalarization:
            return
        other_units = not (scalarization and self._local.target.scalarization)
        self._local.target = target = Target(self.along, scalarization)
        for region in self._search.regions.all:
            region.milestone = None if other_units else region.milestone
            if region.score and (costs := self._costs_of(region)):
                region.score = region.score._replace(cost=target.cost(costs))

    def allot(self, simulations: float) -> None:
        """It may propose this many more."""
        if simulations < self.ledger.queued:
            self.ledger.clear_queue()
        self.ledger.budget = self.ledger.spent - self.ledger.queued + simulations

    def recommend(self) -> Recommendation | None:
        leader, costs, counterpart = self._search.leader, self.costs, self._goal.counterpart
        if proven := self._attempts.answer(final=bool(self._ending)):
            return proven
        if self._unmodelled or not (leader and leader.score and costs and counterpart):
            found = self._verifier.recommend(self._shortlist())
            return found if found and found.trade_off else None
        design = self._search.design_of(leader)
        found = estimated(self._goal, design, self._goal.value_of(costs[0]), leader.score.feasible)
        return replace(found, trade_off=TradeOffFinding(counterpart.value_of(costs[1]), None))

    def snapshot(self) -> State:
        costs = [(own.point.tolist(), self._costs_of(own)) for own in self._search.regions.all]
        self._local.costs = {tuple(point): own for point, own in costs if own}
        return super().snapshot() | {
            "budget": None if math.isinf(self.ledger.budget) else self.ledger.budget,
            "costs": list(self._local.costs.items()),
            "scalarization": self._local.target.scalarization,
            "asked": np.array(sorted(self.asked), dtype=np.int64),
        }

    def restore_own(self, state: State, outcomes: list[Outcome], pending: list[Request]) -> None:
        """Picks its own from the outcomes and the pending requests of the whole study."""
        self.asked = set(state["asked"].tolist())
        self.ledger.budget = math.inf if state["budget"] is None else state["budget"]
        self._local.costs = {tuple(point): tuple(costs) for point, costs in state["costs"]}
        ends = state["scalarization"]
        self._local.target = Target(self.along, ends and Scalarization(*map(tuple, ends)))
        self.restore(
            state,
            [paid(outcome) for outcome in outcomes if key(outcome.request) in self.asked],
            [request for request in pending if key(request) in self.asked],
        )

    def _note(self, outcome: Outcome, replaced: Outcome | None) -> None:
        """The archive is not its own to add to."""
        if self.ledger.holds(outcome):
            self._attempts.note(outcome)

    def _costs_of(self, region: Region) -> Costs | None:
        return self._local.costs.get(tuple(region.point.tolist()))


def key(request: Request) -> int:
    """The hash of numbers is the same in every process."""
    return hash(request[:2])


def paid(outcome: Outcome) -> Outcome:
    """An import that a subproblem asks for counts toward its budget, or it might ask without end."""
    if outcome.request.purpose != "imported":
        return outcome
    return outcome._replace(request=outcome.request._replace(purpose="search"))
