"""The loop of `stochastic-region`: it hands out blocks, and steps whenever enough results are in."""

import math
from dataclasses import replace

import numpy as np

from stormproof.optimizers.archive.warm_start import Imports
from stormproof.optimizers.interface import Outcome, Progress, Request, State
from stormproof.optimizers.methods.response_surface.stochastic.blocks import Blocks
from stormproof.optimizers.methods.response_surface.stochastic.search import Search, SearchState
from stormproof.optimizers.methods.response_surface.stochastic.verification import GuardingVerifier
from stormproof.optimizers.risk.goal import Goal
from stormproof.optimizers.sampling import Sampler
from stormproof.optimizers.shell import STOPPED, USED_UP, OptimizerShell
from stormproof.optimizers.verifiers import Shortlist
from stormproof.spec import Design, Space, StudySpec
from stormproof.spec.base import Model

# Tuned coarsely on benchmarks/noise.
_PAIRS_IN_A_BLOCK = 10  # at most; more blocks see more seeds, and larger ones spend less on their centres
_SPARE_PAIRS = 4  # between two steps, beyond one for each dimension
# Results between two steps, as shares of those so far: while noise dominates, and otherwise.
_PATIENT_BATCH, _HASTY_BATCH = 0.2, 0.07
# Guesses.
_AHEAD, _LARGEST_BUDGET = 2.5, 1e6  # this times the budget's root may be pending, which leaves many steps
_RESULTS_PER_SAMPLE = 10_000  # after each so many, designs get a further case, to bound the time of a fit
_BLOCKS, _STEPS = 0, 3  # random streams, apart from the verifier's


class StochasticOptions(Model):
    """`stochastic-region` has no options."""


