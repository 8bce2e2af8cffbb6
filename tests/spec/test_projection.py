"""The projection onto the linear constraints, against a general solver."""

import numpy as np
import pytest
from scipy.optimize import linprog

from stormproof.spec import Space, StudySpec


def space_of(parameters, constraints=()):
    document = {"name": "test", "budget": 10, "parameters": parameters, "parameter_constraints": constraints}
    return Space(StudySpec.parse(document))


def random_space(rng):
    """Limits around a design that meets them all, some of them with no room at all."""
    size, unit = int(rng.integers(2, 25)), 10.0 ** rng.integers(-9, 9)
    inside = np.cumsum(rng.uniform(-1, 1, size)) * unit
    below, above = rng.choice([0, 0.5, 3, 10], (2, size), p=[0.1, 0.3, 0.3, 0.3]) * unit
    array = {"name": "x", "size": size, "low": list(inside - below), "high": list(inside + above)}
    if rng.random() < 0.7:
        array["max_change"] = unit
    constraints = []
    for _ in range(rng.integers("max_change" not in array, 6)):
        weights = rng.choice([0, 1, 1, -2, 0.3], size)
        total = float(weights @ inside)
        ends = [{"min": total, "max": total}, {"max": total}, {"min": total - unit, "max": total + unit}]
        constraints.append({"weights": {"x": list(weights)}, **ends[rng.integers(3)]})
    return space_of([array], constraints)


def gain_by_moving(space, design, target):
    """At the nearest design, no valid one lies in a direction that leads toward the target."""
    linear = space.linear
    spans = np.where(linear.high > linear.low, linear.high - linear.low, 1.0)
    rows, sums = linear.matrix.toarray() * spans * (linear.high > linear.low), linear.sums(design[None])[0]
    rows, room = np.vstack([rows, -rows]), np.append(linear.highest - sums, sums - linear.lowest)
    kept = np.isfinite(room) & rows.any(axis=1)
    norms = np.linalg.norm(rows[kept], axis=1)
    bounds = np.transpose([linear.low - design, linear.high - design] / spans)
    return -linprog(
        (design - target) / spans, rows[kept] / norms[:, None], room[kept] / norms, bounds=bounds
    ).fun


@pytest.mark.parametrize("seed", range(30))
def test_finds_the_nearest_valid_design_and_then_leaves_it_alone(seed):
    rng = np.random.default_rng(seed)
    space = random_space(rng)
    targets = space.numbers_at(rng.random((20, space.dimension)))
    designs = space.projection(targets)
    assert not space.linear.violations(designs).any()
    assert ((space.linear.low <= designs) & (designs <= space.linear.high)).all()
    assert max(gain_by_moving(space, *pair) for pair in zip(designs[:2], targets, strict=False)) < 1e-6
    assert space.points_of(space.projection(designs)) == pytest.approx(space.points_of(designs), abs=1e-9)


def test_a_thousand_controls_keep_their_changes_and_their_total_at_each_time():
    wells = [{"name": f"w{n}", "size": 100, "low": 0, "high": 500, "max_change": 20} for n in range(10)]
    total = {"weights": {well["name"]: 1 for well in wells}, "each": True, "max": 2000}
    space = space_of(wells, [total])
    assert space.arrays["w3"] == range(300, 400)
    assert space.linear.matrix.shape == (100 + 990, 1000)
    rates = np.reshape(space.designs_at(np.random.default_rng(0).random((2, 1000))), (2, 10, 100))
    assert 19.999 < np.abs(np.diff(rates)).max() <= 20
    assert 1999.999 < rates.sum(axis=1).max() <= 2000


@pytest.mark.parametrize(
    "kind",
    [
        {"type": "int", "low": 0, "high": 12},
        {"low": 0, "high": 12, "step": 0.1},
        {"low": 0, "high": 12, "step": 0.5, "max_change": 1.7},
    ],
)
def test_discrete_shares_make_up_their_total(kind):
    space = space_of([{"name": "n", "size": 6, **kind}], [{"weights": {"n": 1}, "min": 17, "max": 17}])
    designs = space.designs_at(np.random.default_rng(0).random((40, 6)))
    assert np.sum(designs, axis=1) == pytest.approx(17, rel=1e-12)
    assert np.abs(np.diff(designs)).max() <= kind.get("max_change", 12)
    assert [space.design_of(space.named(design)) for design in designs] == designs
    assert len(set(designs)) > 25


def test_a_float_makes_up_for_what_whole_numbers_leave():
    parameters = [
        {"name": "n", "size": 2, "type": "int", "low": 0, "high": 9},
        {"name": "rest", "low": 0, "high": 2},
    ]
    space = space_of(parameters, [{"weights": {"n": [1, 3], "rest": 1}, "min": 14.25, "max": 14.25}])
    designs = np.array(space.designs_at(np.random.default_rng(0).random((40, 3))))
    assert designs @ [1, 3, 1] == pytest.approx(14.25, rel=1e-12)
    assert (designs[:, :2] % 1 == 0).all()
