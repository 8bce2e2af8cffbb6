"""The commands that run a server in this process."""

import hashlib
import json
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import typer

from stormproof.api.server import Server
from stormproof.cli import display
from stormproof.cli.authoring import validate
from stormproof.cli.following import follow
from stormproof.cli.local_files import analyses_beside, announced, database_beside
from stormproof.cli.serving import setup_errors_explained
from stormproof.embedded import WORKER_NAME, local_study
from stormproof.optimizers.methods import analysis
from stormproof.problems import demos
from stormproof.spec import InvalidInputError, StudySpec
from stormproof.spec.errors import suggest
from stormproof.studies.planning.planner import Planner
from stormproof_client import Client, Job, NotFoundError, SetupError, Study
from stormproof_client.simulators import from_study_file
from stormproof_client.simulators.function import FunctionSimulator
from stormproof_client.study_file import StudyFile, read_study_file
from stormproof_client.worker import Worker


@contextmanager
def opened(study_file: StudyFile) -> Iterator[Study]:
    """The study in the database beside its file, served for the length of one command."""
    database = str(database_beside(study_file.path))
    with setup_errors_explained(), Server(database).in_background() as server, Client(server.url) as client:
        try:
            study = client.study(str(study_file.spec.get("name")))
        except NotFoundError:
            validate(study_file)
            study = client.create_study(study_file.spec)
        Planner(server.service, study.name).round()  # so that what is shown takes in every result
        yield study


def run(path: Path, workers: int, database: str | None, port: int, as_json: bool, explain: bool) -> None:
    study_file = read_study_file(path)
    validate(study_file)
    simulator = from_study_file(study_file)
    with (
        setup_errors_explained(),
        local_study(study_file.spec, database or str(database_beside(path)), port) as study,
        announced(path, study.connection.url),
    ):
        worker = Worker(study, simulator, slots=workers, name=WORKER_NAME)
        if follow(study, worker, as_json, None if database else path, explain):
            _exit_as_stopped()


def analyze(
    study_file: StudyFile,
    x: dict[str, Any],
    simulations: int | None,
    workers: int,
    port: int,
    report: Path | None,
    as_json: bool,
) -> None:
    spec = _analysis_of(study_file, x, simulations)
    simulator = from_study_file(study_file)
    with setup_errors_explained(), local_study(spec, str(analyses_beside(study_file.path)), port) as study:
        if follow(study, Worker(study, simulator, slots=workers, name=WORKER_NAME), as_json, explain=True):
            _exit_as_stopped()
        if report:
            study.report(report)
            display.note(f"Wrote {report}.")


def _analysis_of(study_file: StudyFile, x: dict[str, Any], simulations: int | None) -> dict[str, Any]:
    """Its name follows from the design and the file, so only the same command goes on with it."""
    stated = validate(study_file)
    spec = {key: value for key, value in study_file.spec.items() if key != "simulator"}
    names = [parameter["name"] for parameter in spec["parameters"]]
    for name in x.keys() - names:
        raise SetupError(f"{name!r} is no parameter of the study; {suggest(name, names)}")
    spec["parameters"] = [p | {"initial": x[p["name"]]} if p["name"] in x else p for p in spec["parameters"]]
    identity = json.dumps(
        [spec | {"algorithm": None, "budget": None, "jobs": None}, study_file.simulator], default=str
    )
    spec |= {
        "name": f"{stated.name[:80]}-analysis-{hashlib.sha256(identity.encode()).hexdigest()[:8]}",
        "algorithm": analysis.NAME,
        "budget": {"simulations": simulations or analysis.usual_budget(stated)},
    }
    try:
        analysis.check(StudySpec.parse(spec))
    except InvalidInputError as error:
        match error.faults[0].location:
            case ("parameters", int(index), "initial", *_) if names[index] in x:
                raise SetupError(f"{names[index]} {error.faults[0].message}") from None
            case ("parameters", int(index), "initial", *_):
                mend = f"give {names[index]}=VALUE, or an 'initial' in {study_file.path}"
                raise SetupError(f"{names[index]} has no value to analyze; {mend}") from None
        raise SetupError(str(error)) from None
    return spec


def _exit_as_stopped() -> None:
    display.note("Stopped, with every result kept. Run the same command to go on.")
    raise typer.Exit(128 + signal.SIGINT)


def demo(name: str, changes: dict[str, Any], workers: int, port: int, as_json: bool) -> None:
    chosen = demos.well_placement() if name == "wells" else demos.paper_problem(name)

    def simulate(job: Job) -> float:
        return chosen.simulate(np.array(list(job.x.values())), job.scenario.index if job.scenario else 0)

    display.note(chosen.story)
    with (
        setup_errors_explained(),
        TemporaryDirectory(prefix="stormproof-demo-") as scratch,
        local_study(chosen.spec | changes, str(Path(scratch, "demo.db")), port) as study,
    ):
        worker = Worker(
            study, FunctionSimulator(simulate, None), slots=workers, name=WORKER_NAME, spool=scratch
        )
        if follow(study, worker, as_json):
            raise typer.Exit(128 + signal.SIGINT)
        if sys.stdin.isatty() and sys.stdout.isatty() and not as_json:
            with suppress(EOFError, KeyboardInterrupt):
                input(f"\nThe dashboard stays at {study.connection.url} until you press Enter. ")
