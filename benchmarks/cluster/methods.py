"""The contestants. Each runs on a cluster and yields its best guess whenever that may have changed."""

import math
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.optimize import minimize

from benchmarks.cluster.machine import Cluster, build
from benchmarks.cluster.tasks import Task
from stormproof.spec import Floats

Method = Callable[[Task, Cluster, int, int], Iterator[Floats]]
"""From a task, a cluster, a seed and a budget of simulations."""

_CRASHED = 1e4  # what a peer with no notion of failure is told


def product(name: str, task: Task, cluster: Cluster, seed: int, budget: int) -> Iterator[Floats]:
    """The generation-based methods recommend only checked designs, which would count against them.

    So the centre of their search counts as a guess too, and in a race their checks are turned off.
    """
    generational, racing = name != "models", math.isfinite(task.tolerance)
    document = {
        **task.spec(seed),
        "budget": {"simulations": budget, **({"verification": 0} if generational and racing else {})},
        "algorithm": {"name": name, "step_size": task.step_size},
    }
    optimizer = build(document, seed)
    for _ in cluster.drive(optimizer, task.simulator()):
        if generational:
            yield np.array(list(optimizer.progress().numbers["centre"].values()))
        if best := optimizer.recommend():
            yield np.array(best.design)
    if best := optimizer.recommend():
        yield np.array(best.design)


def _values(task: Task, x: Floats) -> Floats:
    return np.nan_to_num(task.problem.values(x), nan=_CRASHED)


def lq_cma(task: Task, cluster: Cluster, seed: int, budget: int) -> Iterator[Floats]:
    """pycma's surrogate of the worst case, restarted when it stops. It simulates one design at a time."""
    import cma

    def worst(x: Floats) -> float:
        cluster.run_batch(task.problem.scenarios)
        return float(_values(task, np.clip(x, *task.bounds)).max())

    rng, start = np.random.default_rng(seed), task.start(seed)
    options = {"verbose": -9, "seed": np.nan, "randn": lambda *shape: rng.standard_normal(shape)}
    while cluster.started < budget:
        search = cma.CMAEvolutionStrategy(start, task.step_size * np.ptp(task.bounds), options)
        surrogate = cma.fitness_models.SurrogatePopulation(worst)
        while not search.stop() and cluster.started < budget:
            with warnings.catch_warnings(action="ignore"):
                candidates = search.ask()
                search.tell(candidates, surrogate(candidates))
                search.inject([surrogate.model.xopt])
            yield np.clip(search.mean, *task.bounds)
        start = rng.uniform(*task.starts, len(start))


def sqp(task: Task, cluster: Cluster, seed: int, budget: int) -> Iterator[Floats]:
    """SLSQP on the epigraph, with forward differences in one batch, restarted when it stops."""
    rng, start = np.random.default_rng(seed), task.start(seed)
    size, scenarios, step = len(start), task.problem.scenarios, 1e-6
    batches: list[tuple[int, Floats]] = []  # scipy cannot be paused, so its calls are played back after

    def slack(z: Floats) -> Floats:
        batches.append((scenarios, z[:-1].copy()))
        return np.asarray(z[-1] - _values(task, z[:-1]))

    def slopes(z: Floats) -> Floats:
        batches.append((scenarios * size, z[:-1].copy()))
        moved = np.array([_values(task, x) for x in z[:-1] + step * np.eye(size)])
        return np.column_stack([(_values(task, z[:-1]) - moved).T / step, np.ones(scenarios)])

    while True:
        batches.clear()
        minimize(
            lambda z: z[-1],
            np.append(start, _values(task, start).max()),
            jac=lambda _: np.eye(size + 1)[-1],
            method="SLSQP",
            bounds=[task.bounds] * size + [(None, None)],
            constraints={"type": "ineq", "fun": slack, "jac": slopes},
            options={"ftol": 1e-12, "maxiter": min(200, math.ceil(budget / (scenarios * size)))},
        )
        for simulations, x in batches:
            if cluster.started + simulations > budget:
                return
            cluster.run_batch(simulations)
            yield x
        start = rng.uniform(*task.starts, size)


def optuna_default(task: Task, cluster: Cluster, seed: int, budget: int) -> Iterator[Floats]:
    """Its default sampler, TPE. A trial is the worst case of one design."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.enqueue_trial({f"x{i}": x for i, x in enumerate(task.start(seed).tolist())})
    for _ in range(budget // task.problem.scenarios):
        trial = study.ask()
        x = np.array([trial.suggest_float(f"x{i}", *task.bounds) for i in range(task.problem.dimension)])
        cluster.run_batch(task.problem.scenarios)
        study.tell(trial, float(_values(task, x).max()))
        yield x


METHODS: dict[str, Method] = {
    "models": partial(product, "models"),
    "as3": partial(product, "as3"),
    "cma": partial(product, "cma"),
    "lq-CMA-ES": lq_cma,
    "SQP": sqp,
    "Optuna": optuna_default,
}
