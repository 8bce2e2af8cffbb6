"""The columns of a study's results as a flat table, for export, import and pandas."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from stormproof_client import arrays
from stormproof_client.simulators.outputs import required_outputs
from stormproof_client.tables.cells import is_number

_BEFORE = ("job", "purpose")
_AFTER = ("error", "std_error", "seed", "seconds", "worker", "told_at")
PLAIN_COLUMNS = (*_BEFORE, "scenario", "scenario_index", *_AFTER)

# Text that starts with a letter is safe, unless it would be read back as another kind of value.
_SAFE_TEXT = re.compile(r"(?!(true|false|null|nan|inf|infinity)$)[^\W\d_](.*\S)?", re.IGNORECASE | re.DOTALL)
TEXT_MARK = "'"


class Column(NamedTuple):
    group: str  # x, nominal, values, environment or outputs; empty for a plain column
    name: str

    @property
    def qualified(self) -> str:
        return f"{self.group}.{self.name}" if self.group else self.name


class Layout:
    def __init__(self, spec: Mapping[str, Any], outputs: Iterable[str] = ()) -> None:
        parameters, scenarios = arrays.elements(spec), spec.get("scenarios")
        self._sizes = arrays.sizes(spec)
        self.needed = required_outputs(spec)
        groups = {
            "x": [name for name, _ in parameters],
            "nominal": [name for name, entry in parameters if "tolerance" in entry],
            "": ["scenario", "scenario_index"] if scenarios else [],
            "values": _value_names(scenarios),
            "environment": [entry["name"] for entry in spec["environment"]],
            "outputs": [*self.needed, *outputs],
        }
        self.columns = [
            *(Column("", name) for name in _BEFORE),
            *(Column(group, name) for group, names in groups.items() for name in dict.fromkeys(names)),
            *(Column("", name) for name in _AFTER),
        ]
        # A bare name reads best, so a column carries its group only where two would be alike.
        uses = Counter(c.name.lower() for c in self.columns if c.group not in ("", "nominal"))
        uses.update(PLAIN_COLUMNS)
        self.headings = [
            column.name if column.group != "nominal" and _is_bare(column.name, uses) else column.qualified
            for column in self.columns
        ]

    def cells(self, row: Mapping[str, Any]) -> list[Any]:
        """A result's values in the order of the columns. An output that was null is NaN; None is no value."""
        scenario = row["scenario"] or {}
        outputs = {
            name: float("nan") if value is None else value for name, value in (row["outputs"] or {}).items()
        }
        plain = {**row, "scenario": scenario.get("name"), "scenario_index": scenario.get("index")}
        groups = {**row, "": plain, "values": scenario.get("values", {}), "outputs": outputs}
        if self._sizes:
            groups.update({group: arrays.flattened(row[group], self._sizes) for group in ("x", "nominal")})
        return [groups[group].get(name) for group, name in self.columns]


def _is_bare(name: str, uses: Counter[str]) -> bool:
    return uses[name.lower()] == 1 and "." not in name and bool(_SAFE_TEXT.fullmatch(name))


def _value_names(scenarios: Any) -> list[str]:
    if isinstance(scenarios, list):
        return [name for scenario in scenarios for name in scenario["values"]]
    return list(scenarios["grid"]) if isinstance(scenarios, dict) else []


def written(value: Any) -> str:
    """A value as a CSV cell. An apostrophe keeps text from being a formula, or read back as a number."""
    if isinstance(value, str):
        if _SAFE_TEXT.fullmatch(value):
            return value
        # Readers trim cells, so blanks at the end need a mark after them too.
        return TEXT_MARK + value + (TEXT_MARK if value[-1:].isspace() or value.endswith(TEXT_MARK) else "")
    return "" if value is None else json.dumps(value, ensure_ascii=False)


def stays_text(text: str) -> bool:
    """Whether text is read back as it is from a worksheet, where no mark is needed against formulas."""
    if text.startswith((TEXT_MARK, "[", "{", "#")) or text != text.strip():
        return False
    return bool(_SAFE_TEXT.fullmatch(text)) or not (
        is_number(text) or text.lstrip("+-").isalpha() or not text
    )


def unmarked(text: str) -> str:
    return text[1:].removesuffix(TEXT_MARK) if text.startswith(TEXT_MARK) else text
