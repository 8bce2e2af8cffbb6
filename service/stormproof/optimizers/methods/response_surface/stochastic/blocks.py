"""The experiments of `stochastic-region`, and their results as arrays.

A *block* is a centre and some pairs of designs that are mirrored about it, all simulated in the same cases.
Its cases' repeats hold its number, so that a snapshot needs only a checksum of each design.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, fields
from itertools import islice

import numpy as np

from stormproof.optimizers.core.limits import ERROR_MARKER
from stormproof.optimizers.core.sample import Indices, Mask
from stormproof.optimizers.interface import Case, Outcome, Request, State
from stormproof.optimizers.methods.response_surface.stochastic.coordinates import Coordinates
from stormproof.optimizers.risk.constraints import Side
from stormproof.optimizers.risk.goal import Goal
from stormproof.spec import Design, Floats

_REPEATS = 2**24  # set aside for each block; more than the cases of any design
_KEPT_BLOCKS = 4_000  # bounds a snapshot and a fit. Long studies put more cases into each block instead


@dataclass(frozen=True)
class Pairs:
    """A row for each pair, block after block. A block's centre is a pair of one design with itself."""

    positions: Floats
    """Of shape (pairs, 2, dimension)."""
    values: Floats
    """Of shape (pairs, 2, responses): the cost, then the excess over each limit. NaN where it failed."""
    variances: Floats
    """Of each pair's mean cost, as far as results state their `std_error`, and NaN otherwise."""
    cases: Indices
    """The number in which each design was simulated."""
    blocks: Indices

    def __getitem__(self, rows: Mask) -> "Pairs":
        return Pairs(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def centres(self) -> Mask:
        return np.asarray((self.positions[:, 0] == self.positions[:, 1]).all(axis=1))


class Blocks:
    """Numbers the blocks, collects their outcomes, and gives those that are complete."""

    def __init__(self, goal: Goal, coordinates: Coordinates) -> None:
        self._goal, self._coordinates = goal, coordinates
        self.count = 0
        self._layouts: dict[int, list[int]] = {}
        """The number of cases, then the checksums of the designs, pair by pair."""
        self._outcomes: dict[int, dict[int, dict[Case, Outcome]]] = {}
        self._complete: dict[int, Pairs] = {}
        self._changed: set[int] = set()
        plain = goal.scenario_count == 1 and not (goal.has_chances or goal.needs_probes)
        self.are_means = plain and goal.spec.measure in ("mean", "worst_mean", "worst")
        """Whether one simulation estimates every response without bias."""
        by_constraint = [sides[0] if len(sides) == 1 else None for sides in goal.limits.sides]
        self.sides: Sequence[Side | None] = goal.limits.all_sides if self.are_means else by_constraint
        """The limit behind each response after the cost, or None for both sides of a band at once."""

    def add(self, pairs: list[tuple[Design, Design]], cases: list[Case]) -> list[Request]:
        self.count += 1
        cases = [case._replace(repeat=self.count * _REPEATS + index) for index, case in enumerate(cases)]
        designs = [design for pair in pairs for design in pair]
        self._layouts[self.count] = [len(cases), *map(_checksum, designs)]
        for own in self._layouts, self._outcomes, self._complete:
            own.pop(self.count - _KEPT_BLOCKS, None)
        return [Request(design, case) for design in dict.fromkeys(designs) for case in cases]

    def note(self, outcome: Outcome) -> None:
        design, case, purpose = outcome.request
        if purpose == "search":
            block = case.repeat // _REPEATS
            self._outcomes.setdefault(block, {}).setdefault(_checksum(design), {})[case] = outcome
            self._changed.add(block)

    def _collect(self) -> None:
        for block in self._changed & self._layouts.keys():
            cases, *checksums = self._layouts[block]
            by_design = [self._outcomes[block].get(checksum, {}) for checksum in checksums]
            if all(len(own) >= cases for own in by_design):
                in_order = [[own[case] for case in sorted(own)] for own in by_design]
                self._complete[block] = self._pairs(block, in_order)
        self._changed.clear()

    def pairs(self) -> Pairs | None:
        self._collect()
        blocks = [self._complete[block] for block in sorted(self._complete)]
        columns = ([getattr(block, field.name) for block in blocks] for field in fields(Pairs))
        return Pairs(*map(np.concatenate, columns)) if blocks else None

    def snapshot(self) -> State:
        layouts = self._layouts.values()
        flat = np.array([number for layout in layouts for number in layout], dtype=np.uint32)
        return {"count": self.count, "sizes": np.array(list(map(len, layouts)), dtype=int), "layouts": flat}

    def restore(self, state: State) -> None:
        self.count, numbers, sizes = state["count"], iter(state["layouts"].tolist()), state["sizes"].tolist()
        first = self.count - len(sizes) + 1
        self._layouts = {block: list(islice(numbers, size)) for block, size in enumerate(sizes, first)}
        self._outcomes = {block: own for block, own in self._outcomes.items() if block >= first}

    def _pairs(self, block: int, by_design: list[list[Outcome]]) -> Pairs:
        count, cases = len(by_design) // 2, len(by_design[0])
        positions = self._coordinates.of_designs([own[0].request.design for own in by_design])
        values = self._means(by_design) if self.are_means else np.array(list(map(self._measures, by_design)))
        values[~(np.abs(values) < ERROR_MARKER).all(axis=1)] = np.nan
        errors = np.array([[outcome.std_error for outcome in own] for own in by_design], dtype=float)
        variances = (np.minimum(errors, ERROR_MARKER) ** 2).reshape(count, -1).mean(axis=1) / (2 * cases)
        positions, values = positions.reshape(count, 2, -1), values.reshape(count, 2, -1)
        return Pairs(positions, values, variances, np.full(count, cases), np.full(count, block))

    def _means(self, by_design: list[list[Outcome]]) -> Floats:
        """Of all designs at once, which is many times faster than `_measures`."""
        goal = self._goal
        outputs = goal.sample([outcome for own in by_design for outcome in own]).values
        excesses = [sign * (outputs[:, column] - limit) for column, sign, limit, _ in goal.limits.all_sides]
        rows = np.column_stack([goal.spec.objective.sign * outputs[:, 0], *excesses])
        rows = np.where(np.abs(rows) < ERROR_MARKER, rows, np.nan).reshape(len(by_design), -1, rows.shape[1])
        successes = (~np.isnan(rows)).sum(axis=1)
        return np.asarray(np.nansum(rows, axis=1) / np.where(successes, successes, np.nan))

    def _measures(self, outcomes: list[Outcome]) -> Floats:
        goal = self._goal
        sample = goal.sample(outcomes)
        good = sample[sample.succeeded]
        too_few = len(good) < max(goal.required_successes(len(sample)), 1)
        if too_few or np.abs(good.values).max() >= ERROR_MARKER:
            return np.full(1 + len(goal.spec.constraints), np.nan)
        excesses = goal.constraint_excesses(good, cautious=True) if goal.spec.constraints else np.empty(0)
        return np.append(goal.cost(good)[0], excesses)


def _checksum(design: Design) -> int:
    return zlib.crc32(np.array(design, dtype="<f8").tobytes())
