"""A table may hold a list in one cell, or in numbered columns. This brings either to the form of an export:
a column for each element of an array, and one cell for a series.
"""

from __future__ import annotations

import contextlib
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from stormproof_client import arrays
from stormproof_client.errors import InputFileError
from stormproof_client.result_layout import Layout, unmarked, written
from stormproof_client.tables import Cell, Table
from stormproof_client.tables.cells import read_cell

_PREFIXES = {"x": ("", "x.", "params_"), "nominal": ("nominal.",)}  # `params_` is Optuna's


def as_exported(table: Table, spec: Mapping[str, Any], chosen: Mapping[str, str]) -> Table:
    """`chosen` has the headings that the user gave for names of the study."""
    layout = Layout(spec)
    headings = {(c.group, c.name): heading for c, heading in zip(layout.columns, layout.headings)}
    own = {text.lower() for column in layout.columns for text in (column.name, column.qualified)}
    for name, size in arrays.sizes(spec).items():
        for group, prefixes in _PREFIXES.items():
            wanted = [headings.get((group, element), "") for element in arrays.element_names(name, size)]
            stems = [chosen[name]] if name in chosen and group == "x" else [p + name for p in prefixes]
            others = own - {heading.lower() for heading in wanted}
            for stem in stems if all(wanted) else ():
                table = _spread(table, stem, wanted, others)
    present = {unmarked(heading).lower().removeprefix("outputs.") for heading in table.columns}
    for name in dict.fromkeys(constraint["output"] for constraint in spec.get("constraints") or []):
        if name.lower() not in present and name not in chosen:
            parts = arrays.numbered(
                name, [heading for heading in table.columns if heading.lower() not in own]
            )
            table = _replaced(table, parts, {name: _gathered(table, parts)}) if len(parts) > 1 else table
    return table


def _spread(table: Table, stem: str, wanted: list[str], others: set[str]) -> Table:
    whole = [heading for heading in table.columns if heading.lower() == stem.lower()]
    if whole and wanted[0] not in table.columns:
        cells = zip(table.columns[whole[0]], table.lines)
        rows = [_entries(table, whole[0], cell, len(wanted), line) for cell, line in cells]
        return _replaced(table, whole[:1], dict(zip(wanted, map(list, zip(*rows)))))
    parts = arrays.numbered(stem, [heading for heading in table.columns if heading.lower() not in others])
    if parts and len(parts) != len(wanted):
        found = f"{len(parts):,} columns from {parts[0]!r} to {parts[-1]!r}"
        raise InputFileError(table.path, f"has {found}, but the array has {len(wanted):,} elements")
    return _replaced(table, parts, {new: table.columns[old] for new, old in zip(wanted, parts)})


def _entries(table: Table, heading: str, cell: Cell, size: int, line: int) -> list[Cell]:
    if cell is None:
        return [None] * size
    with contextlib.suppress(ValueError, RecursionError):
        values = json.loads(str(cell))
        if isinstance(values, list) and len(values) == size:
            return [value if isinstance(value, (int, float)) else written(value) for value in values]
    message = f"column {heading!r}: expected a list of {size:,} values such as [1, 2], found {cell!s:.60}"
    raise InputFileError(table.path, message, line)


def _gathered(table: Table, parts: list[str]) -> list[Cell]:
    """A shorter series leaves its last cells empty. A gap before its end is a missing number."""
    cells: list[Cell] = []
    for line, *row in zip(table.lines, *(table.columns[part] for part in parts)):
        while row and row[-1] is None:
            row.pop()
        try:
            values = [None if str(cell).lower() == "nan" else read_cell(cell, table.decimal) for cell in row]
        except ValueError as error:
            raise InputFileError(
                table.path, f"columns {parts[0]!r} to {parts[-1]!r}: {error}", line
            ) from None
        cells.append(json.dumps(values) if values else None)
    return cells


def _replaced(table: Table, old: list[str], new: dict[str, list[Cell]]) -> Table:
    """The `new` columns take the place of the first of the `old`, since a column's place says what it is."""
    columns: dict[str, list[Cell]] = {}
    dropped = set(old)
    for heading, cells in table.columns.items():
        columns.update(new if [heading] == old[:1] else {} if heading in dropped else {heading: cells})
    return replace(table, columns=columns)
