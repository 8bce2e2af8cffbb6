"""Dakota's standard parameters and results files, so that its analysis drivers run unchanged."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from stormproof_client.errors import SimulationError
from stormproof_client.job import Job
from stormproof_client.results import Result
from stormproof_client.simulators import logs
from stormproof_client.simulators.numerals import parse_number
from stormproof_client.simulators.outputs import required_outputs
from stormproof_client.simulators.placeholders import as_text

_VALUE_WIDTH = 43
_LOOKS_NUMERIC = re.compile(r"[-+.0-9*]|(?:nan|inf|infinity)$", re.IGNORECASE)


def parameters_text(job: Job, spec: dict[str, Any]) -> str:
    reals = [item["name"] for item in spec["parameters"] if item.get("type", "float") == "float"]
    variables = {item["name"]: job.x[item["name"]] for item in spec["parameters"]}
    variables.update({name: float(variables[name]) for name in reals})
    variables.update(job.environment)
    if job.scenario is not None:
        variables.update(job.scenario.values or {"scenario": job.scenario.index})
    responses = required_outputs(spec)
    rows = [
        (len(variables), "variables"),
        *((value, name) for name, value in variables.items()),
        (len(responses), "functions"),
        *((1, f"ASV_{number}:{name}") for number, name in enumerate(responses, start=1)),
        (len(reals), "derivative_variables"),
        *(
            (list(variables).index(name) + 1, f"DVV_{number}:{name}")
            for number, name in enumerate(reals, start=1)
        ),
        (0, "analysis_components"),
        (job.id, "eval_id"),
        (0, "metadata"),
    ]
    return "".join(f"{_field(value):>{_VALUE_WIDTH}} {'_'.join(tag.split())}\n" for value, tag in rows)


def _field(value: Any) -> str:
    return f"{value:.15e}" if isinstance(value, float) else " ".join(as_text(value).splitlines())


def read_results(path: Path, names: list[str]) -> Result:
    if not path.is_file():
        raise SimulationError(f"the driver wrote no {path.name}")
    text = logs.whole_text(path).strip()
    if text[:4].lower() == "fail":
        raise SimulationError(f"the driver reported a failure: {text[:200]}")
    expected = f"expected {len(names)} numbers in {path.name} ({', '.join(names)})"
    try:
        values, labels = _values_and_labels(text.split())
    except ValueError as found:
        raise SimulationError(f"{expected}, found {found}") from None
    if len(values) != len(names):
        raise SimulationError(f"{expected}, found {len(values)}")
    # Labels that name exactly our outputs settle the order; reading by position would swap them silently.
    return {"outputs": dict(zip(labels if sorted(labels) == sorted(names) else names, values))}


def _values_and_labels(words: list[str]) -> tuple[list[float], list[str]]:
    values: list[float] = []
    labels: list[str] = []
    label_may_follow = False
    for word in words:
        is_label = label_may_follow and not _LOOKS_NUMERIC.match(word)
        if is_label:
            labels.append(word)
        else:
            values.append(parse_number(word))
        label_may_follow = not is_label
    return values, labels
