"""Export, import, retraction, clones, baselines and second copies, on each database."""

import csv
import io
import time

import pytest

from stormproof_client import Client, InputFileError, RefusedError
from tests.support.driving import floats
from tests.support.processes import wait_until
from tests.support.studies import bowl

TEXTS = ["=1+1", "@a", "-b", "007", "1.5", "true", "", " a ", "'", 'x"y,z;\n', "Größe", "nan", "[1]"]
AWKWARD = {
    "parameters": [
        {"name": "error", "low": -5, "high": 5, "tolerance": {"half_width": 1}},
        {"name": "=n", "type": "int", "low": -2, "high": 9},
        {"name": "c", "values": ["1", 1, "=x", None, True]},
    ],
    "scenarios": [{"name": "+hot", "values": {"t": 1}}, {"name": "007", "values": {"t": "2"}}],
    "environment": [{"name": "value", "distribution": "uniform", "low": 0, "high": 1}],
    "noisy": True,
    "algorithm": "mem",
    "jobs": {"retry_failures": False},
}


@pytest.fixture
def client(any_server):
    with Client(any_server.url) as client:
        yield client


def awkward_result(job):
    text = TEXTS[job["id"] % len(TEXTS)]
    if job["id"] % 7 == 0:
        return {"error": "=cmd|" + text}
    outputs = {"value": None if job["id"] == 5 else job["x"]["error"] / 3, "Error": text, "list": [1.5, text]}
    return {"outputs": outputs, "std_error": 1e-7, "seconds": 2.5}


def portable(rows):
    return [{k: v for k, v in row.items() if k not in ("job", "purpose")} for row in rows]


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "xlsx", "tsv", "json"])
def test_an_export_imports_back_without_loss_and_only_once(new_study, client, tmp_path, suffix):
    source, target, file = new_study(**AWKWARD), new_study(**AWKWARD), tmp_path / f"results.{suffix}"
    source.work(awkward_result)
    client.study(source.name).export(file)
    assert client.study(target.name).import_results(file) == {"imported": 60, "skipped": {}}
    assert portable(target.results()) == portable(source.results())
    assert client.study(target.name).import_results(file)["skipped"] == {"already in the study": 60}
    assert target.get()["used"].items() >= {"simulations": 0, "imported": 60}.items()


def test_no_text_in_an_export_can_be_a_formula(new_study):
    study = new_study(**AWKWARD)
    study.work(awkward_result)
    cells = [cell for row in csv.reader(io.StringIO(study.get("/results.csv"))) for cell in row]
    assert "'=1+1" in cells
    assert all(cell[0] == "-" and float(cell) < 0 for cell in cells if cell.startswith(tuple("=+-@\t\r")))


def test_a_dataframe_has_the_columns_of_the_export(new_study, client):
    study = new_study(simulations=8, scenarios={"grid": {"temp": [5, 9]}})
    study.work()
    frame = client.study(study.name).dataframe()
    assert list(frame.columns) == study.get("/results.csv").splitlines()[0].split(",")
    assert frame.groupby("temp")["value"].count().to_dict() == {5: 4, 9: 4}


def test_a_table_as_people_keep_it_is_imported(new_study, client, tmp_path):
    study, file = new_study(scenarios={"grid": {"temp": [-40, 27]}}), tmp_path / "old.csv"
    table = "Läufe 2025\r\n\r\nX1;X0;Temp;Value;remark\r\n"
    table += "1,5;2;-40;0,25;ok\r\n1,5;2;27;NaN;\r\n9;2;27;1;\r\n1;2;85;1;\r\n"
    file.write_text(table, encoding="utf-16", newline="")
    reply = client.study(study.name).import_results(file)
    assert reply["skipped"] == {"outside the range of x1": 1, "of a scenario that the study does not have": 1}
    first, second = study.results()
    assert (first["x"], first["outputs"]) == ({"x0": 2, "x1": 1.5}, {"value": 0.25, "remark": "ok"})
    assert (second["scenario"]["index"], "NaN" in second["error"]) == (1, True)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("x0,x_1,value\n1,2,3\n", "has no column 'x1'; did you mean 'x_1'"),
        ("x0,x1,value\n1,2,3\n1,2.5,high\n", "line 3: column 'value': expected a number"),
        ("x0,x1,value,error\n1,2,3,0.01\n", "marks failed simulations; rename it"),
        ("x0,x1,value\n1,2,3\n1,,4\n", "line 3: column 'x1' is empty"),
    ],
)
def test_a_faulty_table_imports_nothing(new_study, client, tmp_path, table, message):
    study = new_study()
    (tmp_path / "old.csv").write_text(table)
    with pytest.raises(InputFileError, match=message):
        client.study(study.name).import_results(tmp_path / "old.csv")
    assert study.results() == []


