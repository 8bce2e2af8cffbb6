"""What users install works away from the checkout. The wheel is tested in the image, in tests/deploy."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.installing import borrowing_environment, check_installed_copy, run
from tests.support.lowest import lowest_pins
from tests.support.processes import ROOT, needs_program
from tests.support.studies import spec

CLIENT_SCRIPT = """
import importlib.util, json, sys
from stormproof_client import Client

assert not any(map(importlib.util.find_spec, ["numpy", "fastapi", "stormproof"]))
with Client(sys.argv[1]) as client:
    print(client.create_study("study.toml").optimize(lambda job: abs(job.x["a"]), workers=2).verified)
"""


@pytest.mark.slow
@needs_program("git", "git")
def test_a_copy_installed_from_git_runs_the_demo(tmp_path):
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    programs = borrowing_environment(tmp_path / "env")
    run(
        programs / "python",
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        f"git+{ROOT.as_uri()}",
    )
    check_installed_copy(programs, tmp_path)


def test_each_dependency_has_one_lower_bound(tmp_path):
    def project(*dependencies):
        file = tmp_path / f"{len(dependencies)}.toml"
        file.write_text(f"[project]\ndependencies = {list(dependencies)}")
        return file

    assert lowest_pins()
    assert lowest_pins([project('A.b[c]>=1.2,<2; os_name == "posix"')]) == ["a-b==1.2"]
    with pytest.raises(ValueError, match="lower bound: a, b"):
        lowest_pins([project("a>=1"), project("a>=2", "b<3", "c>=1")])


def oldest_python():
    python = os.environ.get("PYTHON39") or shutil.which("python3.9")
    works = python and subprocess.run([python, "-c", "import venv"], capture_output=True).returncode == 0
    return python if works else pytest.skip("needs Python 3.9; name it in PYTHON39")


@pytest.mark.slow
@pytest.mark.parametrize("version", ["this", pytest.param("3.9", marks=pytest.mark.slow)])
def test_the_client_installs_alone_and_works(server, tmp_path, version):
    python, name = tmp_path / "env/bin/python", spec()["name"]
    if version == "this":  # the tests' pip serves, which saves installing another
        run(sys.executable, "-m", "venv", "--without-pip", "env", cwd=tmp_path)
        pip = [sys.executable, "-m", "pip", "--python", python]
    else:
        run(oldest_python(), "-m", "venv", "env", cwd=tmp_path)
        pip = [python, "-m", "pip"]
    run(
        sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT / "clients/python"
    )
    # The oldest Python also gets the oldest dependencies, and the other one the newest.
    (tmp_path / "pins.txt").write_text("" if version == "this" else "\n".join(lowest_pins()))
    run(*pip, "install", "--no-compile", "--constraint", tmp_path / "pins.txt", *tmp_path.glob("*.whl"))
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
