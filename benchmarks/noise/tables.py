"""The tables on simulators."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.harness import print_table
from benchmarks.noise import runs
from benchmarks.noise.simulators import Simulator

PEERS = "ASTRO-DF", "Nelder-Mead"
_YES_OR_NO = {True: "yes", False: "no"}


@dataclass
class Bench:
    """Runs each method once for each seed. With a `journal`, an interrupted benchmark goes on from there."""

    seeds: int
    workers: int
    journal: Path | None

    def __post_init__(self) -> None:
        lines = self.journal.read_text().splitlines() if self.journal and self.journal.exists() else []
        self._known: dict[str, list[float]] = dict(map(json.loads, lines))

    def results(self, judge: runs.Judge, method: str, simulations: int, common: bool) -> list[list[float]]:
        """For each seed: the true value, whether the limit truly holds, and whether that was verified."""
        simulator, results = judge.simulator, []
        for seed in range(self.seeds):
            key = f"{simulator.name}, {method}, {simulations}, {common}, {self.workers}, {seed}"
            if key not in self._known:
                self._known[key] = self._run(judge, method, simulations, common, seed)
                if self.journal:
                    with self.journal.open("a") as file:
                        print(json.dumps([key, self._known[key]]), file=file)
            results.append(self._known[key])
        return results

    def _run(self, judge: runs.Judge, method: str, simulations: int, common: bool, seed: int) -> list[float]:
        simulator = judge.simulator
        if method in PEERS:
            from benchmarks.noise import peers  # only these columns need the package

            return [*judge(peers.solve(method, simulator, simulations, common, seed)), False]
        best = runs.optimize(
            simulator, runs.study(simulator, simulations, common, method), seed, self.workers
        )
        return [*judge(best.design), best.feasible]

    def table(self, simulators: Sequence[Simulator], methods: Sequence[str], budgets: Sequence[int]) -> None:
        headings = [
            "Simulator",
            "Parameters",
            "Budget",
            "Common",
            "`initial`",
            *methods,
            "Worst of the first",
        ]
        print_table(headings, (row for own in simulators for row in self._rows(own, methods, budgets)))

    def _rows(
        self, simulator: Simulator, methods: Sequence[str], budgets: Sequence[int]
    ) -> Iterator[list[object]]:
        judge = runs.Judge(simulator)
        start = f"{judge(simulator.initial)[0]:.4g}"
        for simulations in budgets:
            for common in True, False:
                results = [np.array(self.results(judge, own, simulations, common)) for own in methods]
                cells = [f"{np.median(own[:, 0]):.4g}" for own in results]
                if "constraints" in simulator.study:
                    counts = (own[:, 1:].sum(axis=0) for own in results)
                    cells = [
                        f"{cell} ({kept:g}, {shown:g})"
                        for cell, (kept, shown) in zip(cells, counts, strict=True)
                    ]
                setting = [simulator.name, len(simulator.initial), f"{simulations:,}", _YES_OR_NO[common]]
                yield [*setting, start, *cells, f"{results[0][:, 0].max():.4g}"]
