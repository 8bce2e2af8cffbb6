"""How long the commands take, from starting their process to its end or, for a worker, to its first job."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.service.rig import NewDatabase, served
from stormproof_client import Client

HEADINGS = "Command", "Median", "Range"
ROUNDS = 9

_STUDY_FILE = """
name: start
parameters: [{name: a, low: 0, high: 1}, {name: b, low: 0, high: 1}]
budget: {simulations: 1000}
algorithm: cma
simulator: {command: [sh, -c, 'echo started > "$0"; echo 1', "{study_dir}/signal"]}
"""
_COMMANDS = {
    "python -c pass": ["-c", "pass"],
    "python -c 'import httpx'": ["-c", "import httpx"],
    "stormproof --help": ["-m", "stormproof", "--help"],
    "stormproof status NAME": ["-m", "stormproof", "status", "start"],
    "stormproof status study.yaml": ["-m", "stormproof", "status", "study.yaml"],
    "stormproof-worker study.yaml": ["-m", "stormproof_client", "study.yaml", "--max-jobs", "1"],
    "stormproof work study.yaml": ["-m", "stormproof", "work", "study.yaml", "--max-jobs", "1"],
}


def _seconds(arguments: list[str], folder: Path, environment: dict[str, str]) -> float:
    started = time.time()
    subprocess.run([sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, check=True)
    ended = (folder / "signal").stat().st_mtime if "--max-jobs" in arguments else time.time()
    return ended - started


def measure(kind: str, new_database: NewDatabase) -> Iterator[list[object]]:
    with served(new_database()) as server, TemporaryDirectory() as name, Client(server.url) as client:
        folder = Path(name)
        (folder / "study.yaml").write_text(_STUDY_FILE)
        client.create_study(folder / "study.yaml")
        # pip compiles what it installs. In a checkout the first round does that, so it is not counted.
        environment = os.environ | {"STORMPROOF_URL": server.url, "PYTHONDONTWRITEBYTECODE": ""}
        rounds = [
            {command: _seconds(arguments, folder, environment) for command, arguments in _COMMANDS.items()}
            for _ in range(1 + ROUNDS)
        ]
    for command in _COMMANDS:
        times = [own[command] for own in rounds[1:]]
        yield [f"`{command}`", f"{statistics.median(times):.2f}", f"{min(times):.2f} to {max(times):.2f}"]
