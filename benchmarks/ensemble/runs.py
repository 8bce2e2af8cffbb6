"""Runs a method on a task, and keeps its scores."""

import time
from typing import Any

import numpy as np

from benchmarks.ensemble.peers import mirrored_steps, with_ropt
from benchmarks.ensemble.tasks import BUDGETS, FOLDER, Form, Task, task_of
from benchmarks.kriging.cache import kept
from stormproof.optimizers import catalogue
from stormproof.optimizers.interface import Outcome
from stormproof.spec import Floats, StudySpec

_WORKERS = 16


def solved(task: Task, study: dict[str, Any], seed: int) -> dict[str, float]:
    """The score of the answer, or 0 if it is not verified, and the processor time spent on planning."""
    spec = StudySpec.parse({"name": "benchmark", **study})
    optimizer = catalogue.build(spec, catalogue.choose(spec)[0], seed)
    began, simulating, simulations = time.process_time(), 0.0, 0
    while requests := optimizer.propose(_WORKERS):
        paused = time.process_time()
        designs, scenarios = zip(
            *((request.design, request.case.scenario) for request in requests), strict=True
        )
        rows = task.problem.outputs(np.array(designs), np.array(scenarios))[:, : len(spec.outputs)]
        simulating, simulations = simulating + time.process_time() - paused, simulations + len(requests)
        optimizer.observe(map(Outcome, requests, map(tuple, rows.tolist())))
    best = optimizer.recommend()
    return {
        "score": task.score(np.array(best.design)) if best and best.verified else 0.0,
        "milliseconds": 1e3 * (time.process_time() - began - simulating) / simulations,
    }


def of_algorithm(
    name: str, problem: str, controls: int, form: Form, budget: int, seeds: int
) -> dict[str, Any]:
    """The figures of `solved`, for each seed."""
    task = task_of(problem, controls, form)
    study = task.study(budget) | {"algorithm": name}
    label = f"{problem} {controls} {form} {name} {budget}"
    return kept(label, seeds, lambda seed: solved(task, study, seed), FOLDER)


def scores(method: str, problem: str, controls: int, form: Form, seeds: int) -> Floats:
    """The median at each budget. For ropt, the score of the better of its two settings at that budget."""
    task, label = task_of(problem, controls, form), f"{problem} {controls} {form} {method}"
    if method == "ropt":
        found = kept(label, 2, lambda setting: {"scores": with_ropt(task, bool(setting))}, FOLDER)
        return np.asarray(np.max(found["scores"], axis=0))
    if method == "mirrored":
        found = kept(label, seeds, lambda seed: {"scores": mirrored_steps(task, seed)}, FOLDER)
        return np.asarray(np.median(found["scores"], axis=0))
    runs = [of_algorithm(method, problem, controls, form, budget, seeds)["score"] for budget in BUDGETS]
    return np.asarray(np.median(runs, axis=1))
