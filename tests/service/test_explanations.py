"""Explanations over HTTP: when they are fitted, what they read, and how what-if refuses."""

import pytest

from stormproof.api.server import Server
from stormproof.studies.explaining import fitting, reading
from stormproof_client import Client
from tests.support.driving import floats
from tests.support.studies import HttpStudy, call, spec

LOADS = [{"name": "w", "distribution": "normal", "mean": 0, "std": 1}]
ANALYSIS = {"parameters": floats(1, initial=1), "environment": LOADS, "algorithm": "analysis"}


def loaded(job):
    load = job["environment"]["w"]
    if load < -1.5:
        return {"error": f"solver exited with code 1\n--- end of standard error\nbuckled at step {job['id']}"}
    return job["x"]["x0"] ** 2 + load


def test_it_is_fitted_when_asked_for_kept_and_dropped_with_a_retraction(new_study):
    study = new_study(spec(100, **ANALYSIS, jobs={"on_failure": "skip"}))
    empty = study.get("/explanation", wait=60)
    assert (empty["state"], empty["x"]) == ("ready", None)
    assert study.post("/what-if", {})["measure"]["withheld"]
    study.work(loaded)

    found = study.get("/explanation", wait=60)
    assert (found["current"], found["refreshing"], found["results"], found["x"]) == (
        True,
        False,
        100,
        {"x0": 1},
    )
    [group] = found["crashes"]["groups"]
    assert group["message"].startswith("solver exited with code 1 … buckled at step")
    assert (group["count"], group["rule"]["conditions"][0]["input"]) == (study.counts["failed"], "w")
    assert study.get("/explanation") == found

    predicted = study.post("/what-if", {"x": {"x0": 1.5}})
    assert predicted["measure"]["value"] == pytest.approx(2.25, abs=0.05)
    assert "from -5 to 5" in study.post("/what-if", {"x": {"x0": 9}}, expect=422)["detail"]
    assert "not in the study" in study.post("/what-if", {"x": {"x9": 1}}, expect=422)["detail"]

    study.post("/retract", {"failed": True})
    assert study.get("/explanation")["state"] == "pending"
    assert study.get("/explanation", wait=60)["crashes"]["failed"] == 0
    call("GET", study.url + "-unknown/explanation", expect=404)


def test_a_failed_fit_says_why(new_study, monkeypatch):
    monkeypatch.setattr(fitting, "explain_crashes", lambda *_: 1 / 0)
    found = new_study().get("/explanation", wait=60)
    assert (found["state"], "division by zero" in found["reason"]) == ("failed", True)


def test_a_large_study_is_read_in_part(new_study, any_server, monkeypatch):
    monkeypatch.setattr(reading, "_ROWS", 20)
    study = new_study()
    rows = [
        {"x": {"x0": i / 200, "x1": 0}} | ({"value": i} if i % 4 else {"error": "no mesh"})
        for i in range(800)
    ]
    study.post("/import", {"results": rows})
    with any_server.service.reading(study.name) as transaction:
        evidence = reading.evidence_of(transaction)
    assert 20 < len(evidence.outcomes) <= 81
    assert (len(evidence.crashes), evidence.failed, evidence.succeeded) == (20, 200, 600)


def test_arrays_ordered_values_and_series(new_study):
    def simulate(job):
        rates = job["x"]["rate"]
        return {"outputs": {"value": job["x"]["size"] - sum(rates), "flow": [rates[0] + 9, rates[1] - 9]}}

    parameters = [
        {"name": "rate", "size": 2, "low": 0, "high": 4, "initial": [1, 2], "tolerance": 0.1},
        {"name": "size", "values": [1, 2.2, 4.7], "ordered": True, "initial": 2.2},
    ]
    limits = [{"output": "flow", "max": 10.3}, {"output": "flow", "min": -8}]
    study = new_study(spec(60, parameters=parameters, constraints=limits, algorithm="analysis"))
    study.work(simulate)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitting, "_MOST_WORK_IN_A_THREAD", 10**9)
        found = study.get("/explanation", wait=120)
    leading = {own["entry"]: own["drivers"]["inputs"][0]["name"] for own in found["outputs"][1:]}
    assert leading == {"largest": "rate[0]", "smallest": "rate[1]"}
    assert [own["name"] for own in found["sliders"]] == ["rate[0]", "rate[1]", "size"]
    predicted = study.post("/what-if", {"x": {"rate[0]": 1.3}})
    assert predicted["x"] == {"rate": [1.3, 2], "size": 2.2}
    assert [own["predicted"]["outlook"] for own in predicted["limits"]] == ["misses", "meets"]


@pytest.mark.slow
def test_replicas_agree_whether_they_fit_in_a_thread_or_a_process(postgres, monkeypatch):
    database = postgres.new_database()
    with Server(database).in_background() as first, Server(database).in_background() as second:
        study = HttpStudy(first, spec(60, **ANALYSIS))
        study.work(lambda job: job["x"]["x0"] ** 2 + job["environment"]["w"])
        expected = study.get("/explanation", wait=120)
        monkeypatch.setattr(fitting, "_MOST_WORK_IN_A_THREAD", 0)
        with Client(second.url) as client:
            other = client.study(study.name)
            assert other.what_if({"x0": 1.5})["measure"]["value"] == pytest.approx(2.25, abs=0.02)
            std = other.explain()["outputs"][0]["distribution"]["std"]
        assert std == pytest.approx(expected["outputs"][0]["distribution"]["std"], rel=1e-6)
