"""Finds Postgres, Redis and ShellCheck. `python -m tests.support.programs` installs those that are missing.

They come from the system, or from conda-forge. Tests that need one which is still missing are skipped.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.support.processes import ROOT

NOBODY = 65534
IS_ROOT = os.geteuid() == 0
UNPRIVILEGED = {"user": NOBODY, "group": NOBODY, "extra_groups": []} if IS_ROOT else {}
"""Arguments of `subprocess` for Postgres and PgBouncer, which refuse to run as root."""

# That other user may be unable to reach root's checkout.
CONDA_PREFIX = Path("/var/cache/stormproof-tests") if IS_ROOT else ROOT / ".venv/programs"


class Program(NamedTuple):
    names: tuple[str, ...]
    conda: str
    debian: str

    def find(self):
        folders = [*os.get_exec_path(), *_debian_postgres_folders(), CONDA_PREFIX / "bin"]
        paths = (shutil.which(name, path=folder) for folder in folders for name in self.names)
        return next((Path(path).absolute() for path in paths if path and self._runs(path)), None)

    def require(self):
        """Returns its path, or skips the test."""
        return self.find() or pytest.skip(
            f"needs {' or '.join(self.names)}: apt-get install {self.debian}, or install micromamba, "
            f"with which scripts/test gets conda-forge's {self.conda}"
        )

    def _runs(self, path):
        user = UNPRIVILEGED if self is POSTGRES else {}
        try:
            return subprocess.run([path, "--version"], capture_output=True, cwd="/", **user).returncode == 0
        except OSError:
            return False


POSTGRES = Program(("postgres",), conda="postgresql", debian="postgresql")
REDIS = Program(("valkey-server", "redis-server"), conda="valkey-server", debian="redis-server")
SHELLCHECK = Program(("shellcheck",), conda="shellcheck", debian="shellcheck")


def _debian_postgres_folders():
    """Debian keeps the server off the PATH. The newest comes first."""
    return sorted(Path("/usr/lib/postgresql").glob("[1-9][0-9]/bin"), reverse=True)


def _missing():
    return [program for program in (POSTGRES, REDIS, SHELLCHECK) if not program.find()]


def _run(*command):
    """A failure is only shown, as the next way to install may work, and most tests need none of these."""
    print(*command, file=sys.stderr)
    environment = os.environ | {"DEBIAN_FRONTEND": "noninteractive"}
    subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, umask=0o022)


def install_from_conda(prefix, missing, *options):
    """Tries each installer for as long as `missing()` names packages."""
    for conda in filter(shutil.which, ("micromamba", "mamba", "conda")):
        if packages := missing():
            verb = "install" if (prefix / "conda-meta").exists() else "create"
            source = "--override-channels", "--channel", "conda-forge"
            _run(conda, verb, "--yes", "--quiet", "--prefix", prefix, *source, *options, *packages)


def install_missing():
    install_from_conda(CONDA_PREFIX, lambda: [program.conda for program in _missing()])
    if IS_ROOT and shutil.which("apt-get") and (packages := [program.debian for program in _missing()]):
        _run("apt-get", "update", "--quiet=2")
        _run("apt-get", "install", "--quiet=2", "--yes", "--no-install-recommends", *packages)


if __name__ == "__main__":
    install_missing()
