"""`analyze`, `explain` and `what-if`, and the explanation in `run` and `status`."""

import json
import re
import shlex

import pytest

from tests.support.commands import stormproof_here

MODEL = """
def simulate(job):
    return {"mass": job.x["width"], "overload": job.environment["load"] - job.x["width"]}
"""
STUDY = {
    "name": "beam",
    "seed": 1,
    "parameters": [{"name": "width", "low": 5, "high": 20}],
    "environment": [{"name": "load", "distribution": "normal", "mean": 10, "std": 1}],
    "objective": {"output": "mass"},
    "constraints": [{"output": "overload", "max": 0, "probability": 0.9}],
    "budget": 100,
    "simulator": {"python": "model:simulate"},
}


@pytest.fixture
def file(tmp_path):
    (tmp_path / "model.py").write_text(MODEL)
    (tmp_path / "beam.json").write_text(json.dumps(STUDY))
    return tmp_path / "beam.json"


def printed(*arguments):
    done = stormproof_here(*arguments)
    assert done.returncode == 0, done.stderr
    return " ".join(done.stdout.split())


@pytest.mark.parametrize(
    ("values", "complaint"),
    [
        ([], "width has no value to analyze; give width=VALUE"),
        (["width=50"], "width must be a number from 5 to 20"),
        (["wdith=9"], "did you mean 'width'"),
    ],
)
def test_analyze_says_what_is_wrong_with_the_design(file, values, complaint):
    done = stormproof_here("analyze", file, *values)
    assert (done.returncode, complaint in done.stderr) == (1, True), done.stderr


@pytest.mark.slow
def test_analyze_judges_the_given_design(file):
    arguments = "analyze", file, "width=10.5", "--simulations", 100, "--workers", 4
    text = printed(*arguments)
    assert "Design, which does not hold" in text
    assert "breaking overload ≤ 0 high load 100%" in text
    saving = re.search(r"relaxing overload ≤ 0 from 90% to 80% saves ([\d.]+)", text)[1]
    assert float(saving) == pytest.approx(1.2816 - 0.8416, rel=0.1)
    again = json.loads(printed(*arguments, "--json"))
    assert again["explanation"]["results"] == 100
    assert again["explanation"]["limits"][0]["predicted"]["sigma_level"] == pytest.approx(0.5, abs=0.05)
    assert not file.with_suffix(".db").exists()


@pytest.mark.slow
def test_run_and_status_explain_a_search_and_what_if_leads_to_a_baseline(file):
    assert "What each requirement costs (model)" in printed("run", file, "--workers", 4)
    [kept] = file.parent.glob(".stormproof/*.explanation.json")
    kept.write_text(kept.read_text().replace("halving the spread", "halving the kept spread"))
    assert "halving the kept spread of load" in printed("status", file)
    assert "What drives it" not in printed("status", file, "--no-explain")
    kept.write_text("{")
    assert "most probable failure (model): load=" in printed("explain", file)

    text = printed("what-if", file, "width=11")
    assert float(re.search(r"likely to fail, ([\d.]+)%", text)[1]) == pytest.approx(84.1, abs=1.5)
    assert "Submitted" in printed(*shlex.split(text.partition("To simulate it: stormproof")[2]))
