"""Dakota's results file: values with optional labels, then gradients, Hessians and metadata.

The formats are those of "Dakota Results File Data Formats" in Dakota's manual. Dakota itself ignores labels
by default; here a label that names another response is never overruled by its position.
"""

from __future__ import annotations

import contextlib
import json
import re
from dataclasses import dataclass
from pathlib import Path

from stormproof_client.arrays import numbered
from stormproof_client.errors import SimulationError, suggest
from stormproof_client.simulators import logs
from stormproof_client.simulators.numerals import parse_number
from stormproof_client.simulators.outputs.json_paths import load_json
from stormproof_client.simulators.outputs.reading import Reading, number_on
from stormproof_client.simulators.placeholders import as_text

_WORD = re.compile(r"(?P<derivative>\[\[[^\[\]]*\]\]|\[[^\[\]]*\])|[-+.0-9][^\s\[]*|\S+")
_LOOKS_NUMERIC = re.compile(r"[-+.0-9*]|(?:nan(?:\(\w*\))?|inf|infinity)$", re.IGNORECASE)
_OPEN_DERIVATIVE = re.compile(r"\[+(?:[-+.0-9]|$)")
_ADVICE = "correct the labels, or list all the driver's responses in its order under `responses`"
_SETUP_ADVICE = "if it lacks an input, see `copy_files`, `analysis_components` and `parameters_format`"


@dataclass
class _Value:
    text: str
    line: logs.Line
    follows_derivatives: bool = False
    label: str = ""


def read_results(path: Path, listed: list[str], required: list[str]) -> dict[str, Reading]:
    """The `required` responses, and the others that the user `listed`, where they are numbers."""
    responses = listed or required
    if not path.is_file():
        raise SimulationError(f"the driver wrote no {path.name}; {_SETUP_ADVICE}")
    text = logs.whole_text(path)
    if not text.strip():
        raise SimulationError(f"the driver left {path.name} empty; {_SETUP_ADVICE}")
    if text.lstrip()[:4].lower() == "fail":
        raise SimulationError(f"the driver reported a failure: {text.strip()[:200]}")
    try:
        is_json = text.lstrip().startswith("{")
        found = _json_values(path, text) if is_json else _values(path, text)
        series, found = _series(found, responses)
        listed, required = ([name for name in names if name not in series] for names in (listed, required))
        values = (
            _labelled(found, listed or required, required) if is_json else _assign(found, listed, required)
        )
        for name in required:
            number_on(values[name].line, values[name].text, parse_number)
    except ValueError as fault:
        expected = f"expected {len(responses)} numbers in {path.name} ({', '.join(responses)})"
        raise SimulationError(f"{expected}, found {fault}") from None
    readings = dict(series)
    for name, value in values.items():
        with contextlib.suppress(ValueError):
            readings[name] = Reading(parse_number(value.text), value.line)
    return readings


def _series(values: list[_Value], responses: list[str]) -> tuple[dict[str, Reading], list[_Value]]:
    """The responses that are given as values labelled `name_1`, `name_2`, ..., and the other values."""
    if len(values) <= len(responses):
        return {}, values
    by_label, tags, series = {value.label: value for value in values}, set(map(_folded, responses)), {}
    for name in responses:
        labels = [value.label for value in values if _folded(value.label) not in tags]
        parts = numbered("_".join(name.split()), labels)
        if len(parts) > 1 and _folded(name) not in map(_folded, by_label):
            numbers = [number_on(by_label[part].line, by_label[part].text, parse_number) for part in parts]
            series[name] = Reading(
                numbers, by_label[parts[0]].line, f"{len(parts):,} values, from this one on"
            )
            taken = set(parts)
            values = [value for value in values if value.label not in taken]
    return series, values


def _json_values(path: Path, text: str) -> list[_Value]:
    data, _ = load_json(text, text.index("{"))
    if str(data.get("fail")).lower() in ("true", "1"):
        raise SimulationError(f"the driver reported a failure: {text.strip()[:200]}")
    if not isinstance(functions := data.get("functions"), dict):
        raise ValueError('JSON without a "functions" object; put the values there, by their labels')
    start = text.find('"functions"')
    return [
        _Value(as_text(value), logs.Line(path, text, max(0, text.find(json.dumps(tag), start))), label=tag)
        for tag, value in functions.items()
    ]


