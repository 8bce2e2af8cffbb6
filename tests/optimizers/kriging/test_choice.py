"""Which studies the kriging methods refuse, and which ones `auto` gives them."""

import pytest

from stormproof.optimizers import catalogue
from stormproof.spec import InvalidInputError, StudySpec
from tests.support.driving import floats


def spec_of(simulations=100, **keys):
    return StudySpec.parse(
        {"name": "test", "parameters": floats(2), "budget": {"simulations": simulations}, **keys}
    )


@pytest.mark.parametrize(
    ("name", "keys", "cause"),
    [
        ("rkg", {"scenarios": 3}, "cannot honour the measure 'worst'"),
        ("mc-kriging", {"scenarios": 101}, "at most 100 scenarios"),
        ("mc-kriging", {"noisy": True, "objective": {"measure": "std"}}, "one size everywhere"),
        ("ego", {"parameters": floats(51)}, "at most 50 dimensions"),
        ({"name": "dra", "samples": 60}, {"noisy": True, "scenarios": 2}, "120 simulations for one design"),
        ("kriging-es", {"noisy": True}, "needs a parameter with a tolerance"),
    ],
)
def test_refuses_what_it_cannot_honour(name, keys, cause):
    with pytest.raises(InvalidInputError, match=cause):
        catalogue.choose(spec_of(algorithm=name, **keys))


TOLERANCED = {"parameters": floats(2, tolerance={"half_width": 0.1})}


@pytest.mark.parametrize(
    ("simulations", "keys", "name"),
    [
        (40, {}, "ego"),
        (41, {}, "trust-region"),
        (40, {"constraints": [{"output": "a", "max": 0}]}, "trust-region"),
        (200, {"parameters": floats(10)}, "ego"),
        (40, {"parameters": floats(11)}, "trust-region"),
        (40, {"scenarios": 3}, "models"),
        (100, {"scenarios": 10, "parameters": floats(5)}, "mc-kriging"),
        (99, {"scenarios": 10, "parameters": floats(5)}, "models"),
        (
            100,
            TOLERANCED | {"objective": {"measure": "yield"}, "constraints": [{"output": "a", "max": 0}]},
            "trust-region",
        ),
        (40, {"algorithm": {"step_size": 0.1}}, "models"),
        (40, {"budget": {"simulations": 40, "seconds": 10}}, "trust-region"),
        (100, {"noisy": True}, "rkg"),
        (100, TOLERANCED, "rkg"),
        (101, TOLERANCED, "trust-region"),
        (50_000, TOLERANCED, "trust-region"),
        (100, TOLERANCED | {"objective": {"measure": "std"}}, "mc-kriging"),
        (100, TOLERANCED | {"objective": {"measure": "std"}, "noisy": True}, "uh-cma"),
        (100, TOLERANCED | {"correlations": [{"between": ["x0", "x1"], "coefficient": 0.5}]}, "mc-kriging"),
    ],
)
def test_what_auto_picks(simulations, keys, name):
    assert catalogue.choose(spec_of(simulations, **keys))[0] == name
