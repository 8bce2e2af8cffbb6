"""A real PgBouncer on loopback, in front of one database."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from sqlalchemy import make_url

from tests.support.processes import free_port, wait_until
from tests.support.programs import IS_ROOT, NOBODY, UNPRIVILEGED

_CONFIGURATION = """
[databases]
{database.database} = host=127.0.0.1 port={database.port} user={database.username}

[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = any
pool_mode = {mode}
default_pool_size = {size}
server_round_robin = 1
server_login_retry = 1
"""


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def pgbouncer(database_url, mode, size=20):
    """Yields the URL of the same database through it. Successive transactions get different sessions."""
    program = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
    if not program:
        pytest.skip("needs pgbouncer: apt-get install pgbouncer")
    database, port = make_url(database_url), free_port()
    with tempfile.TemporaryDirectory(prefix="stormproof-pgbouncer-") as folder:
        if IS_ROOT:
            os.chown(folder, NOBODY, NOBODY)
        file = Path(folder, "pgbouncer.ini")
        file.write_text(_CONFIGURATION.format(database=database, port=port, mode=mode, size=size))
        file.chmod(0o644)
        with subprocess.Popen([program, file], cwd=folder, **UNPRIVILEGED) as process:
            try:
                wait_until(lambda: _listens(port), "PgBouncer to start")
                yield str(database.set(port=port))
            finally:
                process.kill()
