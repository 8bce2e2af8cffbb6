"""The optimizer's own time for each simulation as the archive grows, beside `mem` with one sample."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Trial, box, print_table
from stormproof.problems.tolerances import sphere

MARKS, SPAN = (10_000, 100_000), 3_000


def rows() -> Iterator[list[str]]:
    for algorithm in {"name": "archive"}, {"name": "mem", "samples": 1}:
        spec = {
            "parameters": box(np.full(10, 3.0), -5, 5, tolerance={"half_width": 1}),
            "budget": {"simulations": MARKS[-1] + 100, "verification": 0},
            "algorithm": algorithm,
        }
        spent, times = [0], [time.process_time()]
        for wave in Trial(spec, lambda inputs, _: sphere(inputs), seed=0).waves():
            spent.append(spent[-1] + len(wave))
            times.append(time.process_time())
        costs = [np.diff(np.interp([mark - SPAN, mark], spent, times))[0] / SPAN for mark in MARKS]
        yield [f"`{algorithm['name']}`", *(f"{cost * 1e3:.2f} ms" for cost in costs)]


if __name__ == "__main__":
    print_table(["Algorithm", *(f"At {mark:,} results" for mark in MARKS)], rows())
