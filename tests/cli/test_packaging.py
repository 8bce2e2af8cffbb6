"""What users install works away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest

from tests.support.processes import ROOT, needs_program
from tests.support.studies import spec

CLIENT_SCRIPT = """
import importlib.util, json, sys
from stormproof_client import Client

assert not any(map(importlib.util.find_spec, ["numpy", "fastapi", "stormproof"]))
with Client(sys.argv[1]) as client:
    print(client.create_study("study.toml").optimize(lambda job: abs(job.x["a"]), workers=2).verified)
"""


def run(*command, cwd):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def build_wheel(folder):
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT, cwd=folder)
    return next(folder.glob("*.whl"))


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=needs_program("git", "git"))])
def test_an_installed_copy_runs_the_demo(tmp_path, source):
    if source == "git" and not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    package = build_wheel(tmp_path) if source == "wheel" else f"git+{ROOT.as_uri()}"
    venv.create(tmp_path / "env", symlinks=True)
    python = tmp_path / "env/bin/python"
    # It borrows the dependencies, but not the .pth file among them that points at the checkout.
    next(tmp_path.glob("env/lib/*/site-packages")).joinpath("borrowed.pth").write_text(
        sysconfig.get_path("purelib")
    )
    run(
        python,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--ignore-installed",
        package,
        cwd=tmp_path,
    )
    assert str(tmp_path) in run(python, "-c", "import stormproof; print(stormproof.__file__)", cwd=tmp_path)
    answer = run(tmp_path / "env/bin/stormproof", "demo", "p2", "--simulations", 300, "--json", cwd=tmp_path)
    assert json.loads(answer)["verified"]
    assert "Wrote" in run(tmp_path / "env/bin/stormproof", "init", "new", cwd=tmp_path)


def oldest_python():
    python = os.environ.get("PYTHON39") or shutil.which("python3.9")
    works = python and subprocess.run([python, "-c", "import venv"], capture_output=True).returncode == 0
    return python if works else pytest.skip("needs Python 3.9; name it in PYTHON39")


@pytest.mark.parametrize("version", ["this", "3.9"])
def test_the_client_installs_alone_and_works(server, tmp_path, version):
    run(sys.executable if version == "this" else oldest_python(), "-m", "venv", "env", cwd=tmp_path)
    python, name = tmp_path / "env/bin/python", spec()["name"]
    run(python, "-m", "pip", "install", "--no-compile", ROOT / "clients/python", cwd=tmp_path)
    (tmp_path / "study.toml").write_text(
        f'name = "{name}"\nparameters = [{{name = "a", low = -1, high = 2}}]\nbudget = {{simulations = 20}}\n'
        'simulator = {command = ["echo", "{a}"]}'
    )
    run(
        tmp_path / "env/bin/stormproof-worker",
        "study.toml",
        "--url",
        server.url,
        "--max-jobs",
        5,
        cwd=tmp_path,
    )
    assert run(python, "-c", CLIENT_SCRIPT, server.url, cwd=tmp_path) == "True\n"
