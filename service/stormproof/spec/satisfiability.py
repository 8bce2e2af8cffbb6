"""Whether any design meets a study's linear constraints, by mixed-integer linear programming."""

import numpy as np

from stormproof.spec.levels import EvenLevels
from stormproof.spec.linear import LinearLimits

_PROVEN_INFEASIBLE = 2  # a status of `milp`
_MOST_LISTED = 5_000  # ordered values, each of which is a binary variable. Any more are taken as continuous


def can_all_hold(linear: LinearLimits, scaled: bool) -> bool:
    """False only if that is proven within a second.

    The solver's tolerances are absolute, so only a `scaled` problem is judged rightly in very small units.
    """
    from scipy import sparse  # these are slow to import, and seldom needed
    from scipy.optimize import Bounds, LinearConstraint, milp

    matrix, spans = linear.matrix, linear.high - linear.low
    used = np.abs(matrix).sum(axis=0) > 0
    # A design is `origin` plus a multiple of each variable: (column, multiple, least, most, is it whole).
    origin, unit = linear.low * scaled, np.where(scaled & (spans > 0), spans, 1.0)
    least, most = (linear.low - origin) / unit, (linear.high - origin) / unit
    variables = {c: [(c, unit[c], least[c], most[c], False)] for c in range(len(spans))}
    listed: list[int] = []
    for levels, columns in linear.levels.items():
        for column in (column for column in columns if used[column]):
            if isinstance(levels, EvenLevels):
                origin[column] = linear.low[column]
                variables[column] = [(column, levels.step, 0, levels.count - 1, True)]
            elif (len(listed) + 1) * levels.count <= _MOST_LISTED:
                offsets = levels.at(np.arange(float(levels.count))) - origin[column]
                variables[column] = [(column, offset, 0, 1, True) for offset in offsets]
                listed.append(column)
    owners, multiples, least, most, whole = np.transpose([one for own in variables.values() for one in own])
    rows = matrix @ sparse.csr_array((multiples, (owners.astype(int), np.arange(len(owners)))))
    sizes = np.abs(rows).max(axis=1).toarray().ravel() if scaled else np.ones(len(linear))
    sizes, start = np.where(sizes > 0, sizes, 1.0), matrix @ origin
    lowest, highest = (linear.lowest - start) / sizes, (linear.highest - start) / sizes
    constraints = [LinearConstraint(sparse.diags_array(1 / sizes) @ rows, lowest, highest)]
    if listed:
        constraints.append(LinearConstraint(sparse.csr_array(np.c_[listed] == owners, dtype=float), 1, 1))
    solution = milp(
        np.zeros(len(owners)),
        constraints=constraints,
        bounds=Bounds(least, most),
        integrality=whole,
        options={"time_limit": 1.0},
    )
    return bool(solution.status != _PROVEN_INFEASIBLE)
