"""Prints the tables of docs/benchmarks/explanation.md."""

import argparse
from dataclasses import replace
from pathlib import Path

from benchmarks.explanation import indices, predictions, savings
from benchmarks.explanation.runs import explained
from benchmarks.harness import print_table
from benchmarks.reliability.engineering import ENGINEERING
from benchmarks.reliability.held_out import HELD_OUT
from stormproof.problems.reliability import TEXTBOOK, ReliabilityProblem

_PROBLEMS = {problem.name: problem for problem in (*TEXTBOOK, *ENGINEERING, *HELD_OUT)}
_BUDGETS = {"analysis": 300}
_SEARCH_BUDGET = 600


def _from_its_optimum(problem: ReliabilityProblem) -> ReliabilityProblem:
    pairs = zip(problem.study["parameters"], problem.spec.parameters, problem.optimum, strict=True)
    parameters = [stated | {"initial": p.value_of(number)} for stated, p, number in pairs]
    return replace(problem, study=problem.study | {"parameters": parameters})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "table", choices=["indices", "savings", "server"], help="savings also prints that of what-if"
    )
    parser.add_argument("--problems", nargs="+", choices=_PROBLEMS, default=list(_PROBLEMS), metavar="NAME")
    parser.add_argument("--after", nargs="+", default=["trust-region"], metavar="ALGORITHM")
    parser.add_argument("--seeds", type=int, default=5, help="for the indices")
    parser.add_argument("--truths", type=Path, help="a JSON file that keeps the true optima for the next run")
    arguments = parser.parse_args()
    if arguments.table == "indices":
        return print_table(indices.HEADINGS, indices.rows(arguments.seeds))
    if arguments.table == "server":
        from benchmarks.explanation import server  # it needs the dashboard benchmark's libraries

        return print_table(server.HEADINGS, server.rows())
    truths, predicted = savings.Truths(arguments.truths), []

    def row(problem: ReliabilityProblem, algorithm: str) -> list[object]:
        started = _from_its_optimum(problem) if algorithm == "analysis" else problem
        run = explained(started, algorithm, _BUDGETS.get(algorithm, _SEARCH_BUDGET), seed=1)
        predicted.append(list(predictions.row(problem, algorithm, run)))
        return list(savings.row(problem, algorithm, run, truths))

    rows = (row(_PROBLEMS[name], algorithm) for algorithm in arguments.after for name in arguments.problems)
    print_table(savings.HEADINGS, rows)
    print()
    return print_table(predictions.HEADINGS, predicted)


if __name__ == "__main__":
    main()
