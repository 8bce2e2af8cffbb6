"""The SQLite libraries of RHEL 8 and 9. `python -m tests.support.old_sqlite` gets them from conda-forge."""

import sqlite3
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.support.programs import CONDA_PREFIX, install_from_conda

VERSIONS = "3.26", "3.34"


def _prefix(version):
    return Path(f"{CONDA_PREFIX}-sqlite-{version}")


def _library(version):
    return _prefix(version) / "lib/libsqlite3.so.0"


def preloading(version):
    """The variables under which Python uses that version. It skips the test if there are none."""
    if not _library(version).exists():
        pytest.skip(f"needs SQLite {version}: install micromamba, and run python -m tests.support.old_sqlite")
    # Python was built against the present library, and needs it for the few functions that the old one lacks.
    present = {part.path for part in psutil.Process().memory_maps() if "libsqlite3" in part.path}
    variables = {"LD_PRELOAD": " ".join([str(_library(version)), *present])}
    code = "import sqlite3; print(sqlite3.sqlite_version)"
    if not subprocess.check_output([sys.executable, "-c", code], env=variables, text=True).startswith(
        version
    ):
        pytest.skip(f"needs a Python that links SQLite dynamically; this one keeps {sqlite3.sqlite_version}")
    return variables


if __name__ == "__main__":
    for wanted in VERSIONS:
        install_from_conda(
            _prefix(wanted), lambda v=wanted: [] if _library(v).exists() else [f"sqlite={v}"], "--no-deps"
        )
