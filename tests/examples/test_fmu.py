"""An FMU as a simulator, built from the example's source."""

import json
import runpy
import shutil
import zipfile
from contextlib import closing

import fmpy
import pytest

from stormproof_client import InputFileError, Job, SetupError
from stormproof_client.simulators import from_study_file
from stormproof_client.simulators.fmu import Fmu
from stormproof_client.simulators.settings import parse_settings
from stormproof_client.study_file import read_study_file
from tests.support.commands import stormproof_here
from tests.support.processes import ROOT, needs_program

pytestmark = needs_program("cc", "gcc")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    copy = tmp_path_factory.mktemp("examples") / "fmu"
    shutil.copytree(ROOT / "examples/fmu", copy, ignore=shutil.ignore_patterns("*.db*", ".stormproof"))
    runpy.run_path(copy / "build.py")["build"](copy)
    with zipfile.ZipFile(copy / "elsewhere.fmu", "w") as archive:
        archive.write(copy / "modelDescription.xml", "modelDescription.xml")
        archive.writestr("binaries/win64/suspension.dll", "")
    return copy


@pytest.fixture
def study_file(folder, monkeypatch):
    def write(**simulator):
        (folder / "own.json").write_text(json.dumps({"simulator": {"fmu": "suspension.fmu", **simulator}}))
        return read_study_file(folder / "own.json")

    monkeypatch.chdir(folder)
    return write


def test_it_gives_what_fmpy_gives_and_a_failure_quotes_the_model(study_file):
    file = study_file(
        inputs={"mass": "body.mass", "label": None},
        start_values={"bump.height": 0.03},
        stop_time=0.5,
        outputs={"lowest": {"variable": "travel", "take": "min"}, "end": "time"},
    )
    with closing(from_study_file(file)) as simulator:
        failed, result = (
            simulator.simulate(Job(1, {"damping": 900, "label": "a"}, environment={"mass": mass}), {})
            for mass in (-1, 400)
        )
    values = {"damping": 900, "body.mass": 400, "bump.height": 0.03}
    series = fmpy.simulate_fmu("suspension.fmu", start_values=values, stop_time=0.5)
    last = {name: series[name][-1] for name in ("travel", "body.acceleration")}
    assert result["outputs"] == {**last, "lowest": series["travel"].min(), "end": 0.5}
    assert result["outputs"]["lowest"] < 0
    assert "the mass must be above 0" in failed["error"]


@pytest.mark.parametrize(
    ("simulator", "x", "message"),
    [
        ({"fmu": "study.yaml"}, {}, "study.yaml is not a valid FMU"),
        ({"fmu": "elsewhere.fmu"}, {}, "has no binary for .*, only win64"),
        ({}, {"dampin": 1}, "has no variable 'dampin'; did you mean 'damping'"),
        ({}, {"travel": 1}, "'travel' cannot be set"),
        ({}, {"speed": "fast"}, "is of type Real, and cannot be 'fast'"),
        ({"inputs": {"sped": "speed"}}, {"speed": 1}, "the study has no 'sped'"),
        ({"start_values": {"height": 1}}, {}, "simulator.start_values: .* no variable 'height'"),
        ({"outputs": {"jolt": {"take": "max"}}}, {}, "simulator.outputs.jolt: .* no variable 'jolt'"),
    ],
)
def test_a_mismatch_with_the_model_stops_the_worker_and_blames_no_design(study_file, simulator, x, message):
    with pytest.raises(SetupError, match=message):
        Fmu(**vars(parse_settings(study_file(**simulator).document)))(Job(1, x))


@pytest.mark.parametrize(
    ("simulator", "message"),
    [
        ({"fmu": "absent.fmu"}, "there is no file .*absent.fmu"),
        ({"templates": {}}, "does not apply to an FMU"),
        ({"start_time": 2, "stop_time": 1}, "must be after start_time"),
        ({"stop_time": "soon"}, "expected a number"),
        ({"outputs": {"travel": {"take": "maxi"}}}, "did you mean 'max'"),
    ],
)
def test_a_wrong_study_file_is_refused(study_file, simulator, message):
    with pytest.raises(InputFileError, match=message):
        from_study_file(study_file(**simulator))


def test_without_fmpy_it_says_what_to_install(study_file, tmp_path, monkeypatch):
    (tmp_path / "fmpy.py").write_text("raise ImportError")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with closing(from_study_file(study_file())) as simulator, pytest.raises(SetupError, match="needs FMPy"):
        simulator.simulate(Job(1, {}), {})


@pytest.mark.slow
def test_the_example(folder):
    done = stormproof_here("run", folder / "study.yaml", "--workers", 2, "--json")
    assert done.returncode == 0, done.stderr
    best = json.loads(done.stdout)
    assert (best["verified"], best["feasible"]) == (True, True)
    assert 0.043 < best["constraints"][0]["value"] <= 0.045  # the softest ride uses all the travel
