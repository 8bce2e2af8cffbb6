"""The search of the trust-region method: it explores with many regions, then refines the best of them."""

import math
from dataclasses import asdict, replace

from stormproof.optimizers.archive.runs import RunArchive
from stormproof.optimizers.core.ledger import Ledger
from stormproof.optimizers.interface import Request, State
from stormproof.optimizers.methods.trust_region.local_search import LocalSearch
from stormproof.optimizers.methods.trust_region.region import Region, improves
from stormproof.optimizers.methods.trust_region.regions import Regions
from stormproof.optimizers.methods.trust_region.schedule import Schedule
from stormproof.optimizers.methods.trust_region.settings import SETTINGS
from stormproof.optimizers.risk.goal import Goal, Score
from stormproof.optimizers.verifiers.exploration import FITTED_ROWS
from stormproof.spec import Design

_LEAST_PENDING = 16  # the workers of a usual machine, which are kept busy whatever the budget
_LEAST_BATCH = 8  # of a round of refinement; a fit to 400 runs is not worth repeating for fewer
_PATIENCE, _LEAST_PATIENCE = 300, 4000  # simulations: for each input, which is about 30 regions; and in all


class Search:
    """Follows a `Schedule` through its first two phases. Neither waits for the results of the one before."""

    def __init__(
        self, goal: Goal, ledger: Ledger, first_radius: float, seed: int, local: LocalSearch | None = None
    ) -> None:
        self._goal, self._ledger = goal, ledger
        self.local = local or LocalSearch(RunArchive(goal), ledger, seed)
        self.regions = Regions(self.local, ledger, first_radius, seed)
        self.schedule = Schedule.of(goal, 0, ledger.budget)
        self.refined: Region | None = None
        """The region that was chosen when exploring ended."""
        self._best: tuple[Score, int] | None = None
        """The leader's score when it last improved, and the results until then."""

    @property
    def leader(self) -> Region | None:
        return self.refined or self.regions.leader

    @property
    def stalled(self) -> int:
        return len(self.local.archive) - (self._best[1] if self._best else 0)

    def design_of(self, region: Region) -> Design:
        return self.local.designs.space.designs_at(region.point)[0]

    def room(self) -> float:
        """How many more may be pending, if the search is to have enough steps in a row."""
        searched = self.schedule.refining - self.schedule.start
        return max(searched / SETTINGS.waves, _LEAST_PENDING) - len(self._ledger.awaited)

    def requests(self, count: int, moving: bool) -> list[Request]:
        """Up to `count`, pending on return. Unless `moving`, refinement simulates the centre alone."""
        requests = [] if self.refined else self._exploring(count)
        wanted = int(min(count - len(requests), self.schedule.refining - self._ledger.spent))
        if self.refined and wanted > 0:
            requests += self._refining(self.refined, wanted, moving)
        if wanted > 0 and not self._ledger.busy:  # it has converged, or there is no design left to try
            self.schedule = replace(self.schedule, refining=self._ledger.spent)
        return requests

    def explore_again(self, start: int) -> None:
        """Divides the budget from `start` on anew."""
        self.schedule, self.refined = Schedule.of(self._goal, start, self._ledger.budget), None
        self._best = None

    def refine_again(self, simulations: float) -> None:
        """The next `simulations` go to the leader: some to learn more, and the rest to verify it."""
        self.schedule = Schedule.closing(self._goal, self._ledger.spent, simulations, self._ledger.budget)
        if self.refined:  # it has news to take in: its next step is due, with new hyperparameters
            self.refined.batch, self.refined.tunings.age = 0, len(self.local.archive)

    def note_progress(self) -> None:
        """Ends the exploring once dozens of regions in a row have found nothing better."""
        if (leader := self.regions.leader) and leader.score:
            best = self._best[0] if self._best and leader.settled else None
            if not best or improves(leader.score, best):
                self._best = leader.score, len(self.local.archive)
        patience = max(_PATIENCE * (self.local.inputs + 4), _LEAST_PATIENCE)
        if not self.refined and self._goal.spec.budget.target is None and self.stalled > patience:
            self.schedule = self.schedule.cut_short(self._goal, self._ledger.spent)

    def snapshot(self) -> State:
        refined = next((number for number, own in enumerate(self.regions.all) if own is self.refined), None)
        own = {"schedule": asdict(self.schedule), "refined": refined, "best": self._best}
        return own | {"regions": self.regions.snapshot()}

    def restore(self, state: State) -> None:
        self.regions.restore(state["regions"])
        self.schedule = Schedule(**state["schedule"])
        self.refined = None if state["refined"] is None else self.regions.all[state["refined"]]
        self._best = state["best"] and (Score(*state["best"][0]), state["best"][1])

    def _exploring(self, count: int) -> list[Request]:
        """Picks the region to refine once its time is up, or no region has anything to ask."""
        schedule, ledger, leader = self.schedule, self._ledger, self.regions.leader
        until = schedule.refining
        # A leader that is still on its way may take half of the refinement. An exact one that ended needs
        # none.
        if leader and (self._goal.spec.is_random or not leader.ended):
            until = min(until, schedule.exploring if leader.settled else (schedule.exploring + until) / 2)
        wanted = math.ceil(min(count, until - ledger.spent))
        requests = self.regions.explore(wanted, schedule.exploring - ledger.spent) if wanted > 0 else []
        waits = ledger.busy and not all(region.ended for region in self.regions.all)
        over = ledger.spent >= until or (len(requests) < wanted and not waits)
        if over and (leader or not ledger.busy) and (chosen := self.regions.leader):
            self.refined, chosen.batch = chosen, 0
            if ledger.spent > schedule.exploring:  # refinement keeps its number of rounds
                self.schedule = replace(schedule, exploring=min(ledger.spent, schedule.refining))
        return requests

    def _refining(self, region: Region, count: int, moving: bool) -> list[Request]:
        random, pending = self._goal.spec.is_random, len(self._ledger.awaited)
        if not random and region.radius < self.local.last_radius:
            return []
        if self.regions.is_due(region) or not region.agenda:
            length = min(self.schedule.refining - self.schedule.exploring, 4 * FITTED_ROWS)
            batch = max(round(length / SETTINGS.refining_rounds), _LEAST_BATCH) if random else 1
            wanted = max(count, pending // 2) + min(pending, batch)
            self.local.refine(region, wanted, batch, moving, self.regions.rng())
        return self.regions.issue(region, count)
