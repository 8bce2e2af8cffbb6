"""Arrays of parameters as their elements, for tables and files that hold one number under each name."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

ELEMENT = "{}[{}]"


def sizes(spec: Mapping[str, Any]) -> dict[str, int]:
    """Of each array, by its name."""
    return {entry["name"]: entry["size"] for entry in spec["parameters"] if entry.get("size")}


def element_names(name: str, size: int | None, form: str = ELEMENT) -> list[str]:
    """A parameter that is no array has no size, and keeps its name."""
    return [form.format(name, index) for index in range(size)] if size else [name]


def elements(spec: Mapping[str, Any], form: str = ELEMENT) -> list[tuple[str, Mapping[str, Any]]]:
    """The name of each single parameter and element, with its entry in the study."""
    entries = spec["parameters"]
    return [
        (name, entry) for entry in entries for name in element_names(entry["name"], entry.get("size"), form)
    ]


def flattened(x: Mapping[str, Any], sizes: Mapping[str, int]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in x.items():
        flat.update(zip(element_names(name, sizes[name]), value) if name in sizes else [(name, value)])
    return flat


def nested(flat: Mapping[str, Any], sizes: Mapping[str, int]) -> dict[str, Any]:
    """The inverse of `flattened`. An array that lacks an element is left out."""
    x = dict(flat)
    for name, size in sizes.items():
        values = [x.pop(element) for element in element_names(name, size) if element in x]
        if len(values) == size:
            x[name] = values
    return x


def numbered(name: str, labels: Iterable[str]) -> list[str]:
    """The labels such as `rate[0]`, `rate_1`, `Rate(2)` or `rate3` in order, if they run on from 0 or 1."""
    index, unit = r"[_. ]?([0-9]+)| ?\[([0-9]+)\]|\(([0-9]+)\)", r" ?[\[(][^0-9].*[\])]"
    pattern = re.compile(rf"{re.escape(name)}(?:{index})(?:{unit})?", re.IGNORECASE)
    matches = filter(None, map(pattern.fullmatch, labels))
    found = sorted((int("".join(match.groups(""))), match[0]) for match in matches)
    indices = [number for number, _ in found]
    runs_on = indices in (list(range(len(found))), list(range(1, len(found) + 1)))
    return [label for _, label in found] if runs_on else []
