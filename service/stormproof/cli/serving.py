"""`stormproof serve` and `stormproof migrate`."""

import gc
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from stormproof.cli import display, logs
from stormproof.cli.options import Database, Port
from stormproof.studies import process_settings
from stormproof_client import SetupError

logger = logging.getLogger(__name__)
app = typer.Typer()

_DEFAULT_DATABASE = "sqlite:///stormproof.db"


@app.command()
def serve(
    host: Annotated[str, Option(help="Any but a loopback address needs a token.")] = "127.0.0.1",
    port: Port = 8000,
    database: Database = _DEFAULT_DATABASE,
    token: Annotated[
        str | None,
        Option(envvar="STORMPROOF_TOKEN", help="An admin's token. With it set, every client needs one."),
    ] = None,
    redis: Annotated[
        str | None,
        Option(envvar="STORMPROOF_REDIS", help="redis://HOST:PORT/NUMBER, for several servers on Postgres."),
    ] = None,
    tls_cert: Annotated[
        Path | None, Option(envvar="STORMPROOF_TLS_CERT", help="Serve HTTPS with this PEM chain.")
    ] = None,
    tls_key: Annotated[
        Path | None, Option(envvar="STORMPROOF_TLS_KEY", help="Its key, unless that is in the same file.")
    ] = None,
    root_path: Annotated[
        str, Option(envvar="STORMPROOF_ROOT_PATH", help="The path under which a proxy shows this server.")
    ] = "",
    database_connections: Annotated[
        int | None,
        Option(envvar="STORMPROOF_DATABASE_CONNECTIONS", min=4, help="The most to Postgres; 20 by default."),
    ] = None,
    log_format: Annotated[logs.Format, Option(envvar="STORMPROOF_LOG_FORMAT")] = logs.Format.text,
    log_level: Annotated[
        logs.Level, Option(envvar="STORMPROOF_LOG_LEVEL", help="debug logs every request.")
    ] = logs.Level.info,
) -> None:
    """Serve studies to workers."""
    logs.configure(log_format, log_level)
    _prepare_for_a_crowd()
    from stormproof.api.server import Server

    with setup_errors_explained():
        server = Server(
            database or _DEFAULT_DATABASE,
            host,
            port,
            token,
            redis_url=redis,
            tls_cert=tls_cert,
            tls_key=tls_key,
            root_path=root_path,
            database_connections=database_connections,
        )
    gc.freeze()  # or each full collection would walk every library again, and requests would wait
    if log_format == logs.Format.json:
        logger.info("stormproof is serving", extra={"url": server.url})
    else:
        display.say(f"stormproof is serving at {server.url}")
    with suppress(KeyboardInterrupt):
        server.run_until_stopped()


@app.command()
def migrate(database: Database = _DEFAULT_DATABASE) -> None:
    """Create a database's tables, or bring them up to this release. `serve` does so too as it starts."""
    from stormproof.storage.database import Database

    with setup_errors_explained(), closing(Database(database or _DEFAULT_DATABASE)) as opened:
        found, present = opened.revisions
    change = "as before" if found == present else f"up from {found}" if found else "newly created"
    display.say(f"The database is at revision {present}, {change}.")


@contextmanager
def setup_errors_explained() -> Iterator[None]:
    from stormproof.api.server import ServerSetupError
    from stormproof.spec import InvalidInputError
    from stormproof.storage.errors import DatabaseSetupError

    try:
        yield
    except (DatabaseSetupError, ServerSetupError, InvalidInputError) as error:
        raise SetupError(str(error)) from None


def _prepare_for_a_crowd() -> None:
    """These settings hold for the whole process, so only a process that does nothing but serve gets them."""
    os.environ.update(process_settings.ONE_THREAD | dict(os.environ))
    process_settings.do_without_plots()
    sys.setswitchinterval(0.0002)  # a guess; a commit may wait this long dozens of times
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)  # each worker holds a connection or two
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard % 2**63, 2**20)), hard))
