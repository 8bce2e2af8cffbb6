"""The examples of docs/formulations.md, and that page's studies."""

import re
import runpy

import numpy as np
import pytest
from rich.console import Console

import stormproof
from stormproof.cli import answer, display
from stormproof.optimizers import catalogue
from stormproof.spec import StudySpec
from stormproof_client import Client
from stormproof_client.study_file import read_study_file
from tests.support.driving import Driver, floats
from tests.support.processes import ROOT
from tests.support.studies import HttpStudy


def example(name):
    file = read_study_file(ROOT / "examples" / name / "study.yaml")
    module, function = file.simulator["python"].split(":")
    return runpy.run_path(file.path.with_name(f"{module}.py"))[function], file.spec


@pytest.mark.slow
def test_the_strut_gets_a_longer_chord_for_less_drag(server):
    simulate, spec = example("two-outputs")
    changes = {"budget": {"simulations": 450}, "trade_off": spec["trade_off"] | {"designs": 2}}
    with Client(server.url) as client:
        study = client.create_study(spec | changes)
        best = study.optimize(simulate, workers=16)
        lines = answer.sections(study.status(), best.raw)
    (sleek,) = best.alternatives
    assert (best.verdict, sleek.verdict) == ("holds", "holds")
    assert (best.value < sleek.value, best.trade_off["value"] > 2 * sleek.trade_off["value"]) == (True, True)
    table = lines[[str(line) for line in lines].index("Trade-off") + 1]
    assert [str(column.header) for column in table.columns][3:5] == ["mean of cost", "worst of drag"]


@pytest.mark.slow
def test_the_crops_run_from_all_wheat_to_the_steadiest_mix():
    simulate, spec = example("trade-off")
    best = stormproof.optimize(simulate, spec | {"budget": {"simulations": 1800}}, workers=128)
    rain, heat = (np.array(entry["values"]) for entry in spec["environment"])
    beans, gain = 60 * heat - 0.6 * rain, 3.1 * rain - 90 * heat
    steadiest = -np.cov(beans, gain)[0, 1] / gain.var(ddof=1)
    front = [best, *best.alternatives]
    assert [design.x["wheat"] for design in front] == pytest.approx(np.linspace(1, steadiest, 5), abs=0.1)
    assert all(design.verified and design.trade_off["interval"] for design in front)

    status = {
        "name": "crops",
        "state": "finished",
        "reason": None,
        "measure": "mean",
        "spec": spec,
        "counts": {"completed": 0, "failed": 0},
        "budget": {},
        "used": {"imported": 0, "retracted": 0},
    }
    status["spec"]["constraints"] = []
    with (console := Console(width=110)).capture() as shown:
        console.print(display.report(status, best.raw))
    rows = shown.get().partition("Trade-off\n")[2].splitlines()
    assert rows[0].split() == "wheat mean of profit std of profit".split()  # noqa: SIM905
    assert [float(row.split()[0]) for row in rows[1:]] == pytest.approx(
        [d.x["wheat"] for d in front], rel=1e-5
    )


def test_the_divider_is_centred_between_its_limits():
    simulate, spec = example("yield")
    driver = Driver(lambda x, *_: simulate(type("Job", (), {"x": x})), **spec)
    assert driver.run().verified
    upper, lower = driver.x.values()
    assert 5 * lower / (upper + lower) == pytest.approx(1.25, abs=0.01)
    assert 5 / 0.14 < upper + lower < 7.8 * 16 / 3


def test_the_page_s_studies_are_valid(tmp_path):
    blocks = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs/formulations.md").read_text(), re.DOTALL)
    (tmp_path / "site.csv").write_text("wind,wave,gap error\n1,2,3\n4,5,6\n")
    assert len(blocks) >= 7
    for block in blocks:
        (tmp_path / "study.yaml").write_text(block)
        parameters = [{"name": "x", "low": 0, "high": 1, "tolerance": {"half_width": 0.1}}]
        rest = {"name": "a", "parameters": parameters, "budget": {"simulations": 999}}
        assert catalogue.choose(StudySpec.parse(rest | read_study_file(tmp_path / "study.yaml").spec))


def test_a_study_is_cloned_into_each_formulation_and_compared_with_a_baseline(server):
    source = HttpStudy(server, simulations=40, parameters=floats(2, tolerance={"half_width": 1}))
    source.work()
    limit = [{"output": "value", "max": 1}]
    changes = {
        "radius": ({"objective": {"measure": "radius", "deviation": 0.5}}, 0.5),
        "yield": ({"objective": {"measure": "yield"}, "constraints": limit}, np.pi / 4),
        "front": ({"trade_off": {"measure": "std", "designs": 2}}, 2 / 3),
    }
    for kind, (keys, truth) in changes.items():
        name = f"{source.name}-{kind}"
        keys |= {"name": name, "algorithm": "auto", "budget": {"simulations": 300}}
        assert source.post("/clone", keys, 201)["imported"] == 40
        with Client(server.url) as client:
            study = client.study(name)
            study.evaluate({"x0": 1, "x1": 1})
            best = study.optimize(lambda job: sum((value - 1) ** 2 for value in job.x.values()), workers=50)
        assert best.verified
        assert best.baselines[0]["value"] == pytest.approx(truth, abs=0.12)
