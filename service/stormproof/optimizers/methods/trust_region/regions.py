"""Several trust regions on one archive: which gets a free worker, when one ends, where the next begins."""

import numpy as np
from numpy.random import Generator

from stormproof.optimizers.core.ledger import Ledger
from stormproof.optimizers.interface import Request, State
from stormproof.optimizers.methods.trust_region.local_search import LocalSearch
from stormproof.optimizers.methods.trust_region.region import Region
from stormproof.optimizers.methods.trust_region.settings import SETTINGS
from stormproof.optimizers.risk.goal import ALL_FAILED, Score
from stormproof.spec import Floats

_KEPT = 12  # ended regions, the best ones; they keep later regions from converging to the same designs
_MOST_ACTIVE = 16
_CANDIDATES, _COMPARED_RUNS = 100, 400  # for a new region's centre
_NEAR_A_CRASH = 0.3  # on the distance of such a candidate; a guess, which still lets a large gap be tried
_STEPS_OF_A_RUN = 10  # about what a region needs; a new one begins only if the budget has room for that
_STEPS_TO_IMPROVE = 20  # and 2 more for each parameter; a region that only wanders then makes room


class Regions:
    """Regions run side by side while there are free workers, and one after another while budget lasts."""

    def __init__(self, search: LocalSearch, ledger: Ledger, first_radius: float, seed: int) -> None:
        self._search, self._ledger, self._first_radius, self._seed = search, ledger, first_radius, seed
        self.all: list[Region] = []
        self.begun = 0
        self._plans = self._imports = 0
        self._width = search.inputs + 4
        """The pending simulations that one region has good use for."""

    @property
    def leader(self) -> Region | None:
        """The best of those whose surrogates can be trusted, or else the oldest."""
        scored = [region for region in self.all if region.score]
        return min([region for region in scored if region.settled] or scored[:1], key=_score, default=None)

    def rng(self) -> Generator:
        self._plans += 1
        return np.random.default_rng([self._seed, self._plans])

    def explore(self, count: int, room: float) -> list[Request]:
        """Up to `count` requests, from as many regions as the `room` in the budget can bring to an end."""
        self._take_in_imports()
        requests: list[Request] = []
        waiting: list[int] = []  # among few designs, a region may have nothing to ask until results come
        for _ in range(4 * _MOST_ACTIVE):
            if not (wanted := count - len(requests)):
                break
            active = [region for region in self.all if not region.ended]
            pending = {id(region): self._pending(region) for region in active}
            asking = [region for region in active if id(region) not in waiting]
            region = next((region for region in asking if pending[id(region)] < self._width), None)
            share = self._width - pending[id(region)] if region else self._width
            if not region and self._may_begin(len(active), room - len(requests)):
                region = self._begin(None)
            elif not region and asking:
                region, share = min(asking, key=lambda own: pending[id(own)]), -(-wanted // len(asking))
            elif not region:
                break
            found = self._serve(region, min(share, wanted))
            requests += found
            if not found and self._ledger.busy:
                waiting.append(id(region))
            elif not found:
                region.end()
        return requests

    def is_due(self, region: Region) -> bool:
        return len(region.asked) - self._pending(region) >= region.batch

    def issue(self, region: Region, count: int) -> list[Request]:
        """From the region's agenda, and then at random. They are pending once this returns."""
        requests = self._ledger.unasked(region.agenda)
        if len(requests) < count:
            infill, rng = self._search.infill, self.rng()
            more = infill.requests(infill.scattered(region, 2 * (count - len(requests)) + 2, rng), rng)
            requests = self._ledger.unasked(requests + more)[:count]
        requests, region.agenda = requests[:count], requests[count:]
        region.asked += [hash(request[:2]) for request in requests]
        self._ledger.enqueue(requests)
        return self._ledger.take(len(requests))

    def snapshot(self) -> State:
        regions = [region.snapshot() for region in self.all]
        return {"regions": regions, "begun": self.begun, "plans": self._plans, "imports": self._imports}

    def restore(self, state: State) -> None:
        self.all = [Region.restored(own, self._search.goal.spec.random_inputs) for own in state["regions"]]
        self.begun, self._plans, self._imports = state["begun"], state["plans"], state["imports"]

    def _may_begin(self, active: int, room: float) -> bool:
        """Where nothing is uncertain, even a few simulations may find a better design."""
        if not active:
            return not self.all or room >= 3 * self._width or not self._search.goal.spec.is_uncertain
        return active < _MOST_ACTIVE and room > (active + 0.5) * _STEPS_OF_A_RUN * self._width

    def _pending(self, region: Region) -> int:
        return len(set(region.asked).intersection(map(hash, self._ledger.awaited)))

    def _serve(self, region: Region, count: int) -> list[Request]:
        """Among few designs, a region may have nothing left to ask before its batch is full."""
        if not self.is_due(region) and ((requests := self.issue(region, count)) or self._pending(region)):
            return requests
        self._search.advance(region, count, self.rng())
        if region.score and self._is_done(region):
            region.end()
            ended = sorted((own for own in self.all if own.ended), key=_score)
            self.all = [own for own in self.all if not any(own is dropped for dropped in ended[_KEPT:])]
            return []
        return self.issue(region, count)

    def _is_done(self, region: Region) -> bool:
        """It has converged or stalled, has come to where a better region is, or lags too far to catch up."""
        tested = region.steps % (_STEPS_TO_IMPROVE + 2 * len(region.point)) == 0
        if region.radius < self._search.last_radius or (tested and region.has_stalled()):
            return True
        for other in self.all:
            ahead = other.settled and other is not region and other.score
            if ahead and (_score(other) <= _score(region) or other.radius < region.radius):
                distance = np.abs(other.point - region.point).max()
                if distance < min(max(region.radius / 2, 0.01), SETTINGS.settled_radius):
                    return True
        return region.radius < SETTINGS.settled_radius / 4 and region is not self.leader

    def _begin(self, point: Floats | None) -> Region:
        rng, designs = self.rng(), self._search.designs
        if point is None:
            start, valid = designs.project(designs.space.start()[None])
            point = start[0] if valid[0] and not self.begun else self._unvisited(rng)
        region = Region(point, self._first_radius if not self.begun else min(self._first_radius, 0.2))
        if leader := self.leader:
            region.tunings.kernels, region.tunings.warps = (
                dict(leader.tunings.kernels),
                dict(leader.tunings.warps),
            )
        self._search.begin(region, rng)
        self.all.append(region)
        self.begun += 1
        return region

    def _unvisited(self, rng: Generator) -> Floats:
        """A design far from those simulated, unless the nearest of them crashed.

        Bounds are farthest from everything, so they count as visited.
        """
        designs, archive = self._search.designs, self._search.archive
        drawn = rng.random((_CANDIDATES, designs.dimension))
        points, valid = designs.project(drawn)
        rows = slice(None, None, len(archive) // _COMPARED_RUNS + 1)
        visited = np.vstack(
            [archive.design_points(rows), *(own.point for own in self.all), designs.space.start()]
        )
        crashed = np.pad(archive.failures(rows) > 0, (0, len(self.all) + 1))
        distances = np.linalg.norm(points[:, None] - visited, axis=2)
        distances = distances.min(axis=1) * np.where(crashed[distances.argmin(axis=1)], _NEAR_A_CRASH, 1)
        inside = 2 * designs.dimension * np.minimum(drawn, 1 - drawn).min(axis=1)
        return np.asarray(points[np.where(valid, np.minimum(distances, inside), -1).argmax()])

    def _take_in_imports(self) -> None:
        """A region begins at the best of each new batch of imported results."""
        archive, goal = self._search.archive, self._search.goal
        imported, self._imports = archive.imported[self._imports :], len(archive.imported)
        if not imported:
            return
        values = archive.means(np.array(imported))
        points, valid = self._search.designs.project(archive.design_points(np.array(imported)))
        if (usable := valid & ~np.isnan(values[:, 0])).any():
            own = values[usable]
            violations = np.maximum(goal.excesses(own) / goal.scales, 0).sum(axis=1)
            self._begin(points[usable][np.lexsort((goal.spec.objective.sign * own[:, 0], violations))[0]])
            self.all.insert(0, self.all.pop())


def _score(region: Region) -> Score:
    return region.score or ALL_FAILED
