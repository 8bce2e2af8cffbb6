"""Dakota's parameters file, in its standard, APREPRO and JSON formats.

The first two are laid out as Dakota 6.16 writes them. JSON follows "Parameters file format (JSON)" in
Dakota's manual.
"""

from __future__ import annotations

import json
from collections import Counter
from typing import Any

from stormproof_client import arrays
from stormproof_client.errors import SetupError
from stormproof_client.job import Job
from stormproof_client.simulators.placeholders import as_text
from stormproof_client.simulators.settings import CommandSettings

# The tags of the standard format, with their APREPRO names.
_APREPRO_TAGS = {
    "variables": "DAKOTA_VARS",
    "functions": "DAKOTA_FNS",
    "derivative_variables": "DAKOTA_DER_VARS",
    "analysis_components": "DAKOTA_AN_COMPS",
    "eval_id": "DAKOTA_EVAL_ID",
    "metadata": "DAKOTA_METADATA",
}
_ELEMENT = "{}_{}"  # APREPRO and dprepro take no brackets in a name
_INDENT = " " * 20
_VALUE_WIDTH = 22


def parameters_text(job: Job, spec: dict[str, Any], responses: list[str], settings: CommandSettings) -> str:
    elements = arrays.elements(spec, _ELEMENT)
    reals = [name for name, entry in elements if entry.get("type", "float") == "float"]
    x = arrays.flattened({entry["name"]: job.x[entry["name"]] for _, entry in elements}, arrays.sizes(spec))
    others = dict(job.environment)
    if job.scenario is not None:
        others.update(job.scenario.values or {"scenario": job.scenario.index})
    uses = Counter([*(name for name, _ in elements), *others])
    for name in (name for name, entry in elements if entry.get("size") and uses[name] > 1):
        raise SetupError(f"{name!r} is both an input and Dakota's label for an array's element; rename one")
    variables = {name: value for (name, _), value in zip(elements, x.values())}
    variables.update({name: float(variables[name]) for name in reals}, **others)
    driver = settings.commands[0][0]
    places = {name: place for place, name in enumerate(variables, start=1)}
    positions = {name: places[name] for name in reals}
    if settings.parameters_format == "json":
        evaluation = {
            "variables": [{"label": _tag(name), "value": value} for name, value in variables.items()],
            "responses": [{"label": _tag(name), "active_set": 1} for name in responses],
            "derivative_variables": list(positions.values()),
            "analysis_components": [
                {"driver": driver, "component": text} for text in settings.analysis_components
            ],
            "eval_id": str(job.id),
            "metadata": [],
        }
        return json.dumps(evaluation, indent=2) + "\n"
    sections = {
        "variables": variables,
        "functions": {f"ASV_{number}:{name}": 1 for number, name in enumerate(responses, start=1)},
        "derivative_variables": {
            f"DVV_{number}:{name}": positions[name] for number, name in enumerate(reals, start=1)
        },
        "analysis_components": {
            f"AC_{number}:{driver}": text for number, text in enumerate(settings.analysis_components, start=1)
        },
    }
    is_aprepro = settings.parameters_format == "aprepro"
    counts = {tag: len(entries) for tag, entries in sections.items()} | {"eval_id": job.id, "metadata": 0}
    rows: list[tuple[str, Any]] = []
    for tag, count in counts.items():
        rows += [(_APREPRO_TAGS[tag] if is_aprepro else tag, count), *sections.get(tag, {}).items()]
    line = _aprepro_line if is_aprepro else _standard_line
    return "".join(f"{_INDENT}{line(_tag(tag), value)}\n" for tag, value in rows)


def _tag(name: str) -> str:
    return "_".join(name.split())


def _standard_line(tag: str, value: Any) -> str:
    return f" {_field(value):>{_VALUE_WIDTH}} {tag}"


def _aprepro_line(tag: str, value: Any) -> str:
    text = _field(value)
    if type(value) in (int, float):
        return f"{{ {tag:<15} = {text:>{_VALUE_WIDTH}} }}"
    # APREPRO has no escapes, and would evaluate whatever followed a quote in the text.
    quote = next((mark for mark in "\"'" if mark not in text), None)
    if quote is None:
        raise SetupError(f"the APREPRO format cannot hold {text!r}, which has both kinds of quote")
    return f"{{ {tag:<15} = {quote:>{_VALUE_WIDTH}}{text}{quote} }}"


def _field(value: Any) -> str:
    return f"{value:.15e}" if isinstance(value, float) else " ".join(as_text(value).splitlines())
