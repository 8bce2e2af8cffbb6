"""Arrays, series and limits that are met exactly, from a job to the answer and on into another study."""

import math

import pytest

from stormproof_client import Client
from tests.support.commands import stormproof_here
from tests.support.studies import HttpStudy, spec

LAYERS = [{"name": "n", "type": "int", "low": 8, "high": 11}]
RATE = {"name": "rate", "size": 4, "low": 0, "high": 10, "max_change": 3}


def answer(server, outputs, **changes):
    study = HttpStudy(server, **changes)
    study.work(lambda job: {"outputs": outputs(job)})
    return study.get("/recommendation")


@pytest.mark.parametrize(
    ("miss", "tolerance", "layers", "margin"),
    [
        (1e-13, None, 10, 0),
        (1e-13, 0, 11, 100),
        (1e-8, None, 11, 100),
        (0.4, 0.5, 10, 0),
        (0.6, 0.5, 11, 99.4),
    ],
)
def test_a_limit_may_be_missed_by_its_tolerance_and_no_more(server, miss, tolerance, layers, margin):
    best = answer(
        server,
        lambda job: {"value": job["x"]["n"], "height": 100 * job["x"]["n"] - miss},
        parameters=LAYERS,
        constraints=[{"output": "height", "min": 1000, "tolerance": tolerance}],
    )
    [finding] = best["constraints"]
    assert (best["x"], best["feasible"], finding["satisfied"]) == ({"n": layers}, True, True)
    assert 0 <= finding["margin"] == pytest.approx(margin)
    assert (finding["value"], finding["tolerance"]) == (pytest.approx(100 * layers - miss), tolerance)


@pytest.mark.parametrize(
    ("limits", "layers", "deciding"),
    [
        ([{"max": 105}], 10, [(1, 100, 5)]),
        ([{"min": -10, "max": 200}], 9, [(2, -9.5, 0.5)]),
        ([{"max": 200}, {"min": -10}], 9, [(1, 90, 110), (2, -9.5, 0.5)]),
    ],
)
def test_every_entry_of_a_series_keeps_the_limits_and_one_decides(server, limits, layers, deciding):
    best = answer(
        server,
        lambda job: {"value": -(n := job["x"]["n"]), "temp": [0, 10 * n, -n - 0.5, 1]},
        parameters=LAYERS,
        constraints=[{"output": "temp", **limit} for limit in limits],
    )
    assert (best["x"], best["verdict"]) == ({"n": layers}, "holds")
    assert [(own["entry"], own["value"], own["margin"]) for own in best["constraints"]] == deciding


def test_a_chance_constraint_counts_the_cases_in_which_any_entry_fails(server):
    """With 10 layers each entry holds in 9 scenarios of 10, but all of them together in only 8."""

    def outputs(job):
        n, scenario = job["x"]["n"], job["scenario"]["index"]
        return {"value": -n, "temp": [n * (scenario == 0), n * (scenario == 1), (n - 5) * (scenario == 2)]}

    constraints = [{"output": "temp", "max": 9.5, "probability": 0.85}]
    best = answer(server, outputs, parameters=LAYERS, scenarios=10, constraints=constraints)
    assert (best["x"], best["verdict"]) == ({"n": 9}, "holds")


def test_a_series_must_hold_numbers_and_cannot_be_the_objective(server):
    study = HttpStudy(server, constraints=[{"output": "temp", "max": 1}])
    jobs = study.take(4)
    for job, (value, temp, message) in zip(
        jobs,
        [(1, [], "empty list"), (1, [1, [2]], "temp[1]: must be a number"), ([1], 1, "only a constraint's")],
        strict=False,
    ):
        told = {"lease": job["lease"], "outputs": {"value": value, "temp": temp}}
        assert message in str(study.post("/tell", {"results": [told]})).replace("\\'", "'")
    study.tell(jobs[3], outputs={"value": 1, "temp": [0, math.nan]})
    assert "entry 1 of the output 'temp' is null" in study.results()[-1]["error"]


@pytest.fixture(scope="module")
def schedule(server):
    study = HttpStudy(
        server,
        simulations=80,
        parameters=[RATE | {"tolerance": 0.1}, {"name": "pipe", "values": [2, 3, 4, 6], "ordered": True}],
        parameter_constraints=[{"weights": {"rate": 1}, "min": 20, "max": 20}],
        constraints=[{"output": "pressure", "max": 50, "probability": 0.5}],
    )
    study.work(lambda job: {"outputs": {"value": job["x"]["rate"][0], "pressure": job["x"]["rate"]}})
    return study


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "jsonl"])
def test_arrays_and_series_come_back_from_an_export(server, schedule, tmp_path, suffix):
    copy = HttpStudy(server, schedule.document | {"name": spec()["name"]})
    with Client(server.url) as client:
        client.study(schedule.name).export(path := tmp_path / f"results.{suffix}")
        assert client.study(copy.name).import_results(path)["imported"] == len(schedule.results()) > 5
    for old, new in zip(schedule.results(), copy.results(), strict=True):
        assert [new[key] for key in ("x", "nominal", "outputs")] == [
            old[key] for key in ("x", "nominal", "outputs")
        ]
        assert sum(new["nominal"]["rate"]) == pytest.approx(20, rel=1e-12)


def test_a_clone_takes_one_value_for_a_new_array(schedule):
    parameters = [*schedule.document["parameters"], RATE | {"name": "gas"}]
    reply = schedule.post(
        "/clone", {"name": spec()["name"], "parameters": parameters, "assume": {"gas": 1}}, 201
    )
    assert reply["imported"] == len(schedule.results())


def test_the_terminal_shows_an_array_and_the_entry_that_decides(server, schedule):
    rates = schedule.get("/recommendation")["x"]["rate"]
    shown = stormproof_here("status", schedule.name, "--url", server.url).stdout
    assert f"[{', '.join(f'{rate:.6g}' for rate in rates)}]" in shown
    assert "decided by pressure[" in shown


def test_a_baseline_takes_a_list_or_one_value(schedule):
    def submit(rate, expect):
        body = {"x": {"rate": rate, "pipe": 3}, "label": str(rate), "samples": 2, "extend": True}
        return str(schedule.post("/baselines", body, expect))

    assert "a list of 4 values, not 2" in submit([5, 5], 422)
    assert "rate[1] must be a number from 0 to 10" in submit([5, 11, 2, 2], 422)
    assert "from rate[1] to rate[2]" in submit([7, 7, 3, 3], 422)
    assert "parameter_constraints" in submit(4, 422)
    submit(5, (200, 201, 202))
    assert schedule.get("/recommendation")["baselines"][0]["x"] == {"rate": [5, 5, 5, 5], "pipe": 3}
