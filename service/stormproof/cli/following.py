"""Runs a worker in the foreground, with live progress and the answer at the end."""

import json
import shlex
from pathlib import Path
from typing import Any

from stormproof.cli import display, explaining
from stormproof.embedded.progress import progress_shown
from stormproof_client import Study, StudyFailedError
from stormproof_client.worker import Worker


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
    with worker.obeying_signals(), progress_shown(study):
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
