"""Prints the tables of docs/benchmarks/ensemble.md. Finished runs are kept, so it can be interrupted."""

import argparse
from collections.abc import Iterator
from itertools import product

import numpy as np

from benchmarks.ensemble import rivals
from benchmarks.ensemble.problems import PROBLEMS
from benchmarks.ensemble.runs import of_algorithm, scores
from benchmarks.ensemble.tasks import BUDGETS, Form
from benchmarks.harness import print_table

_FORMS: list[Form] = ["mean", "cvar", "limits"]


def _rows(form: Form, sizes: list[int], seeds: int) -> Iterator[list[object]]:
    for problem, controls in product(PROBLEMS, sizes):
        found = (scores(method, problem, controls, form, seeds) for method in ("auto", "ropt", "mirrored"))
        planning = of_algorithm("auto", problem, controls, form, BUDGETS[0], seeds)["milliseconds"]
        cells = [" / ".join(f"{score:.1f}" for score in own) for own in found]
        yield [problem, controls, *cells, f"{np.median(planning):.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=[*_FORMS, "rivals"], default=[*_FORMS, "rivals"])
    parser.add_argument(
        "--controls", nargs="+", type=int, default=[20, 100, 400, 1000], help="multiples of 20"
    )
    parser.add_argument("--seeds", type=int, default=7)
    arguments = parser.parse_args()
    for table in arguments.tables:
        print(f"\n## {table}\n")
        if table == "rivals":
            print_table(rivals.HEADINGS, rivals.rows(arguments.seeds))
        else:
            headings = "Problem", "Controls", "`auto`", "ropt", "Mirrored steps", "Planning, ms"
            print_table(headings, _rows(table, arguments.controls, arguments.seeds))


if __name__ == "__main__":
    main()
