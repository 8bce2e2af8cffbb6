from __future__ import annotations

import subprocess
import sys
from collections.abc import Callable, Iterator
from typing import Any

import pytest

from stormproof_client import Client


@pytest.fixture
def client(server: Any) -> Iterator[Client]:
    with Client(server.url) as client:
        yield client


@pytest.fixture
def start_worker() -> Iterator[Callable[..., subprocess.Popen[bytes]]]:
    workers: list[subprocess.Popen[bytes]] = []

    def start(*arguments: object) -> subprocess.Popen[bytes]:
        workers.append(subprocess.Popen([sys.executable, "-m", "stormproof_client", *map(str, arguments)]))
        return workers[-1]

    yield start
    for worker in workers:
        worker.kill()
        worker.wait()
