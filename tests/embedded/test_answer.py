"""What `optimize` shows while it runs, and what it returns."""

import copy
import dataclasses
import json
import os
import pickle
import pty
import subprocess
import sys
from contextlib import suppress

import pytest
from jupyter_client.manager import run_kernel
from scipy import stats

import stormproof
from stormproof_client import Recommendation, SetupError
from tests.support.driving import floats
from tests.support.studies import spec

HOSTILE = "<script>[bold]:smile:"
SLOW_STUDY = """
import time, stormproof
def simulate(job):
    time.sleep(0.1)
    return job.x["a"] ** 2
spec = {"name": "slow", "parameters": [{"name": "a", "low": -1, "high": 2}], "budget": 15, "algorithm": "cma"}
stormproof.optimize(simulate, spec)
"""


@pytest.fixture(scope="module")
def best():
    def simulate(job):
        return {"value": (job.x["x0"] - job.scenario.index) ** 2, "stress": job.x["x1"]}

    limits = [{"output": "stress", "max": 4}]
    return stormproof.optimize(simulate, spec(40, scenarios=[HOSTILE, "calm"], constraints=limits), workers=8)


def test_it_still_serves_as_a_plain_recommendation(best):
    plain = Recommendation.from_reply(best.raw)
    assert best == plain == best
    assert json.dumps(vars(best)) == json.dumps(dataclasses.asdict(plain))
    assert repr(best).partition("(")[2] == repr(plain).partition("(")[2]
    with pytest.raises(dataclasses.FrozenInstanceError):
        best.value = 0
    changed = dataclasses.replace(best, value=-1)
    assert changed != best
    assert "value=-1" in str(changed)
    with pytest.raises(SetupError, match="use the original"):
        changed.results()


def test_it_prints_a_report_in_which_names_stay_text(best):
    text, page = str(best), best._repr_html_()
    assert all(f"{best.x['x0']:.6g}" in shown and "holds" in shown for shown in (text, page))
    assert HOSTILE in text
    assert "&lt;script&gt;[bold]:smile:</td>" in page
    assert "<script" not in page


def test_its_results_and_figures_outlive_the_server_even_in_a_copy(best, tmp_path):
    table = pickle.loads(pickle.dumps(copy.deepcopy(best))).dataframe()
    assert len(table) == best.status()["counts"]["completed"] > 30
    figures = best.figures()
    assert figures["convergence"].data[0].y[-1] == best.value == max(figures["scenarios"].data[0].y)
    best.export(tmp_path / "results.jsonl")
    assert list(map(json.loads, (tmp_path / "results.jsonl").read_text().splitlines())) == best.results()


def test_it_finds_its_database_from_another_folder_and_a_log_stays_quiet(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    answer = stormproof.optimize(lambda job: job.x["x0"], spec(6), database="a.db")
    monkeypatch.chdir("/")
    assert len(answer.results()) == 6
    assert capsys.readouterr() == ("", "")


def test_each_distinct_traceback_is_logged_once_and_then_counted(caplog):
    raised = []

    def simulate(job):
        if job.id % 3 == 0:
            raised.append(job.id)
            raise ValueError(f"the mesh is tangled at {job.x['x0']}")
        if job.id == 4:
            raise KeyError("thickness")
        return job.x["x0"]

    stormproof.optimize(simulate, spec(45))
    assert caplog.text.count("Traceback") == 2
    assert f"{len(raised)} simulations failed like job 3: ValueError: the mesh is tangled" in caplog.text


@pytest.mark.slow
def test_it_explains_itself_after_the_server_has_stopped():
    loads = {"wind": stats.norm(0, 3), "snow": stats.norm(0, 1)}
    document = spec(80, parameters=floats(1), environment=loads, algorithm="auto")
    answer = stormproof.optimize(lambda job: job.x["x0"] ** 2 + sum(job.environment.values()), document, 16)
    found = answer.explain()
    wind = found["outputs"][0]["drivers"]["inputs"][0]
    assert (wind["name"], wind["total"]) == ("wind", pytest.approx(0.9, abs=0.05))
    assert all("What drives it" in shown for shown in (str(found), found._repr_html_()))
    assert answer.what_if({"x0": 0.2})["measure"]["value"] == pytest.approx(0.04, abs=0.1)


@pytest.mark.slow
def test_progress_in_a_terminal():
    ours, theirs = pty.openpty()
    environment, shown = os.environ | {"TERM": "xterm", "COLUMNS": "100"}, b""
    with subprocess.Popen([sys.executable, "-c", SLOW_STUDY], stderr=theirs, env=environment) as process:
        os.close(theirs)
        with suppress(OSError), os.fdopen(ours, "rb", 0) as terminal:  # it ends with an error on Linux
            while chunk := terminal.read(4096):
                shown += chunk
    assert process.returncode == 0
    assert b" of 15 simulations" in shown
    assert b"\x1b[2K" in shown  # redrawn in place


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::ResourceWarning")
def test_progress_and_the_answer_in_a_notebook(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    messages = []
    with run_kernel(startup_timeout=120) as kernel:
        reply = kernel.execute_interactive(SLOW_STUDY, output_hook=messages.append)
    assert reply["content"]["status"] == "ok", reply["content"]
    outputs = [
        (m["msg_type"], m["content"]) for m in messages if m["msg_type"] not in ("status", "execute_input")
    ]
    (first, placed), *updates, (last, result) = outputs
    assert (first, {kind for kind, _ in updates}, last) == (
        "display_data",
        {"update_display_data"},
        "execute_result",
    )
    assert all(update["transient"] == placed["transient"] for _, update in updates)
    pages = [update["data"]["text/html"] for _, update in updates]
    assert any("<progress" in page and 'value="0"' not in page for page in pages)
    assert "finished" in pages[-1]
    assert "<table>" in result["data"]["text/html"]
    assert result["data"]["text/plain"].startswith("slow finished after 15")
