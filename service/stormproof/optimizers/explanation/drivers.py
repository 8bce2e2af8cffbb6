"""Sobol indices of an output at one design: the shares of its variance that each factor causes.

They are estimated by pick and freeze. With two independent samples A and B, and C equal to A but for one
factor's columns from B, twice the variance is E(f(B) − f(A))², twice the factor's total effect is
E(f(C) − f(A))², and its first-order and total effects sum to E(f(B) − f(A))(f(C) − f(A)).
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from stormproof.optimizers.core.sample import Indices
from stormproof.optimizers.explanation.factors import Factor, Factors, even_rows, levels_of, numbers_of
from stormproof.optimizers.explanation.findings import Driver, Member
from stormproof.spec import Floats

Response = Callable[[Floats], Floats]
"""From rows of quantiles to an output."""

# Rows of A. The first gives an index to about 0.005, and the second keeps a study of many factors quick.
_ROWS, _FEWER_ROWS, _MANY_FACTORS = 2048, 1024, 8
_DEGREE = 3  # of the polynomial that stands for a number's effect
_LEAST_SCENARIOS = 12  # with fewer, that polynomial would fit any effect


def sobol_indices(factors: Factors, response: Response) -> list[Driver]:
    count = _ROWS if len(factors.all) <= _MANY_FACTORS else _FEWER_ROWS
    first, second = np.hsplit(even_rows(count, 2 * factors.width), 2)
    base, other = response(first), response(second)
    if not (unit := np.abs(other - base).max()):
        return []
    whole = (other - base) / unit
    rows, values, drivers = np.vstack([first, second]), (np.append(base, other) - base.mean()) / unit, []
    for factor in factors.all:
        mixed = first.copy()
        mixed[:, factor.columns] = second[:, factor.columns]
        change = (response(mixed) - base) / unit
        total = float(change @ change / (whole @ whole))
        alone = float(np.clip(2 * whole @ change / (whole @ whole) - total, 0, min(total, 1)))
        members = sorted(_members(factors, factor, rows, values), key=lambda own: -own.first_order)
        drivers.append(
            Driver(
                name=factor.name, kind=factor.kind, first_order=alone, total=min(total, 1), members=members
            )
        )
    return sorted(drivers, key=lambda driver: -driver.total)


def _members(factors: Factors, factor: Factor, rows: Floats, values: Floats) -> list[Member]:
    """Each one's correlation ratio: the variance of the output's mean, given that input alone."""
    spec = factors.spec
    if factor.kind == "correlated":
        names, scores = list(spec.distributions), ndtri(spec.dependence.quantiles(factors.draws(rows)))
        shares = {names[column]: _by_polynomial(values, scores[:, column]) for column in factor.columns}
        return [Member(name=name, first_order=share) for name, share in shares.items()]
    members, scenarios, count = [], factors.scenarios(rows), len(spec.scenario_set)
    for name, own in factors.listed_values.items() if factor.kind == "scenario" else ():
        levels, numbers = levels_of(own), numbers_of(own)
        if levels.max() < count // 2:  # a value that seldom repeats would explain anything
            members.append(Member(name=name, first_order=_by_level(values, levels[scenarios])))
        elif numbers is not None and count >= _LEAST_SCENARIOS:
            share = _by_polynomial(values, numbers[scenarios])
            by_luck = (_by_level(values, scenarios) - share) * _DEGREE / (count - _DEGREE - 1)
            members.append(Member(name=name, first_order=max(share - by_luck, 0.0)))
    return members


def _by_level(values: Floats, levels: Indices) -> float:
    means = np.bincount(levels, values) / np.maximum(np.bincount(levels), 1)
    return float(means[levels].var() / values.var())


def _by_polynomial(values: Floats, numbers: Floats) -> float:
    basis = np.vander((numbers - numbers.mean()) / (numbers.std() or 1.0), _DEGREE + 1)
    return float((basis @ np.linalg.lstsq(basis, values)[0]).var() / values.var())
