"""Prints how soon `auto` and COBYQA come within 1%. All tables take about half an hour of one core."""

import argparse
import math
from collections.abc import Iterator, Sequence
from statistics import geometric_mean, median
from typing import NamedTuple

from benchmarks.exact import runs
from benchmarks.exact.problems import DEVELOPMENT, HELD_OUT, Problem
from benchmarks.harness import print_table

GENEROUS = 1500
"""Simulations. A run that has not arrived by then counts as this many."""


class Table(NamedTuple):
    problems: Sequence[Problem]
    workers: int = 1
    jitter: float = 0.0
    tight: bool = False
    """Whether our budget is only twice what COBYQA needs."""


SMALL = [problem for problem in DEVELOPMENT if len(problem.bounds) <= 10]
TABLES = {
    "one-worker": Table(DEVELOPMENT),
    "held-out": Table(HELD_OUT),
    "tight-budget": Table(SMALL, tight=True),
    "16-workers": Table(DEVELOPMENT, workers=16),
    "jitter": Table(SMALL, jitter=1e-3),
}


def rows(table: Table, algorithm: str, seeds: range) -> Iterator[list[str]]:
    def figure(arrivals: list[runs.Arrival]) -> tuple[float, str]:
        own = [arrival.simulations if table.workers == 1 else arrival.time for arrival in arrivals]
        middle, missed = min(median(own), GENEROUS), sum(map(math.isinf, own))
        return middle, f"{middle:,.{int(table.workers > 1)}f}" + f" ({missed} missed)" * bool(missed)

    ratios = []
    for problem in table.problems:
        setting = table.workers, table.jitter
        theirs, their_cell = figure([runs.cobyqa(problem, GENEROUS, *setting, seed) for seed in seeds])
        budget = round(2 * theirs) if table.tight else GENEROUS
        ours, our_cell = figure([runs.ours(problem, algorithm, budget, *setting, seed) for seed in seeds])
        ratios.append(ours / theirs)
        yield [problem.name, str(len(problem.bounds)), our_cell, their_cell, f"{ratios[-1]:.2f}"]
    yield ["Geometric mean", "", "", "", f"{geometric_mean(ratios):.2f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--algorithm", default="auto")
    parser.add_argument("--seeds", type=int, default=7)
    arguments = parser.parse_args()
    for title in arguments.tables:
        print(f"\n{title}\n")
        headings = ["Problem", "Parameters", f"`{arguments.algorithm}`", "COBYQA", "Ratio"]
        print_table(headings, rows(TABLES[title], arguments.algorithm, range(arguments.seeds)))
