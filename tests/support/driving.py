"""Runs optimizers with no server."""

import random

from stormproof.optimizers import catalogue
from stormproof.optimizers.core import snapshots
from stormproof.optimizers.interface import Outcome
from stormproof.spec import Space, StudySpec
from stormproof.studies.core.translation import Translator


def floats(count, low=-5, high=5, **more):
    return [{"name": f"x{index}", "low": low, "high": high, **more} for index in range(count)]


class Driver:
    """`simulate(x, scenario, environment, rng)` returns a number, a dict of outputs, or None to fail."""

    def __init__(self, simulate, seed=1, **spec):
        self.simulate, self.seed = simulate, seed
        self.outcomes, self.pending = [], []
        self._build({"name": "test", **spec})

    def _build(self, document):
        self.document, self.spec = document, StudySpec.parse(document)
        self.space, self.translator = Space(self.spec), Translator(self.spec, self.seed)
        self.optimizer = catalogue.build(self.spec, catalogue.choose(self.spec)[0], self.seed)

    def restore(self, **changes):
        stored = snapshots.dump(self.optimizer.snapshot())
        self._build(self.document | changes)
        self.optimizer.restore(snapshots.load(stored), self.outcomes, self.pending)

    def propose(self, count):
        requests = self.optimizer.propose(count)
        assert len(requests) <= count
        self.pending += requests
        return requests

    def answer(self, requests):
        outcomes = [self._outcome(request) for request in requests]
        answered = set(requests)
        self.pending = [request for request in self.pending if request not in answered]
        self.outcomes += outcomes
        self.optimizer.observe(outcomes)

    def _outcome(self, request):
        job = self.translator.job_row(request)
        x, rng = job["disturbed"] or job["nominal"], random.Random(job["seed"])
        result = self.simulate(x, job["scenario"], job["environment"], rng)
        if result is None:
            return Outcome(request, None)
        outputs = result if isinstance(result, dict) else {self.spec.objective.output: result}
        return Outcome(request, tuple(map(float, self.spec.compared_outputs.values(outputs))))

    def run(self, workers=64, shuffle=None, restore_every=0):
        """With `shuffle`, a random few requests are answered at a time, so some come very late."""
        rounds = 0
        while True:
            self.propose(max(workers - len(self.pending), 0))
            rounds += 1
            if not self.pending:
                assert self.optimizer.progress().ending, (
                    "it proposes nothing, awaits nothing, and does not end"
                )
                return self.optimizer.recommend()
            if restore_every and rounds % restore_every == 0:
                self.restore()
            count = shuffle and shuffle.randint(1, len(self.pending))
            self.answer(shuffle.sample(self.pending, count) if shuffle else list(self.pending))

    @property
    def requests(self):
        return [outcome.request for outcome in self.outcomes]

    @property
    def x(self):
        return self.space.named(self.optimizer.recommend().design)
