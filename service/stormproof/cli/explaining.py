"""Gets a study's explanation for a command, and shows it."""

import json
from contextlib import suppress
from pathlib import Path

from rich.console import Group

from stormproof.cli import display, explanation
from stormproof.cli.answer import Reply
from stormproof.cli.local_files import explanation_file
from stormproof_client import NotFoundError, Study

LONGEST_WAIT = 300.0
_BRIEF_WAIT = 1.0  # seconds; the time for a small fit, before which a note about waiting would only flicker


def awaited(study: Study, file: Path | None = None, patient: bool = True) -> Reply:
    """`file` is the study file of a server that lasts for one command, and so cannot keep its models."""
    key = _key(study) if file else None
    with suppress(OSError, ValueError, LookupError, TypeError):
        if file and (kept := json.loads(explanation_file(file).read_bytes()))["key"] == key:
            return dict(kept["explanation"])
    found = study.explain(wait=_BRIEF_WAIT)
    if patient and found["refreshing"]:
        display.note("Fitting models to explain the answer.")
        while (found := study.explain(wait=LONGEST_WAIT))["state"] == "pending":
            pass
    if file and found["state"] == "ready" and found["current"]:
        with suppress(OSError):  # a folder that is read-only costs only time
            explanation_file(file).parent.mkdir(exist_ok=True)
            explanation_file(file).write_text(json.dumps({"key": key, "explanation": found}))
    return found


def show(
    study: Study, status: Reply, target: str | None, file: Path | None, full: bool, patient: bool = True
) -> None:
    """After the study's answer. `target` is how a command names the study, if one can."""
    if not (full or _has_much_to_explain(status)):
        return
    try:
        found = awaited(study, file, patient)
    except NotFoundError:  # a server of an earlier release
        return
    parts = [] if found["state"] == "pending" else explanation.sections(found, full)
    if parts:
        display.show(Group(*parts))
    if target and not full and (parts or found["state"] == "pending"):
        lead = "More" if parts else "\nModels are being fitted to explain the answer. To wait for them"
        display.say(f"{lead}: stormproof explain {target}")


def _has_much_to_explain(status: Reply) -> bool:
    """Without any of these, models would serve only for what-if."""
    spec, scenarios = status["spec"], status["spec"].get("scenarios")
    varies = spec["environment"] or any("tolerance" in parameter for parameter in spec["parameters"])
    has_values = isinstance(scenarios, dict) or (isinstance(scenarios, list) and scenarios[0].get("values"))
    return bool(varies or has_values or spec["constraints"] or status["counts"]["failed"])


def _key(study: Study) -> list[object]:
    from importlib.metadata import version

    status, best = study.status(), study.recommendation()
    used = status["used"] | {"seconds": None}
    return [
        version("stormproof"),
        status["name"],
        status["created_at"],
        status["counts"],
        used,
        best.x,
        best.value,
    ]
