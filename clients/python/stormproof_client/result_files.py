"""Reads earlier results, from an export or from a table that someone kept."""

from __future__ import annotations

import contextlib
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from stormproof_client.errors import InputFileError, suggest
from stormproof_client.result_layout import PLAIN_COLUMNS, TEXT_MARK, Column, Layout, unmarked
from stormproof_client.results import plain
from stormproof_client.simulators.numerals import parse_number
from stormproof_client.tables import Cell, Table, read_table
from stormproof_client.tables.cells import read_cell
from stormproof_client.text import MEGABYTE, read_text

JSON_LINES_SUFFIXES = (".jsonl", ".ndjson")

_MAX_JSON_BYTES = 2048 * MEGABYTE
_BATCH_BYTES = 8 * MEGABYTE
_BATCH_ROWS = 50_000
_TEXT_COLUMNS = ("job", "purpose", "scenario", "error", "worker")
_NOT_FINITE = ("nan", "inf", "infinity", "null")


def read_results(path: Path, spec: Mapping[str, Any], **options: str) -> list[dict[str, Any]]:
    """Rows in the form of the results route."""
    if path.suffix.lower() in JSON_LINES_SUFFIXES:
        return _read_json_lines(path, options.get("encoding"))
    return _TableReader(read_table(path, **options), spec).rows()


def in_batches(rows: Iterable[Mapping[str, Any]]) -> Iterator[tuple[int, list[Any]]]:
    """Lists that fit into a request, each with the number of its first row."""
    batch: list[Any] = []
    first, size = 1, 0
    for row in rows:
        batch.append(plain(dict(row)))
        size += len(json.dumps(batch[-1]))
        if size > _BATCH_BYTES or len(batch) == _BATCH_ROWS:
            yield first, batch
            first, batch, size = first + len(batch), [], 0
    if batch:
        yield first, batch


def _read_json_lines(path: Path, encoding: str | None) -> list[dict[str, Any]]:
    rows = []
    for number, line in enumerate(read_text(path, _MAX_JSON_BYTES, encoding).split("\n"), start=1):
        if line.strip():
            try:
                rows.append(json.loads(line))
            except (ValueError, RecursionError) as error:
                raise InputFileError(path, f"expected a JSON object on each line: {error}", number) from None
            if not isinstance(rows[-1], dict):
                raise InputFileError(path, "expected a JSON object on each line", number)
    return rows


class _TableReader:
    def __init__(self, table: Table, spec: Mapping[str, Any]) -> None:
        self._table, self._spec, self._layout = table, spec, Layout(spec)
        self._choices = {p["name"]: p["values"] for p in spec["parameters"] if "values" in p}
        self._known = {name: Column("", name) for name in PLAIN_COLUMNS}
        present = {unmarked(heading).lower() for heading in table.columns}
        for column in (column for column in self._layout.columns if column.group):
            self._known[column.qualified.lower()] = column
            # In a table of the user's own, `error` or `seed` may well be the study's output or parameter.
            if column.group != "nominal" and column.qualified.lower() not in present:
                self._known[column.name.lower()] = column
        self._columns = {heading: self._column(unmarked(heading)) for heading in table.columns}
        self._check_columns()

    def _column(self, heading: str) -> Column:
        """In any letter case. One that the study does not know is a further output."""
        exact = {h: c for h, c in zip(self._layout.headings, self._layout.columns) if c.group}
        further = Column("outputs", heading.removeprefix("outputs."))
        return exact.get(heading) or self._known.get(heading.lower(), further)

    def _check_columns(self) -> None:
        present = set(self._columns.values())
        required = [column for column in self._layout.columns if column.group in ("x", "environment")]
        required += [Column("outputs", name) for name in self._layout.needed]
        values = {column for column in self._layout.columns if column.group == "values"}
        identified = Column("", "scenario_index") in present or (values and values <= present)
        if self._spec.get("scenarios") and not identified:
            required.append(Column("", "scenario"))
        for column in required:
            if column not in present:
                others = [heading for heading, its in self._columns.items() if its not in required]
                hint = f"; {suggest(column.name, others)} Rename it" if others else ""
                raise InputFileError(self._table.path, f"has no column {column.name!r}{hint}")

    def rows(self) -> list[dict[str, Any]]:
        rows = []
        for position, line in enumerate(self._table.lines):
            groups: dict[str, Any] = {
                group: {} for group in ("", "x", "nominal", "values", "environment", "outputs")
            }
            for heading, column in self._columns.items():
                if (cell := self._table.columns[heading][position]) is not None:
                    try:
                        groups[column.group][column.name] = self._value(column, cell)
                    except ValueError as error:
                        raise InputFileError(self._table.path, f"column {heading!r}: {error}", line) from None
            rows.append(self._assemble(groups, line))
        return rows

    def _assemble(self, groups: dict[str, Any], line: int) -> dict[str, Any]:
        row, values = groups.pop(""), groups.pop("values")
        for column in self._layout.columns:
            needed = column.group in ("x", "environment") or (
                column.group == "outputs" and "error" not in row
            )
            if needed and column.name not in groups[column.group]:
                mend = "write NaN if the simulation failed" if column.group == "outputs" else "fill it"
                raise InputFileError(self._table.path, f"column {column.name!r} is empty; {mend}", line)
        scenario = {"name": row.pop("scenario", None), "index": row.pop("scenario_index", None)}
        if self._spec.get("scenarios"):
            row["scenario"] = {**scenario, "values": values}
        elif any(part is not None for part in scenario.values()):
            raise InputFileError(
                self._table.path, "has a scenario, but the study has none; remove the column", line
            )
        nominal = groups.pop("nominal")
        return {**row, **groups, "nominal": {**groups["x"], **nominal}, "outputs": groups["outputs"] or None}

    def _value(self, column: Column, cell: Cell) -> Any:
        if column == Column("", "error") and not isinstance(read_cell(cell, self._table.decimal), str):
            raise ValueError(f"{cell} is no message, but this column marks failed simulations; rename it")
        if not column.group and column.name in _TEXT_COLUMNS:
            return unmarked(str(cell))
        if column.group == "x" and column.name in self._choices:
            return self._choice(self._choices[column.name], cell)
        is_number = column.group != "values" and (
            column.group != "outputs" or column.name in self._layout.needed
        )
        value = self._any_value(cell)
        if is_number and isinstance(value, str):
            value = _number_as_programs_print_it(value)
        if value is None and column.group != "outputs":
            raise ValueError(f"expected a number, found {cell}")
        return value

    def _any_value(self, cell: Cell) -> Any:
        if isinstance(cell, str):
            if cell.startswith(TEXT_MARK):
                return unmarked(cell)
            if cell.lower().lstrip("+-") in _NOT_FINITE:
                return None
            if cell.startswith(("[", "{")):
                with contextlib.suppress(ValueError, RecursionError):
                    return json.loads(cell)
        value = read_cell(cell, self._table.decimal)
        return None if isinstance(value, float) and not math.isfinite(value) else value

    def _choice(self, options: list[Any], cell: Cell) -> Any:
        """A value that is none of the options is passed on, and the server skips its row."""
        value = self._any_value(cell)
        alike = [option for option in options if str(option).lower() == str(cell).lower()]
        return alike[0] if value not in options and len(alike) == 1 else value


def _number_as_programs_print_it(text: str) -> float:
    try:
        return parse_number(text)
    except ValueError as found:
        raise ValueError(f"expected a number, found {found}") from None
