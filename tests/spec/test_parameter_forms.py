"""Arrays, equalities, steps and ordered values in a study, and the refusal of bad ones."""

import jsonschema
import numpy as np
import pytest

from stormproof.cli.schema import study_file_schema
from stormproof.spec import InvalidInputError, Space, StudySpec
from stormproof.studies.editing.lifecycle import as_json
from tests.support.driving import Driver

RATE = {"name": "rate", "size": 3, "low": 0, "high": 10}
E6 = [100, 150, 220, 330, 470, 680, 1000]


def document(*parameters, sums=()):
    return {"name": "a", "budget": 9, "parameters": list(parameters), "parameter_constraints": list(sums)}


def space_of(*parameters, sums=()):
    return Space(StudySpec.parse(document(*parameters, sums=sums)))


def equal(total, **weights):
    return {"weights": weights, "min": total, "max": total}


def test_an_array_is_a_list_to_users_and_flat_to_optimizers():
    stated = document(
        {"name": "alloy", "values": ["a", "b", "c"]},
        RATE | {"high": [10, 20, 30], "initial": [1, 2, 3], "max_change": 5},
        {"name": "n", "size": 2, "type": "int", "low": 1, "high": 9, "initial": 4},
        sums=[{"weights": {"rate": [1, 2, 3], "n[1]": 1}, "max": 100}],
    )
    jsonschema.validate(stated, study_file_schema())
    spec = StudySpec.parse(as_json(StudySpec.parse(stated)))
    space = Space(spec)
    x = space.named(space.designs_at(space.start())[0])
    assert x == {"alloy": "a", "rate": pytest.approx([1, 2, 3]), "n": [4, 4]}
    assert space.arrays == {"rate": range(3, 6), "n": range(6, 8)}
    assert space.linear.matrix.toarray().tolist() == [
        [0, 1, 2, 3, 0, 1],
        [0, -1, 1, 0, 0, 0],
        [0, 0, -1, 1, 0, 0],
    ]


def test_numpy_s_arrays_stand_for_lists():
    def stated(listed):
        rate = RATE | {"high": listed([7, 8, 9]), "initial": listed([1, 2, 3])}
        ohms = {"name": "ohms", "values": listed(E6), "ordered": True}
        return as_json(StudySpec.parse(document(rate, ohms, sums=[equal(9, rate=listed([1, 1, 2]))])))

    assert stated(np.array) == stated(list)


def test_a_tolerance_moves_each_element_by_itself_and_leaves_the_nominal_sum_alone():
    space = space_of(RATE | {"tolerance": 0.5}, sums=[equal(12, rate=1)])
    [design] = space.designs_at(space.start())
    assert design == pytest.approx((4, 4, 4))
    assert space.inputs(design, (0.0, 0.5, 0.75))[0] == {"rate": pytest.approx([3.5, 4, 4.25])}


def test_steps_are_the_decimals_that_a_person_would_write():
    space = space_of({"name": "t", "low": 0.1, "high": 0.75, "step": 0.1})
    assert list(space.all_designs()) == [(0.1,), (0.2,), (0.3,), (0.4,), (0.5,), (0.6,), (0.7,)]
    assert set(space.designs_at(np.linspace(0, 1, 99)[:, None])) == set(space.all_designs())
    assert space.design_of({"t": 0.1 * 3}) == (0.3,)


def test_a_sum_that_misses_its_limit_by_rounding_is_valid():
    space = space_of(RATE | {"size": 2, "step": 0.1}, sums=[{"weights": {"rate": 1}, "max": 0.3}])
    assert space.valid([(0.1, 0.2), (0.1, 0.2000001)]) == [(0.1, 0.2)]


def test_ordered_numbers_lie_by_size_and_other_values_as_listed():
    space = space_of(
        {"name": "ohms", "values": E6[::-1], "ordered": True, "tolerance": "5%"},
        {"name": "bar", "values": [8, 10, 12, 13], "ordered": True, "scale": "linear"},
        {"name": "shirt", "values": ["S", "M", "L"], "ordered": True},
    )
    design = space.design_of({"ohms": 330.0, "bar": 12, "shirt": "L"})
    assert space.points_of([design])[0] == pytest.approx([np.log10(3.3), 0.8, 5 / 6])
    assert repr(space.named(design)) == "{'ohms': 330, 'bar': 12, 'shirt': 'L'}"
    assert space.inputs(design, (1.0,))[0]["ohms"] == pytest.approx(346.5)
    assert space_of({"name": "ohms", "values": E6}).dimension == len(E6)


