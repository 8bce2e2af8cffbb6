"""Help with writing a study file: a starter, validation, and a trial run."""

import json
import shutil
import textwrap
from collections.abc import Iterator
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from typing import Any

from stormproof.cli import display
from stormproof.cli.cells import cell
from stormproof.cli.schema import study_file_schema
from stormproof.optimizers import catalogue
from stormproof.spec import InvalidInputError, StudySpec
from stormproof.studies.core import proof_budget, reports
from stormproof.studies.core.translation import Translator
from stormproof.studies.editing.lifecycle import as_json
from stormproof_client import Job, Scenario, SetupError, SimulationError
from stormproof_client.leases.spool import STATE_FOLDER
from stormproof_client.simulators import Simulator, from_study_file
from stormproof_client.simulators.command import CommandSimulator
from stormproof_client.simulators.settings import CommandSettings, parse_settings
from stormproof_client.study_file import StudyFile, read_study_file
from stormproof_client.text import decode

_SHOWN_LINES = 60
_SHOWN_ENTRIES = 10


def init(folder: Path) -> None:
    starter = files("stormproof.cli") / "starter"
    texts = {name: (starter / name).read_text() for name in ("study.yaml", "simulate.py")}
    texts["study.schema.json"] = json.dumps(study_file_schema(), indent=2)
    try:
        if taken := [name for name in texts if (folder / name).exists()]:
            raise SetupError(f"{folder / taken[0]} exists; name another folder")
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in texts.items():
            (folder / name).write_text(text)
    except OSError as error:
        raise SetupError(f"cannot write into {folder}: {error.strerror}") from None
    study = folder / "study.yaml"
    display.say(f"Wrote {study}. Next:\n  stormproof check {study}\n  stormproof run {study}")


def validate(study_file: StudyFile) -> StudySpec:
    try:
        spec = StudySpec.parse(study_file.spec)
        catalogue.choose(spec)
    except InvalidInputError as error:
        lines = ((study_file.line_of(fault.location), fault) for fault in error.faults)
        places = (f"{study_file.path}{f', line {line}' if line else ''}: {fault}" for line, fault in lines)
        raise SetupError("\n".join(places)) from None
    return spec


def check(path: Path) -> None:
    study_file = read_study_file(path)
    spec = validate(study_file)
    algorithm, reason = catalogue.choose(spec)
    display.say(
        f"{path} is valid.\nParameters: {len(spec.parameters):,}. Scenarios: {len(spec.scenario_set):,}."
    )
    _say_short_tolerances(study_file, spec)
    for note in _notes_on_parameters(spec):
        display.say(note)
    display.say(f"Algorithm: {algorithm} ({reason}).")
    for warning in proof_budget.warnings(spec):
        display.say(f"Warning: {warning}.")
    if study_file.simulator is None:
        display.say("It has no simulator, so none was tried.")
        return

    job = _first_job(spec, algorithm)
    inputs = {**job.x, **(job.scenario.values if job.scenario else {}), **job.environment}
    shown = json.dumps(
        {k: cell(v) if isinstance(v, list) and len(v) > _SHOWN_ENTRIES else v for k, v in inputs.items()}
    )
    display.say(f"\nSimulating{f' scenario {job.scenario.name}' if job.scenario else ''}: {shown}")
    result, sources = _simulate(study_file, job, spec)
    try:
        report = reports.read(reports.Told.parse({**result, "lease": ""}), spec)
    except InvalidInputError as error:
        raise SimulationError(f"the result cannot be used: {error}") from None
    if report.error is not None:
        raise SimulationError(f"the simulation failed: {report.error}")
    display.say(f"\nIt took {report.seconds:.3g} s, and gave:")
    for name, value in (report.outputs or {}).items():
        display.say(f"  {name} = {_abridged(value)}")
        if name in sources:
            display.say(textwrap.indent(f"from {sources[name]}", " " * 6))


def _abridged(value: Any) -> str:
    if isinstance(value, list) and len(value) > _SHOWN_ENTRIES:
        return f"[{', '.join(map(str, value[: _SHOWN_ENTRIES - 1]))}, ..., {value[-1]}]"
    return str(value)


def _say_short_tolerances(study_file: StudyFile, spec: StudySpec) -> None:
    """A bare number could also have been meant as a standard deviation, or as the whole width."""
    for entry, parameter in zip(study_file.spec["parameters"], spec.stated_parameters, strict=True):
        tolerance = parameter.tolerance
        if tolerance and tolerance.half_width and not isinstance(entry["tolerance"], dict):
            width = tolerance.half_width
            amount = f"{100 * width:g}% of its value" if tolerance.relative else f"{width:g}"
            display.say(f"The tolerance of {parameter.name} is read as uniform, with half width {amount}.")


def _notes_on_parameters(spec: StudySpec) -> Iterator[str]:
    """What was read in one of several ways, or may not be what the user expects."""
    for stated in spec.stated_parameters:
        name, values, first = stated.name, stated.values or [], stated.elements[0]
        if stated.ordered and first.is_numeric:
            yield f"The values of {name} are ordered by size, on a {stated.scale} scale."
        elif stated.ordered is None and len(values) > 2 and set(map(type, values)) <= {int, float}:
            yield f"The values of {name} are taken to have no order. If they have one, say `ordered: true`."
        if first.step and first.bounds[1] != first.high:
            yield f"The last step of {first.name} is at {first.bounds[1]:g}, short of {first.high:g}."
    if spec.projects_designs and spec.toleranced:
        yield "The linear constraints hold for a job's `nominal`; with the tolerances, its `x` may miss them."


def _first_job(spec: StudySpec, algorithm: str) -> Job:
    seed = spec.seed or 0
    requests = catalogue.build(spec, algorithm, seed).propose(1)
    if not requests:
        raise SetupError("no design was found that meets the parameter_constraints; loosen them")
    row = Translator(spec, seed).job_row(requests[0])
    scenario = Scenario(**vars(spec.scenario_set[row["scenario"]])) if spec.scenarios else None
    x, environment = row["disturbed"] or row["nominal"], row["environment"] or {}
    return Job(1, x, row["nominal"], scenario, environment, row["seed"], spec.jobs.timeout_seconds)


def _simulate(study_file: StudyFile, job: Job, spec: StudySpec) -> tuple[dict[str, Any], dict[str, str]]:
    """The result, and the line that each of its outputs came from."""
    settings, home = parse_settings(study_file.document), study_file.path.absolute().parent
    trial = home / STATE_FOLDER / "check"
    shutil.rmtree(trial, ignore_errors=True)
    simulator: Simulator = from_study_file(study_file)
    if isinstance(settings, CommandSettings):
        simulator = CommandSimulator(replace(settings, keep="all"), home, trial)
    try:
        result = simulator.simulate(job, as_json(spec))
    finally:
        simulator.close()
    folder = next(trial.glob("jobs/*/*"), None)
    if folder is None or not isinstance(simulator, CommandSimulator):
        return result, {}
    for path in simulator.filled_in(job, as_json(spec), folder):
        _show_file(path)
    display.say(f"\nThe job's files are in {folder}")
    return result, {} if "error" in result else simulator.sources(job, as_json(spec), folder)


def _show_file(path: Path) -> None:
    if path.exists():  # the simulator may have removed its input
        lines = decode(path.read_bytes()).splitlines()
        rest = [f"... and {len(lines) - _SHOWN_LINES:,} more lines"] if len(lines) > _SHOWN_LINES else []
        display.say("\n".join([f"\n--- {path.name}", *lines[:_SHOWN_LINES], *rest]))
