"""Measures the tables and the plot of docs/benchmarks/scenarios.md."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.cluster import cost, plots, tables
from benchmarks.cluster.runs import Runs

PARTS: dict[str, Callable[[Runs], None]] = {
    "smooth": tables.smooth,
    "time": tables.wall_clock,
    "hard": tables.hard,
    "small-budget": tables.small_budget,
    "plot": plots.plot,
    "wells-3000": partial(tables.wells, 3_000),
    "wells-10000": partial(tables.wells, 10_000),
    "opamp": tables.opamp,
    "cost": lambda _: cost.planning_cost(),
}

parser = argparse.ArgumentParser(prog="python -m benchmarks.cluster", description=__doc__)
parser.add_argument("parts", nargs="+", choices=PARTS)
parser.add_argument("--seeds", type=int, default=7)
parser.add_argument("--peer-seeds", type=int, default=3, help="for the peers that take long to run")
parser.add_argument("--cache", type=Path, help="a folder for finished runs; empty it when the code changes")
arguments = parser.parse_args()
runs = Runs(arguments.seeds, arguments.peer_seeds, arguments.cache)
for part in arguments.parts:
    print(f"\n{part}\n")
    PARTS[part](runs)