@pytest.mark.parametrize(
    ("parameter", "sums", "message"),
    [
        (RATE | {"size": 0}, [], r"parameters\[0\].size: must be greater"),
        (RATE | {"size": 2001}, [], "size: must be less than or equal to 2000"),
        (RATE | {"high": [1, 2]}, [], r"high: has 2 values; give one for each element \(3\)"),
        (RATE | {"high": [1, "x", 2]}, [], r"^parameters\[0\].high\[1\]: must be a valid number[^\n]*$"),
        (RATE | {"low": [0, 11, 0]}, [], r"high: must be above low \(11\).*at element 1"),
        (RATE | {"initial": [0, 0, 11]}, [], r"initial\[2\]: must be a number from 0 to 10"),
        (RATE | {"max_change": -1}, [], "max_change: must not be below 0"),
        (RATE | {"low": [0, 0, 8], "high": [1, 9, 9], "max_change": 3}, [], "keeps to max_change"),
        ({"name": "a", "low": 0, "high": [1, 2]}, [], "for an array, add its 'size'"),
        ({"name": "a", "low": 0, "high": 1, "max_change": 1}, [], "add its 'size'"),
        ({"name": "a", "low": 0, "high": 1, "step": 2}, [], "step: is larger than the range"),
        ({"name": "a", "low": 0, "high": 1, "step": 1e-300}, [], "step: must be at least"),
        ({"name": "a", "type": "int", "low": 0, "high": 9, "step": 1.5}, [], "step: must be a whole"),
        ({"name": "a", "low": 1, "high": 9, "step": 2, "initial": 2}, [], "in steps of 2"),
        ({"name": "a", "values": [1, 1.0], "ordered": True}, [], "'1' appears 2 times"),
        ({"name": "a", "values": [1, "2", 3], "ordered": True}, [], "mix numbers with other values"),
        ({"name": "a", "values": [0, 1], "ordered": True, "scale": "log"}, [], "the lowest must be above 0"),
        (RATE, [equal(1, rate=[1, 2])], "weights.rate: has 2 values"),
        (RATE, [equal(1, **{"rate[3]": 1})], "is no float or int parameter"),
        (RATE, [equal(31, rate=1)], "no design"),
        (RATE, [equal(5, rate=1), equal(5 + 1e-8, rate=1)], "no design"),
        (RATE | {"high": 1e-9}, [equal(4e-9, rate=1)], "no design"),
        (RATE | {"type": "int"}, [equal(7, rate=2)], "no design"),
        (RATE | {"step": 0.5}, [equal(7.2, rate=1)], "no design"),
        ({"name": "r", "size": 2, "values": E6, "ordered": True}, [equal(260, r=1)], "no design"),
        (RATE | {"size": 501}, [{"weights": {"rate": 1}, "each": True, "max": 5}], "more than 500 sums"),
    ],
)
def test_a_refusal_names_the_cause(parameter, sums, message):
    with pytest.raises(InvalidInputError, match=message):
        space_of(parameter, sums=sums)


def test_too_many_elements_in_all_are_refused():
    with pytest.raises(InvalidInputError, match="2,000,000 elements"):
        space_of(*(RATE | {"name": f"r{number}", "size": 2000} for number in range(1000)))


@pytest.mark.slow
def test_the_default_finds_the_best_shares():
    def mix(x, *_):
        return float(((np.array(x["share"]) - [0.6, 0.5, 0.2]) ** 2).sum())

    shares = {"name": "share", "size": 3, "low": 0, "high": 1}
    driver = Driver(mix, parameters=[shares], parameter_constraints=[equal(1, share=1)], budget=300)
    assert driver.run(workers=4).value == pytest.approx(0.03, abs=1e-4)


@pytest.mark.slow
def test_the_default_finds_the_best_ordered_values():
    def miss(x, *_):
        return float(((np.array(x["d"]) - [2.5, 7, 4.5, 9]) ** 2).sum())

    sizes = {"name": "d", "size": 4, "values": [1 + half / 2 for half in range(19)], "ordered": True}
    assert Driver(miss, parameters=[sizes], budget=200).run(workers=4).value == 0