class StochasticOptimizer(OptimizerShell):
    """A trust-region method on regressions over mirrored pairs. Our own: see `docs/surface.md`.

    It never waits for a result. Idle workers get further blocks in the present region, and a block counts in
    every fit after its last result has come in.
    """

    _verifier: GuardingVerifier

    def __init__(self, spec: StudySpec, options: StochasticOptions, seed: int) -> None:
        super().__init__(Goal(spec), seed)
        self._space, self._imports, self._sampler = Space(spec), Imports(self._goal), Sampler(self._goal)
        self._search = Search(self._goal)
        self._blocks = Blocks(self._goal, self._search.coordinates)
        self._results = 0
        self._state = self._search.begin(self._space.start())

    def propose(self, count: int) -> list[Request]:
        if self._ending or not count:
            return []
        if self._space.invalidity(self._state.design):
            self._ending = "no design was found that meets the constraints on parameters"
            return []
        if not self._concluding:
            self._use_imports()
            if self._results - self._state.fitted >= self._batch:
                self._step(last=False)
            self._queue_blocks(count)
        if not self._ledger.busy:
            if self._results > self._state.fitted:
                self._step(last=True)
            self._close(*((STOPPED, None) if self._concluding else (USED_UP, [])))
        return self._ledger.take(count)

    def progress(self) -> Progress:
        state = self._state
        radii = state.region.radii * self._search.coordinates.slopes(state.region.centre)
        numbers = {
            "regressions": state.steps,
            "step_size": float(radii.max()),
            "centre": self._space.named(state.design),
        }
        return Progress(self._ledger.queued, state.fitted - state.improved_at, self._ending, numbers)

    def _new_verifier(self) -> GuardingVerifier:
        return GuardingVerifier(self._goal, self._ledger, self._seed)

    def _note(self, outcome: Outcome, replaced: Outcome | None) -> None:
        if outcome.request.purpose == "imported":
            self._imports.add(outcome)
        self._results += outcome.request.purpose == "search" and not replaced
        self._blocks.note(outcome)

    def _shortlist(self) -> Shortlist:
        state, estimate = self._state, self._state.estimate
        if not estimate and (own := self._ledger.of(state.design)):
            estimate = self._goal.score(self._goal.sample([own[case] for case in sorted(own)]))
        return Shortlist(state.steps, state.finalists, estimate, predicted=bool(state.estimate))

    def _search_state(self) -> State:
        return {"search": self._state.snapshot(), "blocks": self._blocks.snapshot()}

    def _restore_search(self, state: State) -> None:
        self._state = SearchState.restored(state["search"])
        self._blocks.restore(state["blocks"])

    def _use_imports(self) -> None:
        """Until the first step, new imports move the start to the best of them."""
        if not self._state.steps and self._state.imports_used < self._imports.count:
            if start := self._imports.start(1.0):
                self._state = replace(self._search.begin(start.centre), fallback=self._state.fallback)
            self._state.imports_used = self._imports.count

    def _step(self, last: bool) -> None:
        state = self._state
        state.steps, state.fitted = state.steps + 1, self._results
        if pairs := self._blocks.pairs():
            # A chance is aimed at by `Goal`, which leaves only the search's own error to allow for.
            verifying = math.inf if self._goal.has_chances else self._verifier.estimating
            rng = np.random.default_rng([self._seed, _STEPS, state.steps])
            self._search.step(state, pairs, self._blocks.sides, verifying, last, rng)

    @property
    def _samples(self) -> int:
        """Of each design in each scenario."""
        least = 1 if self._blocks.are_means else 2 * self._goal.least_samples
        return max(least, self._state.fitted // (_RESULTS_PER_SAMPLE * self._goal.scenario_count))

    @property
    def _design_cost(self) -> int:
        goal, samples = self._goal, self._samples
        return goal.scenario_count * (samples * goal.needs_random_rows + max(samples, 3) * goal.needs_probes)

    @property
    def _block_pairs(self) -> int:
        return min(self._space.dimension, _PAIRS_IN_A_BLOCK)

    @property
    def _block_cost(self) -> int:
        return (2 * self._block_pairs + 1) * self._design_cost

    @property
    def _batch(self) -> int:
        """The results between two steps."""
        share = _PATIENT_BATCH if self._state.noise_dominated else _HASTY_BATCH
        fewest = round((self._space.dimension + _SPARE_PAIRS) / self._block_pairs)
        return self._block_cost * max(fewest, int(share * self._state.fitted / self._block_cost))

    def _queue_blocks(self, demand: int) -> None:
        """Enough for the next step, and more for idle workers as long as that leaves some steps to come."""
        ledger, batch, state = self._ledger, self._batch, self._state
        ahead = len(ledger.awaited) + ledger.queued
        room = max(2 * batch, _AHEAD * math.sqrt(min(ledger.budget, _LARGEST_BUDGET))) - ahead
        if ledger.queued >= demand or room <= 0:
            return
        due = batch - (self._results - state.fitted) - ahead
        blocks = math.ceil(min(max(due, demand - ledger.queued), room) / self._block_cost)
        available = max(self._verifier.search_budget, 0)
        designs = int(min(available, blocks * self._block_cost)) // self._design_cost
        count = (designs - math.ceil(designs / (2 * self._block_pairs + 1))) // 2
        rng = np.random.default_rng([self._seed, _BLOCKS, self._blocks.count])
        if count > 0:
            pairs = self._search.pairs(state, count, rng)
            for first in range(0, count, self._block_pairs):
                own = [pair for pair in pairs[first : first + self._block_pairs] if pair]
                self._queue_block(own, rng)
        elif not self._blocks.count and available >= 1:  # a tiny budget can still give the start a value
            self._queue_block([], rng, int(available))

    def _queue_block(
        self, pairs: list[tuple[Design, Design]], rng: np.random.Generator, most: int | None = None
    ) -> None:
        centre, cases = self._state.design, self._sampler.cases(self._samples, rng)[:most]
        self._ledger.enqueue(self._blocks.add([(centre, centre), *pairs], cases))
