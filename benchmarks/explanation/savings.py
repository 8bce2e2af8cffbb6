"""Predicted savings against the true ones, which come from optimizing the changed problem on its formulas."""

import copy
import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.explanation.runs import Explained
from benchmarks.reliability.references import refine
from stormproof.optimizers.explanation.findings import Change
from stormproof.optimizers.explanation.limits import limits_of
from stormproof.problems.reliability import ReliabilityProblem
from stormproof.spec import Floats

HEADINGS = [
    *("Problem", "After", "Priced", "Negligible", "Withheld", "Checked", "Within a quarter"),
    *("Median error", "Largest error", "In the interval", "Largest called negligible", "CPU seconds"),
]
_CHECKED, _CHECKED_NEGLIGIBLE = 6, 2  # taken at random, since each takes seconds


class Truths:
    """True optima, which may be kept in a file from run to run."""

    def __init__(self, file: Path | None) -> None:
        self._file = file
        self._known: dict[str, float] = json.loads(file.read_text()) if file and file.exists() else {}

    def saving(self, problem: ReliabilityProblem, change: Change) -> float:
        """From the problem's listed optimum, whatever the models found."""
        return self._best(problem, "") - self._best(_changed(problem, change), change.action)

    def _best(self, problem: ReliabilityProblem, action: str) -> float:
        if (key := f"{problem.name}: {action}") not in self._known:
            optimum: Floats = refine(problem, np.array(problem.optimum, float))
            self._known[key] = problem.measure(optimum)
            if self._file:
                self._file.write_text(json.dumps(self._known))
        return self._known[key]


def _changed(problem: ReliabilityProblem, change: Change) -> ReliabilityProblem:
    study = copy.deepcopy(problem.study)
    if change.kind in ("tolerance", "environment"):
        (entry,) = (
            e for e in study["parameters"] + study.get("environment", []) if e["name"] == change.subject
        )
        spread = entry.get("tolerance", entry)
        spread["half_width" if "half_width" in spread else "std"] *= change.after
    elif (number := [own.name for own in limits_of(problem.spec)].index(change.subject)) == len(
        study["constraints"]
    ):
        study["joint_probability"] = change.after
    else:
        key = (
            "probability"
            if change.kind == "probability"
            else "max"
            if change.after > change.before
            else "min"
        )
        study["constraints"][number][key] = change.after
    return replace(problem, study=study, exact_chances=None)


def row(problem: ReliabilityProblem, algorithm: str, run: Explained, truths: Truths) -> Iterator[object]:
    costs = run.explanation.findings.costs
    yield from (problem.name, f"`{algorithm}`")
    if costs.withheld:
        yield from ("", "", f"all: {costs.withheld}", *[""] * 6, f"{run.seconds:.0f}")
        return
    changes = sorted(costs.changes, key=lambda own: own.action)
    changes = [changes[index] for index in np.random.default_rng(0).permutation(len(changes))]
    priced = [own for own in changes if not (own.withheld or own.negligible)]
    negligible = [own for own in changes if own.negligible]
    yield from (len(priced), len(negligible), len(changes) - len(priced) - len(negligible))

    checked = [(own, truths.saving(problem, own)) for own in priced[:_CHECKED]]
    errors = np.array([abs((own.saving or 0) / true - 1) for own, true in checked])
    yield from (len(checked), int((errors <= 0.25).sum()))
    yield from (f"{np.median(errors):.1%}", f"{errors.max():.1%}") if checked else ("", "")
    yield sum(bool(own.interval and own.interval[0] <= true <= own.interval[1]) for own, true in checked)
    missed = [abs(truths.saving(problem, own) / problem.best) for own in negligible[:_CHECKED_NEGLIGIBLE]]
    yield from (f"{max(missed):.3%}" if missed else "", f"{run.seconds:.0f}")
