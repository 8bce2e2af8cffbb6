"""A real Postgres server on loopback."""

import os
import shutil
import signal
import subprocess
import tempfile
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import psycopg

from tests.support.processes import free_port, is_alive, wait_until
from tests.support.programs import IS_ROOT, NOBODY, POSTGRES, UNPRIVILEGED


class Postgres:
    def __init__(self, disk=None):
        """`disk` is a folder for its data, if that matters."""
        self.programs, self.port = POSTGRES.require().resolve().parent, free_port()
        self._folder = Path(tempfile.mkdtemp(prefix="stormproof-postgres-"))
        if IS_ROOT:
            os.chown(self._folder, NOBODY, NOBODY)
        self._as_user = {"cwd": self._folder, **UNPRIVILEGED}
        self._data = (disk or self._folder) / "data"
        options = "-U", "test", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"
        initdb = [self.programs / "initdb", "-D", self._data, *options]
        done = subprocess.run(initdb, capture_output=True, text=True, **self._as_user)
        assert done.returncode == 0, done.stderr
        self.start()

    def start(self):
        self._launch()
        wait_until(self._answers, "Postgres to start")

    @contextmanager
    def as_standby(self, hot):
        """Meanwhile it is in recovery, waiting for a primary that never comes. Then it is promoted."""
        self._process.send_signal(signal.SIGINT)
        self._process.wait()
        (self._data / "standby.signal").touch()
        self._launch("-c", f"hot_standby={'on' if hot else 'off'}")
        status = self._data / "postmaster.pid"
        wait_until(
            lambda: status.exists() and status.read_text().split()[-1:] in (["standby"], ["ready"]), "it"
        )
        try:
            yield
        finally:
            promote = [self.programs / "pg_ctl", "promote", "--silent", "-D", self._data]
            subprocess.run(promote, check=True, **self._as_user)
            wait_until(self._answers, "Postgres to be promoted")

    def _launch(self, *options):
        address = "-h", "127.0.0.1", "-p", str(self.port), "-k", ""
        command = [self.programs / "postgres", "-D", self._data, *address, *options]
        with (self._folder / "log").open("a") as log:
            self._process = subprocess.Popen(command, stdout=log, stderr=log, **self._as_user)

    def crash(self):
        """Postgres's immediate shutdown: no checkpoint, so the next start is a recovery."""
        self._process.send_signal(signal.SIGQUIT)
        self._process.wait()

    def kill(self):
        """SIGKILL for all its processes at once, as when the machine goes."""
        postmaster = psutil.Process(self._process.pid)
        postmaster.suspend()  # or it would start others meanwhile
        children = postmaster.children()
        for process in [*children, postmaster]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self._process.wait()
        wait_until(lambda: not any(map(is_alive, children)), "Postgres to die")

    def signal_all(self, number):
        """The postmaster comes first, or a SIGSTOP would miss the processes that it starts meanwhile."""
        self._process.send_signal(number)
        for process in psutil.Process(self._process.pid).children():
            with suppress(psutil.NoSuchProcess):
                process.send_signal(number)

    def close(self):
        self.crash()
        shutil.rmtree(self._folder)

    def new_database(self):
        name = f"test_{uuid.uuid4().hex}"
        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self._url(name)

    def _url(self, database):
        return f"postgresql://test@127.0.0.1:{self.port}/{database}"

    def _answers(self):
        try:
            psycopg.connect(self._url("postgres")).close()
        except psycopg.OperationalError:
            return False
        return True
