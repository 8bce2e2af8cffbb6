"""A command loads only what it needs. If a test fails, move the import into the function that uses it."""

import subprocess
import sys

import pytest

from stormproof_client import Client
from tests.support.studies import spec

SERVER = {"numpy", "scipy", "fastapi", "sqlalchemy", "stormproof.spec", "stormproof.optimizers"}
NEVER = SERVER | {"pandas", "openpyxl", "charset_normalizer", "httpx._main", "stormproof_client.result_files"}
READERS = {"ruamel.yaml", "stormproof_client.tables", "stormproof_client.simulators.outputs"}

_LISTING = """
import atexit, runpy, sys
atexit.register(lambda: print(*(name for name, module in sys.modules.items() if module)))
runpy.run_module(sys.argv.pop(1), run_name="__main__")
"""


def loaded_by(package, *arguments):
    done = subprocess.run(
        [sys.executable, "-c", _LISTING, package, *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    modules = set(done.stdout.splitlines()[-1].split())
    assert "stormproof_client.cli" in modules
    return modules


@pytest.fixture
def study(server):
    with Client(server.url) as client:
        return client.create_study(spec()).name, "--url", server.url


def test_help_loads_neither_the_server_nor_httpx():
    assert loaded_by("stormproof", "--help") & (NEVER | READERS | {"httpx"}) == set()


def test_status_loads_neither_the_server_nor_a_reader_of_files(study):
    assert loaded_by("stormproof", "status", *study) & (NEVER | READERS) == set()


@pytest.mark.parametrize("command", [["stormproof", "work"], ["stormproof_client"]], ids=" ".join)
def test_a_worker_does_not_load_the_server(study, command):
    assert loaded_by(*command, *study, "--max-jobs", "1", "--", "echo", "1") & NEVER == set()
