"""The commands and their options. The server's code is imported only by the commands that need it."""

import json
import logging
import sys
from enum import StrEnum
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any

import typer

from stormproof.cli import display
from stormproof_client import Client, StormproofError
from stormproof_client import cli as worker_cli
from stormproof_client.study_file import read_study_file

app = typer.Typer(
    help="Robust optimization for costly simulators. Start with `stormproof demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

StudyFile = Annotated[Path, typer.Argument(help="YAML, TOML or JSON.")]
Name = Annotated[str, typer.Argument(help="A study's name, or its file.")]
Url = Annotated[str, typer.Option(envvar="STORMPROOF_URL", help="The server.")]
Token = Annotated[str | None, typer.Option(envvar="STORMPROOF_TOKEN", help="The server's token.")]
Workers = Annotated[int, typer.Option(min=1, max=1_000, help="Simulations at a time.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]
Port = Annotated[int, typer.Option(min=0, max=65_535, help="0 takes a free one.")]
Database = Annotated[
    str | None, typer.Option(envvar="STORMPROOF_DATABASE", help="sqlite:///FILE or postgresql://...")
]
DEFAULT_URL = "http://127.0.0.1:8000"

DemoName = StrEnum("DemoName", "wells p1 p2 p3 p4 p5")


def _show_version(wanted: bool) -> None:
    if wanted:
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
) -> None:
    """Run a study on this machine. Run it again to resume; the database is kept beside the file."""
    from stormproof.cli import local

    local.run(study_file, workers, database, port, as_json)


@app.command()
def demo(
    problem: Annotated[DemoName, typer.Argument()] = DemoName.wells,
    simulations: Annotated[int | None, typer.Option(min=1, help="Another budget.")] = None,
    seed: Annotated[int, typer.Option(min=0)] = 1,
    workers: Workers = 16,
    port: Port = 0,
    as_json: AsJson = False,
) -> None:
    """Run a built-in study: well placement, or a test problem of the AS3 paper."""
    from stormproof.cli import local

    local.demo(problem.value, simulations, seed, workers, port, as_json)


@app.command()
def serve(
    host: Annotated[str, typer.Option(help="Any but a loopback address needs a token.")] = "127.0.0.1",
    port: Port = 8000,
    database: Database = "sqlite:///stormproof.db",
    token: Annotated[
        str | None, typer.Option(envvar="STORMPROOF_TOKEN", help="Required of every client.")
    ] = None,
) -> None:
    """Serve studies to workers."""
    from stormproof.cli import local

    local.serve(database or "stormproof.db", host, port, token)


@app.command()
def create(study_file: StudyFile, url: Url = DEFAULT_URL, token: Token = None) -> None:
    """Create a study on a server."""
    with Client(url, token) as client:
        status = client.create_study(study_file).status()
    display.say(
        f"{status['name']} is {status['state']}, with {status['algorithm']} ({status['algorithm_reason']})."
    )


@app.command(add_help_option=False)
def work() -> None:
    """Run a study's simulations for a server."""
    # Listed for --help only. `main` hands its arguments to the client's own parser.


@app.command()
def status(name: Name, url: Url = DEFAULT_URL, token: Token = None, as_json: AsJson = False) -> None:
    """Show a study's state and its best design."""
    with Client(url, token) as client:
        study = client.study(_study_name(name))
        state, recommendation = study.status(), study.recommendation().raw
    if as_json:
        print(json.dumps({**state, "recommendation": recommendation}))
    else:
        display.show(display.report(state, recommendation))


@app.command("list")
def list_studies(url: Url = DEFAULT_URL, token: Token = None, as_json: AsJson = False) -> None:
    """List a server's studies."""
    with Client(url, token) as client:
        studies = client.studies()
    if as_json:
        print(json.dumps(studies))
    else:
        display.show(display.study_table(studies))


@app.command()
def pause(name: Name, url: Url = DEFAULT_URL, token: Token = None) -> None:
    """Hand out no more jobs. Those that are running still count."""
    _change(name, url, token, state="paused")


@app.command()
def resume(name: Name, url: Url = DEFAULT_URL, token: Token = None) -> None:
    """Go on with a paused or failed study."""
    _change(name, url, token, state="running")


@app.command()
def extend(
    name: Name,
    simulations: Annotated[int | None, typer.Option(help="The new total.")] = None,
    seconds: Annotated[float | None, typer.Option(help="The new total.")] = None,
    target: float | None = None,
    stall: int | None = None,
    url: Url = DEFAULT_URL,
    token: Token = None,
) -> None:
    """Change a study's budget. A finished study goes on from what it has learned."""
    rules = {"simulations": simulations, "seconds": seconds, "target": target, "stall": stall}
    budget = {rule: value for rule, value in rules.items() if value is not None}
    if not budget:
        raise typer.BadParameter("give --simulations, --seconds, --target or --stall")
    _change(name, url, token, budget=budget)


def _study_name(name_or_file: str) -> str:
    path = Path(name_or_file)
    if path.suffix.lower() in (".yaml", ".yml", ".toml", ".json") and path.is_file():
        return str(read_study_file(path).spec.get("name"))
    return name_or_file


def _change(name: str, url: str, token: str | None, **change: Any) -> None:
    with Client(url, token) as client:
        display.show(display.headline(client.study(_study_name(name)).update(**change)))


def main() -> None:
    if sys.argv[1:2] == ["work"]:
        sys.exit(worker_cli.main(sys.argv[2:], prog="stormproof work"))
    try:
        app(prog_name="stormproof")
    except StormproofError as error:
        sys.exit(f"error: {display.harmless(str(error))}")
