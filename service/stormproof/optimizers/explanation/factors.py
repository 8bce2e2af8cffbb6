"""A study's uncertainty as independent factors, which is what Sobol indices and importance factors need.

Inputs that vary together are one factor, since no split of their effect is the right one. The scenarios are
one too, unless they are every combination of their values, with weights to match. Then each value is one.

A *row* has a quantile for each random input, then for each factor of the scenarios, then for the noise.
"""

import json
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from stormproof.optimizers.core.sample import Indices
from stormproof.optimizers.explanation.findings import InputKind
from stormproof.spec import Floats, StudySpec

_MOST_VALUES = 24  # names of a scenario's values that are looked at
_NAMED_MEMBERS = 4


@dataclass(frozen=True)
class Factor:
    """The columns of a row that belong together."""

    name: str
    kind: InputKind
    columns: list[int]


def random_factors(spec: StudySpec) -> list[Factor]:
    """Of the tolerances and the environment."""
    names = list(spec.distributions)
    group_of = {name: {name} for name in names}
    for entry in spec.correlations or []:
        merged = set().union(*(group_of[name] for name in entry.between))
        group_of |= dict.fromkeys(merged, merged)
    factors = []
    for columns in dict.fromkeys(tuple(sorted(map(names.index, group_of[name]))) for name in names):
        kind: InputKind = "tolerance" if columns[0] < len(spec.toleranced) else "environment"
        name = ", ".join(names[column] for column in columns[:_NAMED_MEMBERS])
        name += f" and {len(columns) - _NAMED_MEMBERS} more" if len(columns) > _NAMED_MEMBERS else ""
        factors.append(Factor(name, "correlated" if len(columns) > 1 else kind, list(columns)))
    return factors


def scenario_values(spec: StudySpec, indices: Indices) -> dict[str, list[Any]]:
    """By name, the value in each of these scenarios."""
    names = spec.scenario_set.value_names()[:_MOST_VALUES]
    rows = [spec.scenario_set[index].values for index in indices.tolist()] if names else []
    return {name: [row.get(name) for row in rows] for name in names}


def levels_of(values: list[Any]) -> Indices:
    """Equal values get equal numbers, from 0."""
    return np.unique([json.dumps(value) for value in values], return_inverse=True)[1]


def numbers_of(values: list[Any]) -> Floats | None:
    numeric = all(type(value) in (int, float) and abs(value) < 1e100 for value in values)
    return np.array(values, dtype=float) if numeric else None


class Factors:
    """All factors of a study, and the map from rows of quantiles to cases."""

    def __init__(self, spec: StudySpec) -> None:
        self.spec, weights = spec, spec.scenario_set.weights()
        values = scenario_values(spec, np.arange(len(weights)))
        levels = {name: own for name, column in values.items() if (own := levels_of(column)).any()}
        self.listed_values = {name: values[name] for name in levels}
        """The values that vary among the scenarios, if those are one factor."""
        if levels and _is_factorial(list(levels.values()), weights):
            self.listed_values = {}
        else:
            levels = {"scenario": np.arange(len(weights))} if len(weights) > 1 else {}
        self._edges = [np.bincount(own, weights).cumsum()[:-1] for own in levels.values()]
        self._scenario_at = np.zeros([own.max() + 1 for own in levels.values()], dtype=np.int64)
        if levels:
            self._scenario_at[tuple(levels.values())] = np.arange(len(weights))

        self.all = random_factors(spec)
        self.all += [Factor(name, "scenario", [at]) for at, name in enumerate(levels, spec.random_inputs)]
        self.width = spec.random_inputs + len(levels) + spec.noisy
        self.all += [Factor("noise", "noise", [self.width - 1])] if spec.noisy else []

    def draws(self, rows: Floats) -> Floats:
        return rows[:, : self.spec.random_inputs]

    def scenarios(self, rows: Floats) -> Indices:
        own = rows[:, self.spec.random_inputs :].T
        levels = tuple(
            np.searchsorted(edges, column) for edges, column in zip(self._edges, own, strict=False)
        )
        return np.broadcast_to(self._scenario_at[levels], len(rows))


@lru_cache(32)
def even_rows(count: int, width: int, seed: int = 0) -> Floats:
    """Scrambled Sobol points. `count` is a power of 2. Callers share them, and must not change them."""
    from scipy.stats import qmc  # slow to import

    return np.asarray(qmc.Sobol(max(width, 1), seed=seed).random(count)[:, :width].clip(1e-9, 1 - 1e-9))


def _is_factorial(levels: list[Indices], weights: Floats) -> bool:
    combinations = math.prod(int(own.max()) + 1 for own in levels)
    if not combinations == len(weights) == len(np.unique(levels, axis=1).T):
        return False
    return np.allclose(np.prod([np.bincount(own, weights)[own] for own in levels], axis=0), weights, atol=0)
