"""The commands that run a server in this process."""

import json
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import typer
from rich.live import Live

from stormproof.api.server import Server, ServerSetupError
from stormproof.cli import display
from stormproof.cli.authoring import validate
from stormproof.cli.finding import announced, database_beside
from stormproof.embedded import WORKER_NAME, local_study
from stormproof.problems import demos
from stormproof.spec import InvalidInputError
from stormproof.storage.errors import DatabaseSetupError
from stormproof.studies.planner import Planner
from stormproof_client import Client, Job, NotFoundError, SetupError, StormproofError, Study, StudyFailedError
from stormproof_client.simulators import from_study_file
from stormproof_client.simulators.function import FunctionSimulator
from stormproof_client.study_file import StudyFile, read_study_file
from stormproof_client.worker import Worker

_REFRESH_SECONDS = 0.5
_LOG_SECONDS = 10.0


@contextmanager
def _setup_errors_explained() -> Iterator[None]:
    try:
        yield
    except (DatabaseSetupError, ServerSetupError, InvalidInputError) as error:
        raise SetupError(str(error)) from None


def serve(database: str, host: str, port: int, token: str | None) -> None:
    with _setup_errors_explained():
        server = Server(database, host, port, token)
    display.say(f"stormproof is serving at {server.url}")
    with suppress(KeyboardInterrupt):
        server.run_until_stopped()


@contextmanager
def opened(study_file: StudyFile) -> Iterator[Study]:
    """The study in the database beside its file, served for the length of one command."""
    database = str(database_beside(study_file.path))
    with _setup_errors_explained(), Server(database).in_background() as server, Client(server.url) as client:
        try:
            study = client.study(str(study_file.spec.get("name")))
        except NotFoundError:
            validate(study_file)
            study = client.create_study(study_file.spec)
        Planner(server.service, study.name).round()  # so that what is shown takes in every result
        yield study


def run(path: Path, workers: int, database: str | None, port: int, as_json: bool) -> None:
    study_file = read_study_file(path)
    validate(study_file)
    simulator = from_study_file(study_file)
    with (
        _setup_errors_explained(),
        local_study(study_file.spec, database or str(database_beside(path)), port) as study,
        announced(path, study.connection.url),
    ):
        if _follow(study, Worker(study, simulator, slots=workers, name=WORKER_NAME), as_json):
            display.note("Stopped, with every result kept. Run the same command to go on.")
            raise typer.Exit(128 + signal.SIGINT)


def demo(name: str, changes: dict[str, Any], workers: int, port: int, as_json: bool) -> None:
    chosen = demos.well_placement() if name == "wells" else demos.paper_problem(name)

    def simulate(job: Job) -> float:
        return chosen.simulate(np.array(list(job.x.values())), job.scenario.index if job.scenario else 0)

    display.note(chosen.story)
    with (
        _setup_errors_explained(),
        TemporaryDirectory(prefix="stormproof-demo-") as scratch,
        local_study(chosen.spec | changes, str(Path(scratch, "demo.db")), port) as study,
    ):
        worker = Worker(
            study, FunctionSimulator(simulate, None), slots=workers, name=WORKER_NAME, spool=scratch
        )
        if _follow(study, worker, as_json):
            raise typer.Exit(128 + signal.SIGINT)
        if sys.stdin.isatty() and sys.stdout.isatty() and not as_json:
            with suppress(EOFError, KeyboardInterrupt):
                input(f"\nThe dashboard stays at {study.connection.url} until you press Enter. ")


def _follow(study: Study, worker: Worker, as_json: bool) -> bool:
    """Works with live progress, then prints the answer. Returns whether a signal cut it short."""
    status = study.status()
    resumed = (
        f", going on from {status['used']['simulations']:,} simulations"
        if status["used"]["simulations"]
        else ""
    )
    display.note(f"{study.name} with {status['algorithm']}{resumed}. Dashboard: {study.connection.url}")
    with ExitStack() as stack:
        for number in signal.SIGINT, signal.SIGTERM:
            stack.callback(signal.signal, number, signal.signal(number, lambda *_: worker.stop()))
        stack.enter_context(_progress_shown(study))
        worker_failure = None
        try:
            worker.run()
        except StudyFailedError as failure:
            worker_failure = failure
    status, recommendation = _look_at(study)
    if as_json:
        print(json.dumps(recommendation))
    elif recommendation["x"] is not None or not worker_failure:
        display.show(display.report(status, recommendation))
    if worker_failure:
        raise worker_failure
    return bool(status["state"] != "finished")


def _look_at(study: Study) -> tuple[dict[str, Any], dict[str, Any]]:
    return study.status(), study.recommendation().raw


@contextmanager
def _progress_shown(study: Study) -> Iterator[None]:
    """Redrawn in place on a terminal; a line now and then in a log."""
    done, terminal = threading.Event(), display.errors.is_terminal
    live = Live(console=display.errors, transient=True, auto_refresh=False, redirect_stdout=False)

    def refresh() -> None:
        pause = _REFRESH_SECONDS
        while not done.wait(pause):
            with suppress(StormproofError):
                if terminal:
                    live.update(display.progress_panel(*_look_at(study)), refresh=True)
                else:
                    display.note(display.progress_line(*_look_at(study)))
                    pause = min(2 * pause, _LOG_SECONDS)

    thread = threading.Thread(target=refresh, name="progress", daemon=True)
    with live:
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
