"""A study's definition as text, and a clone from an edit of it."""

from tests.support import beam
from tests.support.studies import HttpStudy, call


def clone(study, edit=lambda sections: sections):
    name = f"{study.name}-copy"
    sections = edit(study.get("/definition")["sections"] | {"name": f"name: {name}"})
    study.post("/definition/clone", {"text": "\n".join(sections.values())}, 201)
    return call("GET", f"{study.url}-copy")["spec"] | {"name": study.name}


def test_the_text_defines_the_same_study(server):
    names = ["null", "1_000", "a: b, #c", "ü'\"", "0o7", "1e3"]
    parameters = [
        {"name": "width", "low": 1e-7, "high": 1e22},
        {"name": "[x]", "values": [*names, 1, True, [1, "2"]]},
        {"name": "size", "values": [1, 10, 100, 1000], "ordered": True, "scale": "linear"},
        {"name": "rate", "size": 3, "low": [0, 1, 2], "high": 5},
    ]
    study = HttpStudy(server, beam.beam(900, parameters=parameters, scenarios=names))
    assert clone(study) == study.get()["spec"]
    assert study.get("/definition")["sections"]["budget"] == "budget: {simulations: 900}"


def test_a_deleted_key_is_removed_and_one_that_is_too_long_is_kept(server):
    study = HttpStudy(
        server, scenarios=[f"corner {index}" for index in range(2000)], noisy=True, algorithm="auto"
    )
    assert study.get("/definition")["left_out"] == ["scenarios"]
    copy = clone(study, lambda sections: sections | {"noisy": ""})
    assert copy == study.get()["spec"] | {"noisy": False}
