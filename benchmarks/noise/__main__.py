"""Prints the tables of docs/benchmarks/noise.md."""

import argparse
from pathlib import Path

from benchmarks.noise import simulators
from benchmarks.noise.tables import PEERS, Bench

TABLES = {
    "simulators": (simulators.TUNED_ON, ["auto", *PEERS], [1_000, 10_000]),
    "held-out": (simulators.HELD_OUT, ["auto", *PEERS], [1_000, 10_000]),
    "forms": (simulators.OTHER_FORMS, ["auto", "uh-cma"], [1_000]),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--tables", nargs="+", choices=[*TABLES, "functions"], default=[*TABLES, "functions"])
parser.add_argument("--seeds", type=int, default=7)
parser.add_argument("--workers", type=int, default=32)
parser.add_argument("--budgets", nargs="+", type=int, help="in place of each table's own")
parser.add_argument("--methods", nargs="+", help="algorithms or peers, in place of each table's own")
parser.add_argument("--journal", type=Path, help="a file of finished runs, which are not run again")
arguments = parser.parse_args()

bench = Bench(arguments.seeds, arguments.workers, arguments.journal)
for name in arguments.tables:
    if name in TABLES:
        problems, methods, budgets = TABLES[name]
        bench.table(problems, arguments.methods or methods, arguments.budgets or budgets)
    else:
        from benchmarks.noise import functions  # only these need the package `cmaes`

        functions.print_tables(arguments.seeds)
    print()