def test_a_study_s_own_names_come_before_those_of_an_export(new_study, client, tmp_path):
    study = new_study(parameters=[{"name": "seed", "low": 0, "high": 9}], objective={"output": "error"})
    (tmp_path / "old.csv").write_text("seed,error\n2,0.5\n")
    client.study(study.name).import_results(tmp_path / "old.csv")
    assert [(row["x"], row["outputs"]) for row in study.results()] == [({"seed": 2}, {"error": 0.5})]


def test_a_faulty_row_imports_nothing(new_study, client):
    study = new_study()
    with pytest.raises(RefusedError, match=r"results\[1\].x.x1: is required; add it \(row 2\)"):
        client.study(study.name).import_results(
            [{"x": {"x0": 1, "x1": 1}, "value": 1}, {"x": {"x0": 1}, "value": 1}]
        )
    assert study.results() == []


def test_imported_results_are_free_and_never_simulated_again(new_study, client):
    study = new_study(simulations=6, parameters=[{"name": "n", "type": "int", "low": 1, "high": 10}])
    client.study(study.name).import_results({"x": {"n": n}, "value": (n - 8) ** 2} for n in range(1, 5))
    assert study.work(lambda job: (job["x"]["n"] - 8) ** 2)["counts"]["completed"] == 6
    assert sorted(row["x"]["n"] for row in study.results()) == list(range(1, 11))


@pytest.mark.parametrize("algorithm", ["cma", "models"])
def test_retracted_results_stay_on_record_and_the_optimizer_forgets_them(new_study, client, algorithm):
    study = new_study(simulations=300, scenarios=2, algorithm=algorithm)
    for worker, simulate in ("sound", bowl), ("broken", lambda job: -100 + job["x"]["x0"]):
        for _ in range(8):
            jobs = study.ask(6, worker=worker)["jobs"]
            study.answer(jobs, simulate)
    running = study.take()
    retracted = client.study(study.name).retract(worker="broken", since=0, note="old mesh")
    assert [(row["status"], row["note"]) for row in study.results(counted=False)] == [
        ("retracted", "old mesh")
    ] * retracted
    assert {row["worker"] for row in study.results()} == {"sound"}
    study.answer(running)
    assert study.answer(jobs[:1], simulate) == ["duplicate"]
    assert 290 < study.work()["used"]["simulations"] <= 300
    assert 0 < study.get("/recommendation")["value"] < 0.05
    assert "say which results" in study.post("/retract", {"note": "all"}, 422)["detail"]


def test_a_finished_study_s_answer_follows_a_retraction(new_study):
    study = new_study(simulations=10)
    study.work(lambda job: job["id"])
    assert study.post("/retract", {"last_job": 3}) == {"retracted": 3}
    wait_until(lambda: study.get("/recommendation")["value"] == 4, "the next best design")


def test_a_clone_keeps_the_results_that_still_apply(new_study):
    scenarios = [{"name": name, "values": {"t": t}} for name, t in [("cold", -40), ("hot", 125)]]
    study = new_study(scenarios=scenarios)
    study.work()
    other = [{"name": "hot", "values": {"t": 150}}, {"name": "winter", "values": {"t": -40.0}}]
    changes = {"name": "copy", "scenarios": other, "parameters": floats(2, low=0)}
    reply = study.post("/clone", changes, 201)
    kept = [
        row for row in study.results() if row["scenario"]["name"] == "cold" and min(row["x"].values()) >= 0
    ]
    copy = new_study(study.document | changes, expect=200)
    assert [(row["x"], row["scenario"]["name"]) for row in copy.results()] == [
        (row["x"], "winter") for row in kept
    ]
    assert reply["imported"] + sum(reply["skipped"].values()) == 60
    assert copy.work()["counts"]["completed"] == 60
    study.post("/clone", changes, 409)


def test_a_baseline_goes_first_takes_budget_and_stands_beside_the_recommendation(new_study, client):
    study = new_study(simulations=120, scenarios=4)
    client.study(study.name).evaluate({"x0": 0, "x1": 0}, "today")
    jobs = study.take(4)
    assert [job["x"] for job in jobs] == [{"x0": 0, "x1": 0}] * 4
    assert study.get("/recommendation")["baselines"][0]["pending"] == 4
    study.answer(jobs)
    assert study.work()["counts"]["completed"] == study.get()["used"]["simulations"] == 120
    best = study.get("/recommendation")
    today = best["baselines"][0]
    assert (today["label"], today["verified"], today["value"]) == ("today", True, pytest.approx(2 * 1.3**2))
    assert best["value"] < today["value"]


