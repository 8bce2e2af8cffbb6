"""Real stormproof processes, and waiting for them."""

import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import httpx
import psutil
import pytest

ROOT = Path(__file__).parents[2]
STORMPROOF = [sys.executable, "-m", "stormproof"]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def wait_until(condition, what, seconds=90):
    """Returns the condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"gave up waiting for {what}")
        time.sleep(0.02)
    return value


def is_alive(process):
    """Of a psutil process. An orphan stays a zombie for as long as nobody reaps it."""
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def needs_program(program, package):
    return pytest.mark.skipif(not shutil.which(program), reason=f"needs {program}: apt-get install {package}")


def stormproof(*arguments, **options):
    """Runs the command to its end."""
    return subprocess.run(
        [*STORMPROOF, *map(str, arguments)], capture_output=True, text=True, timeout=200, **options
    )


class ServerProcess:
    def __init__(self, database, log, token=None, options=()):
        self.database, self.log, self.token, self.options = database, log, token, list(map(str, options))
        self.port = free_port()
        self.url = f"{'https' if '--tls-cert' in options else 'http'}://127.0.0.1:{self.port}"
        self.process = None

    def start(self):
        return self.launch().wait()

    def launch(self):
        command = [*STORMPROOF, "serve", "--port", str(self.port), "--database", self.database, *self.options]
        environment = os.environ | ({"STORMPROOF_TOKEN": self.token} if self.token else {})
        with self.log.open("a") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=environment)
        return self

    def wait(self, seconds=90):
        with httpx.Client(trust_env=False, verify=False) as http:
            wait_until(lambda: self._answers(http), "the server to start", seconds)
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def _answers(self, http):
        assert self.process.poll() is None, self.log.read_text()
        try:
            return http.get(f"{self.url}/healthz").is_success
        except httpx.TransportError:
            time.sleep(0.1)  # or these tries would take the processor from the server
            return False
