"""The commands and their options.

Every start loads this module and those that it names at the top. So a command imports the server, numpy and
the readers of files inside its function, which tests/cli/test_start.py checks.
"""

import json
import logging
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from stormproof.cli import display, serving, steering, tokens
from stormproof.cli.options import AsJson, Changes, Database, Explain, Port, StudyFile, Workers
from stormproof.studies import process_settings
from stormproof_client import StormproofError
from stormproof_client import cli as worker_cli

app = typer.Typer(
    help="Robust optimization for costly simulators. Start with `stormproof demo`.",
    epilog="Most studies need only `algorithm: auto`. It picks `models` for scenarios, "
    "`surface` or `uh-cma` for noise and tolerances, and kriging for tiny budgets.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

DemoName = StrEnum("DemoName", "wells p1 p2 p3 p4 p5")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("stormproof"))
        raise typer.Exit


@app.callback()
def options(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, is_eager=True)] = False,
) -> None:
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")


@app.command()
def run(
    study_file: StudyFile,
    workers: Workers = 1,
    database: Database = None,
    port: Port = 0,
    as_json: AsJson = False,
    explain: Explain = None,
) -> None:
    """Run a study on this machine. Run it again to resume; the database is kept beside the file."""
    from stormproof.cli import local

    local.run(study_file, workers, database, port, as_json, not as_json if explain is None else explain)


@app.command()
def analyze(
    study_file: StudyFile,
    values: Changes = None,
    simulations: Annotated[
        int | None, typer.Option(min=1, help="300, or more if the study needs it.")
    ] = None,
    workers: Workers = 1,
    report: Annotated[Path | None, typer.Option(help="An HTML file to write as well.")] = None,
    port: Port = 0,
    as_json: AsJson = False,
) -> None:
    """Say how reliable one design is, and why, with no search: the initial one, or with the given values."""
    from stormproof.cli import local
    from stormproof_client.study_file import read_study_file

    file = read_study_file(study_file)
    local.analyze(file, steering.inputs(values or [], file.spec), simulations, workers, port, report, as_json)


@app.command()
def demo(
    problem: Annotated[DemoName, typer.Argument()] = DemoName.wells,
    simulations: Annotated[int | None, typer.Option(min=1, help="Another budget.")] = None,
    seed: Annotated[int, typer.Option(min=0)] = 1,
    algorithm: str = "auto",
    workers: Workers = 16,
    port: Port = 0,
    as_json: AsJson = False,
) -> None:
    """Run a built-in study: well placement, or a test problem of the AS3 paper."""
    from stormproof.cli import local

    changes = {"seed": seed, "algorithm": algorithm} | (
        {"budget": {"simulations": simulations}} if simulations else {}
    )
    local.demo(problem.value, changes, workers, port, as_json)


@app.command(add_help_option=False)
def work() -> None:
    """Run a study's simulations for a server."""
    # Listed for --help only. `main` hands its arguments to the client's own parser.


@app.command()
def init(folder: Annotated[Path, typer.Argument()] = Path()) -> None:
    """Write a commented study that runs as it is, to make your own from."""
    from stormproof.cli import authoring

    authoring.init(folder)


@app.command()
def check(study_file: StudyFile) -> None:
    """Validate a study file, then try one simulation and show what went in and what was read."""
    from stormproof.cli import authoring

    authoring.check(study_file)


@app.command()
def schema() -> None:
    """Print the JSON Schema of study files, for editors."""
    from stormproof.cli.schema import study_file_schema

    print(json.dumps(study_file_schema(), indent=2))


app.add_typer(serving.app)
app.add_typer(steering.app)
app.add_typer(tokens.app, name="token")


def main() -> None:
    process_settings.collect_garbage_seldom()
    worker_cli.do_without_httpx_command()
    if sys.argv[1:2] == ["work"]:
        sys.exit(worker_cli.main(sys.argv[2:], prog="stormproof work"))
    try:
        app(prog_name="stormproof")
    except StormproofError as error:
        sys.exit(f"error: {display.harmless(str(error))}")
