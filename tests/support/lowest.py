"""`python -m tests.support.lowest` runs a quick suite on the lowest versions that the packages declare.

It installs into a temporary environment, or into the folder that is its argument. What those versions depend
on in turn is left to pip, as it is for users.
"""

import os
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.processes import ROOT

PROJECTS = ROOT / "pyproject.toml", ROOT / "clients/python/pyproject.toml"
# Extras for our own tools; one that brings torch; and FMPy, which needs a later numpy. Its lowest version is
# the one that the usual tests run on.
LEFT_OUT = "dev", "benchmarks", "botorch", "fmu"
TEST_TOOLS = "pytest", "pytest-timeout", "hypothesis", "jsonschema", "playwright", "trustme"

# Between them they use every dependency. The tests of an extra are the files with its name in theirs.
SUITE = """
cli/test_commands.py::test_a_newcomer_s_way_from_init_to_an_answer
cli/test_commands.py::test_steering_a_server_s_studies cli/test_start.py
client/test_connection.py client/test_result_files.py client/test_study_file.py client/test_tables.py
cluster/test_operations.py cluster/test_pgbouncer.py cluster/test_replicas.py
optimizers/test_engines.py optimizers/kriging/test_model.py optimizers/kriging/test_served.py
service/test_access.py service/test_limits.py service/test_overview.py service/test_refusals.py
spec/test_distributions.py
"""


def _project(path):
    return tomllib.loads(path.read_text())["project"]


def extras(project):
    return {
        name: own for name, own in project.get("optional-dependencies", {}).items() if name not in LEFT_OUT
    }


def lowest_pins(projects=PROJECTS):
    """Constraints for pip. Each dependency needs one lower bound, the same wherever it is declared."""
    bounds = {}
    for project in map(_project, projects):
        for texts in project["dependencies"], *extras(project).values():
            for requirement in map(Requirement, texts):
                lowest = {bound.version for bound in requirement.specifier if bound.operator == ">="}
                bounds.setdefault(canonicalize_name(requirement.name), set()).update(lowest or [None])
    if faulty := [name for name, versions in bounds.items() if len(versions) > 1 or None in versions]:
        raise ValueError(f"give each of these one lower bound: {', '.join(faulty)}")
    return [f"{name}=={version}" for name, (version,) in bounds.items()]


def run_suite(folder, *options):
    venv.create(folder, symlinks=True)
    python, pins, own = folder / "bin/python", folder / "lowest.txt", extras(_project(PROJECTS[0]))
    pins.write_text("\n".join(lowest_pins()))
    tested = (ROOT / "constraints.txt").read_text().splitlines()
    tools = [line for line in tested if line.partition("==")[0] in TEST_TOOLS]
    tools.append("pandas<3")  # the latest needs a later numpy
    package = f"{ROOT}[{','.join(own)}]" if own else ROOT
    pip = sys.executable, "-m", "pip", "--python", python, "install", "--quiet", "--no-compile"
    subprocess.run([*pip, "--constraint", pins, "--editable", package, *tools], check=True)
    files = [ROOT / "tests" / name for name in SUITE.split()]
    files += [file for name in own for file in ROOT.glob(f"tests/**/test_*{name}*.py")]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONDONTWRITEBYTECODE": ""}
    environment.pop("CI", None)  # a test that needs another of our tools may be skipped here
    # An old version may warn of what a new one of its own dependencies has deprecated.
    pytest = python, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-o", "filterwarnings=", *options
    return subprocess.run([*pytest, *files], cwd=ROOT, env=environment).returncode


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="stormproof-lowest-") as temporary:
        sys.exit(run_suite(Path(sys.argv[1] if sys.argv[1:] else temporary).absolute(), *sys.argv[2:]))