def test_a_baseline_reopens_a_finished_study_for_itself_alone(new_study):
    study = new_study(simulations=200, parameters=floats(2, tolerance={"half_width": 0.5}), algorithm="mem")
    reason, before = study.work()["reason"], study.get("/recommendation")
    body = {"x": {"x0": 1, "x1": 1}, "samples": 50}
    assert "--extend" in study.post("/baselines", body, 409)["detail"]
    study.post("/baselines", body | {"extend": True}, 201)
    status, after = study.work(), study.get("/recommendation")
    assert (status["counts"]["completed"], status["reason"]) == (250, reason)
    assert after | {"baselines": []} == before
    low, high = after["baselines"][0]["interval"]
    assert low < high < low + 0.1
    assert after["baselines"][0]["value"] == pytest.approx(2 * 0.5**2 / 3, abs=0.06)


def test_an_idle_worker_gets_a_copy_of_a_straggler_and_the_first_result_wins(new_study):
    study = new_study(simulations=13, jobs={"copy_stragglers": True})
    straggler, *others = study.take(6)
    time.sleep(0.1)
    study.answer(others)
    copy = study.take()[0]
    assert (copy["id"], copy["seed"]) == (straggler["id"], straggler["seed"])
    assert study.ask(wait=0.3)["jobs"] == []
    assert study.tell(copy, released=True) == "accepted"
    assert study.counts["running"] == 1
    assert study.answer(study.take()) == ["accepted"]
    assert study.cancelled(straggler) == [straggler["lease"]]
    assert study.work()["used"].items() >= {"simulations": 13, "retries": 2}.items()


def test_imports_follow_the_values_of_a_scenario_and_the_parameter_constraints(new_study, client, tmp_path):
    def hot(temp):
        return [{"name": "hot", "values": {"temp": temp}}]

    source, file = new_study(simulations=6, scenarios=hot(85)), tmp_path / "results.csv"
    source.work()
    client.study(source.name).export(file)
    assert client.study(new_study(scenarios=hot(150)).name).import_results(file)["imported"] == 0
    with pytest.raises(InputFileError, match="the study has none"):
        client.study(new_study().name).import_results(file)
    limited = new_study(scenarios=hot(85), parameter_constraints=[{"weights": {"x0": 1}, "max": -4.99}])
    assert client.study(limited.name).import_results(file)["skipped"] == {
        "outside the parameter_constraints": 6
    }


def test_of_a_failure_and_its_rerun_the_success_is_imported(new_study):
    study, x = new_study(), {"x0": 1, "x1": 1}
    study.post("/import", {"results": [{"x": x, "error": "licence"}, {"x": x, "value": 0}]})
    assert [row["outputs"] for row in study.results()] == [{"value": 0}]


def test_a_retraction_repeats_no_job_that_is_still_running(new_study):
    study = new_study(
        parameters=[{"name": "n", "type": "int", "low": 0, "high": 2}],
        algorithm={"name": "cma", "population": 30},
        jobs={"retry_failures": False},
    )
    wrong, *running = study.take(3)
    study.tell(wrong, error="disk full")
    study.post("/retract", {"failed": True})
    study.ask(wait=0)
    study.answer(running)
    assert study.work()["state"] == "finished"
    assert sorted(row["x"]["n"] for row in study.results()) == [0, 1, 2]


def test_a_baseline_is_simulated_after_the_target_and_again_after_a_retraction(new_study):
    study, body = new_study(budget={"simulations": 999, "target": 9}), {"x": {"x0": 0, "x1": 0}}
    study.work()
    study.post("/baselines", body, 201)
    assert (
        study.work(lambda job: {"error": "no licence"} if job["x"] == body["x"] else bowl(job))["state"]
        == "finished"
    )
    study.post("/retract", {"failed": True})
    assert study.get("/recommendation")["baselines"][0]["pending"] == 0
    study.post("/baselines", body, 201)
    study.work()
    assert study.get("/recommendation")["baselines"][0]["value"] == 2


def test_baselines_share_their_simulations_and_leave_the_verification_its_budget(new_study):
    parameters, objective = floats(2, tolerance={"half_width": 0.2}), {"measure": "worst"}
    study = new_study(simulations=100, parameters=parameters, objective=objective, algorithm="uh-cma")
    for label in "ab":
        study.post("/baselines", {"x": {"x0": 0, "x1": 0}, "label": label, "samples": 10}, 201)
    assert study.get()["used"]["simulations"] == 10
    study.post("/baselines", {"x": {"x0": 1, "x1": 0}, "samples": 85}, 409)
    assert study.work()["used"]["simulations"] <= 100
