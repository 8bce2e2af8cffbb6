"""Runs a worker in the foreground, with live progress and the answer at the end."""

import json
import shlex
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from rich.live import Live

from stormproof.cli import display, explaining
from stormproof_client import StormproofError, Study, StudyFailedError
from stormproof_client.worker import Worker

_REFRESH_SECONDS = 0.5
_LOG_SECONDS = 10.0


def follow(
    study: Study, worker: Worker, as_json: bool, file: Path | None = None, explain: bool = False
) -> bool:
    """Works with live progress, then prints the answer. Returns whether a signal cut it short.

    `file` is the study file, if other commands can find the study by it.
    """
    status = study.status()
    used = status["used"]["simulations"]
    resumed = f", going on from {used:,} simulations" if used else ""
    display.note(f"{study.name} with {status['algorithm']}{resumed}. Dashboard: {study.connection.url}")
    with worker.obeying_signals(), _progress_shown(study):
        worker_failure = None
        try:
            worker.run()
        except StudyFailedError as failure:
            worker_failure = failure
    status, recommendation = _look_at(study)
    explain = explain and status["state"] == "finished"
    if as_json:
        print(
            json.dumps(recommendation | ({"explanation": explaining.awaited(study, file)} if explain else {}))
        )
    elif recommendation["x"] is not None or not worker_failure:
        target = shlex.quote(str(file)) if file else None
        display.show(display.report(status, recommendation, target, f"stormproof run {target}"))
        if explain:
            explaining.show(study, status, target, file, full=status["algorithm"] == "analysis")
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
