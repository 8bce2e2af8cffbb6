"""The generator keeps to the `gest-api` standard, by hand and under libEnsemble."""

import math
import re
import subprocess
import sys

import pytest
from gest_api import Generator
from gest_api.vocs import VOCS, ContinuousVariable

from stormproof.gest import StudyGenerator
from tests.support.processes import ROOT

PLAIN = {"variables": {"a": [0, 4]}, "objectives": {"f": "MINIMIZE"}}


@pytest.fixture
def new_generator():
    made = []

    def make(vocs=PLAIN, budget=24, **keys):
        made.append(StudyGenerator(VOCS(**vocs), budget, **{"algorithm": "cma", "seed": 1, **keys}))
        return made[-1]

    yield make
    for generator in made:
        generator.finalize()


def evaluated(points):
    return [point | {"f": (point["a"] - 1) ** 2} for point in points]


def test_a_study_of_every_kind_of_input_ends_with_a_verified_answer(new_generator):
    vocs = {
        "variables": {
            "a": [0, 4],
            "n": ContinuousVariable(domain=[1, 3], dtype=int),
            "kind": {"steel", "wood"},
            "shift": "CONTEXTUAL",
        },
        "constants": {"offset": 10, "rng": 0},
        "objectives": {"f": "MAXIMIZE"},
        "constraints": {"g": ["BOUNDS", -1, 2]},
    }
    generator = new_generator(
        vocs, 150, scenarios={"grid": {"shift": [0, 1]}}, seed_input="rng", batch_size=50
    )
    assert isinstance(generator, Generator)
    seen = []
    while points := generator.suggest():
        seen += points
        generator.ingest([p | {"f": p["offset"] + p["a"] - p["shift"], "g": p["a"]} for p in points])
    generator.finalize()
    best = generator.answer
    assert (generator.finished, generator.padded, best.verified, best.feasible) == (True, 0, True, True)
    assert 1.5 < best.x["a"] <= 2
    assert best.value == pytest.approx(9 + best.x["a"])
    assert {(*sorted(point), type(point["n"])) for point in seen} == {
        ("_id", "a", "kind", "n", "offset", "rng", "shift", int)
    }
    assert len({point["_id"] for point in seen}) == len(seen) <= 150
    assert len({point["rng"] for point in seen}) > 1


def test_batches_are_padded_to_the_size_asked_for_and_padding_is_ignored(new_generator):
    generator, sizes = new_generator(), []
    while (points := generator.suggest(7))[0]["_id"] > 0:
        sizes.append(len(points))
        generator.ingest(evaluated(points) * 2)
    generator.finalize()
    assert set(sizes) == {7}
    assert len(generator.answer.results()) == 7 * (len(sizes) + 1) - generator.padded == 24


def test_without_padding_too_large_a_batch_is_refused_and_nothing_is_lost(new_generator):
    generator = new_generator(pad=False, algorithm={"name": "cma", "population": 6})
    with pytest.raises(ValueError, match="has 6 points ready"):
        generator.suggest(7)
    assert len(generator.suggest(6)) == 6
    assert generator.suggest() == generator.suggest(0) == []


def test_bad_results_are_refused_and_nan_is_a_failure_that_is_tried_again(new_generator):
    generator = new_generator()
    [point] = generator.suggest(1)
    with pytest.raises(ValueError, match="_id 99 is not one"):
        generator.ingest(evaluated([point | {"_id": 99}]))
    with pytest.raises(ValueError, match="expected 'f'"):
        generator.ingest([point])
    generator.ingest([point | {"f": math.nan}])
    assert generator.suggest(1)[0]["a"] == point["a"]


def test_earlier_results_are_imported_and_a_database_resumes(new_generator, tmp_path):
    keys = {"scenarios": {"grid": {"s": [1, 2]}}, "database": tmp_path / "a.db"}
    first = new_generator(PLAIN | {"constants": {"s": 0}}, **keys)
    first.ingest(evaluated([{"a": 1.0, "s": 1}, {"a": 1.0, "s": 2}]))
    done, lost = first.suggest(2)
    first.ingest(evaluated([done]))
    first.finalize()
    assert (first.answer.x, len(first.answer.results())) == ({"a": 1.0}, 3)
    [again] = new_generator(PLAIN | {"constants": {"s": 0}}, **keys).suggest(1)
    assert (again["a"], again["s"]) == (lost["a"], lost["s"])


@pytest.mark.parametrize(
    ("vocs", "keys", "message"),
    [
        ({"objectives": {"f": "MINIMIZE", "g": "MINIMIZE"}}, {}, "exactly one objective"),
        ({"objectives": {"f": "EXPLORE"}}, {}, "exactly one objective"),
        ({"variables": {"a": [0, 1], "t": "CONTEXTUAL"}}, {}, "'t' is contextual"),
        ({}, {"scenarios": {"grid": {"t": [1, 2]}}}, "'t' is not among the VOCS's inputs"),
        ({}, {"scenarios": 3}, "scenarios need values"),
        ({}, {"parameters": {"A": {"tolerance": 0.1}}}, "did you mean 'a'"),
        ({}, {"nosy": True}, "nosy"),
    ],
)
def test_what_it_cannot_do_is_refused_at_once(vocs, keys, message):
    with pytest.raises(ValueError, match=message):
        StudyGenerator(VOCS(**PLAIN | vocs), 10, **keys)


@pytest.mark.slow
def test_the_example_under_libensemble(tmp_path):
    command = [sys.executable, ROOT / "examples/libensemble/rod.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    least = math.sqrt(4 / math.pi * (30e3 + 2.326 * 3e3) / 250)
    assert least < float(re.search(r"diameter +([\d.]+)", done.stdout)[1]) < 1.03 * least
    assert re.search(r"stress .* holds", done.stdout)
