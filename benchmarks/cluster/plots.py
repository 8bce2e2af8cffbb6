"""How each method closes the gap on the hard problems."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.cluster.runs import Runs
from benchmarks.cluster.tables import FEW, HARD_PEERS, budget
from benchmarks.cluster.tasks import HARD

PLOT = Path(__file__).parents[2] / "docs" / "benchmarks" / "scenarios-hard.png"


def plot(runs: Runs) -> None:
    figure = Figure(figsize=(11, 5.5), layout="constrained")
    grid = np.geomspace(50, 200_000, 150)
    for axes, task in zip(figure.subplots(2, 4, sharex=True, sharey=True).flat, HARD, strict=True):
        for method in "models", *HARD_PEERS:
            traces = [np.array(run.trace) for run in runs.of(task, method, FEW, budget(method))]
            shares = np.median([t[np.searchsorted(t[:, 0], grid) - 1, 1] / t[0, 1] for t in traces], axis=0)
            shown = (grid <= budget(method)) & np.append(True, shares[:-1] > task.tolerance)
            axes.loglog(
                grid[shown], shares[shown], label=method, linewidth=2.5 if method == "models" else 1.2
            )
        axes.set(title=task.problem.name, ylim=(task.tolerance, 1.3))
    figure.supxlabel("Simulations")
    figure.supylabel("Share of the starting gap that is left")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    figure.savefig(PLOT, dpi=90)
