"""Each example, run as its page says, with the answer that can be worked out for it."""

import json
import runpy
import shutil
import subprocess

import pytest

import stormproof as package
from stormproof_client import Client
from stormproof_client.study_file import read_study_file
from tests.support.commands import stormproof_here
from tests.support.processes import ROOT, STORMPROOF, needs_program
from tests.support.studies import spec


@pytest.fixture
def example(tmp_path):
    def copy(name):
        leftovers = shutil.ignore_patterns("*.db*", ".stormproof")
        return shutil.copytree(ROOT / "examples" / name, tmp_path / name, ignore=leftovers) / "study.yaml"

    return copy


def answer(study_file):
    done = stormproof_here("run", study_file, "--workers", 4, "--json")
    assert done.returncode == 0, done.stderr
    best = json.loads(done.stdout)
    assert (best["verified"], best["feasible"]) == (True, True)
    return best


def answer_in_process(name):
    """Many times quicker than `run`, whose child processes each take a job at a time."""
    file = ROOT / "examples" / name / "study.yaml"
    module, function = read_study_file(file).simulator["python"].split(":")
    best = package.optimize(runpy.run_path(file.with_name(f"{module}.py"))[function], file, workers=128)
    assert (best.verified, best.feasible) == (True, True)
    return best.raw


def test_scenarios():
    best = answer_in_process("scenarios")
    assert best["x"]["material"] == "aluminium"
    assert best["x"]["height"] <= 4 * best["x"]["width"]
    assert 0 <= best["constraints"][1]["margin"] < 0.5


def test_noise():
    best = answer_in_process("noise")
    assert best["x"]["order_size"] == pytest.approx((2 * 60 * 10 / 0.1) ** 0.5, rel=0.4)  # Harris's formula
    assert best["interval"][0] < best["value"] < best["interval"][1]


@pytest.mark.slow
def test_tolerances():
    best = answer_in_process("tolerances")
    assert 3.4 < best["x"]["x"] < 3.5
    assert best["basis"] == "bound"


@pytest.mark.slow
def test_environment():
    best = answer_in_process("environment")
    assert 3.5 < best["x"]["height"] < 5.5
    assert best["constraints"][0]["probability"] >= 0.9


@pytest.mark.slow
def test_dakota(example):
    best = answer(example("dakota"))
    assert 38_000 < best["constraints"][0]["value"] <= 40_000
    assert {scenario["name"] for scenario in best["scenarios"]} == {"usual", "gust", "ice"}


@needs_program("curl", "curl")
@needs_program("jq", "jq")
def test_curl(server):
    done = subprocess.run([ROOT / "examples/curl/loop.sh", server.url], capture_output=True, check=True)
    assert json.loads(done.stdout)["x"]["a"] == pytest.approx(1.5, abs=0.05)


@pytest.mark.slow
@needs_program("flow", "libopm-simulators-bin")
def test_a_short_waterflood_through_a_server_and_two_workers(server, example):
    file = example("waterflood")
    with Client(server.url) as client:
        study = client.create_study(read_study_file(file).spec | {"budget": {"simulations": 45}})
        workers = [subprocess.Popen([*STORMPROOF, "work", file, "--url", server.url]) for _ in range(2)]
        assert [worker.wait() for worker in workers] == [0, 0]
        best, results = study.recommendation(), list(study.results())
    assert best.verified
    assert best.value == pytest.approx(sum(own["outputs"]["net_value"] for own in best.scenarios) / 20)
    assert best.value > 20
    assert len(best.x["northwest"]) == 10
    assert len(best.scenarios) == 20
    assert len({row["worker"] for row in results}) == 2


def test_an_embedded_study_resumes_from_its_database(tmp_path):
    document, calls = spec(30), []

    def simulate(job):
        calls.append(job.id)
        return job.x["x0"] ** 2

    first = package.optimize(simulate, document, workers=2, database=tmp_path / "a.db")
    assert package.optimize(simulate, document, database=tmp_path / "a.db") == first
    assert sorted(calls) == list(range(1, 31))
    assert package.optimize(simulate, document).x == first.x