def _labelled(values: list[_Value], responses: list[str], required: list[str]) -> dict[str, _Value]:
    """The JSON format has no order, so every value goes by its label."""
    labelled = _by_label(values, responses)
    if absent := [name for name in required if name not in labelled]:
        raise ValueError(
            f"no function {absent[0]!r}; {suggest(absent[0], [value.label for value in values])}"
        )
    return labelled


def _values(path: Path, text: str) -> list[_Value]:
    values: list[_Value] = []
    label_may_follow = follows_derivatives = False
    for word in _WORD.finditer(text):
        is_number = bool(_LOOKS_NUMERIC.match(word[0]))
        if word["derivative"] and all(map(_LOOKS_NUMERIC.match, word[0].strip("[]").split())):
            follows_derivatives = True
        elif is_number:
            values.append(_Value(word[0], logs.Line(path, text, word.start()), follows_derivatives))
        elif label_may_follow and not _OPEN_DERIVATIVE.match(word[0]):
            values[-1].label = word[0]
        else:
            raise ValueError(
                f"{word[0][:80]!r}, which is not a number; write each value first, then at most one label"
                f"\n  {logs.Line(path, text, word.start())}"
            )
        label_may_follow = is_number
    return values


def _assign(values: list[_Value], listed: list[str], required: list[str]) -> dict[str, _Value]:
    """Each response's value: by label if all are labelled, or else by position if no label objects."""
    responses = listed or required
    labelled = _by_label(values, responses)
    functions = [value for value in values if not value.follows_derivatives]
    if len(functions) != len(responses) and all(value.follows_derivatives for value in values[1:]):
        functions = values  # each gradient follows its own value
    if labelled.keys() >= set(responses if len(functions) == len(responses) else required):
        return labelled
    labels = ", ".join(value.label or "none" for value in functions[:20])
    if len(functions) != len(responses):
        for value in functions:
            parse_number(value.text)  # a word such as `nan` explains a wrong count best
        shown = f" with the labels {labels}" if any(value.label for value in functions) else ""
        raise ValueError(f"{len(functions)}{shown}; {_ADVICE}")
    by_position = dict(zip(responses, functions))
    for name, value in by_position.items():
        owner = next((owner for owner, own in labelled.items() if own is value), None)
        # `T` and `t` may well be two quantities, but `mass` and `Mass` are not.
        if len(tag := _folded(value.label)) > 1:
            owner = owner or next((other for other in responses if _folded(other) == tag), None)
        unlabelled = [other for other in responses if not _mentions(by_position[other].label, other)]
        if not listed:  # the user's own list outweighs a label that only resembles a name
            owner = owner or next((other for other in unlabelled if _mentions(value.label, other)), None)
        if labelled.get(name, value) is not value or (owner not in (None, name) and name in unlabelled):
            raise ValueError(f"the labels {labels}, which do not fit that order; {_ADVICE}")
    return by_position


def _by_label(values: list[_Value], responses: list[str]) -> dict[str, _Value]:
    """The values that are labelled as a response, in the file's order."""
    exact = {"_".join(name.split()): name for name in responses}
    labels = {value.label for value in values}
    others = [name for tag, name in exact.items() if tag not in labels]
    folded = [_folded(name) for name in others]
    similar = {key: name for key, name in zip(folded, others) if key and folded.count(key) == 1}
    labelled: dict[str, _Value] = {}
    for value in values:
        if name := exact.get(value.label) or similar.get(_folded(value.label)):
            if name in labelled:
                raise ValueError(f"two values labelled {name}; label each once\n  {value.line}")
            labelled[name] = value
    return labelled


def _folded(label: str) -> str:
    return re.sub(r"[\W_]", "", label).lower()


def _mentions(label: str, name: str) -> bool:
    """Whether a name is a whole word of a label, as in `max_stress`, `maxStress` or `stress[MPa]`."""
    words = re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", " ", label).lower()
    return _folded(label) == _folded(name) or f" {re.sub(r'[^a-z0-9]+', ' ', name.lower())} " in f" {words} "
