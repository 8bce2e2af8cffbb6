"""Turns the cells of a table into rows like those of the results route."""

from __future__ import annotations

import contextlib
import json
import logging
import math
import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from stormproof_client import arrays
from stormproof_client.errors import InputFileError
from stormproof_client.result_files.columns import STATUS, Columns
from stormproof_client.result_files.lists import as_exported
from stormproof_client.result_files.status import NOT_FINISHED, Status, is_no_error, status_of, troubles
from stormproof_client.result_layout import TEXT_MARK, Column, Layout, unmarked
from stormproof_client.simulators.numerals import parse_number
from stormproof_client.tables import STATISTICS, Cell, Table
from stormproof_client.tables.cells import read_cell
from stormproof_client.tables.headings import visible

log = logging.getLogger(__name__)

_ERROR = Column("", "error")
_TEXT_COLUMNS = ("job", "purpose", "scenario", "error", "worker")
_NO_VALUE = re.compile(r"#?n/?a|<NA>|none|[-\u2013\u2014]+", re.IGNORECASE)
_FLAGS = ("false", "no")
_NOT_FINITE = ("nan", "inf", "infinity", "null")


@dataclass(frozen=True)
class Results:
    rows: Iterable[Mapping[str, Any]]
    lines: list[int] | None = None
    """The line of each row, if they come from a file that has lines."""
    skipped: Counter[str] = field(default_factory=Counter)


def read_rows(
    table: Table,
    spec: Mapping[str, Any],
    chosen: Mapping[str, str],
    success: Collection[str],
    assumed: Collection[str],
) -> Results:
    table, sizes = as_exported(table, spec, chosen), arrays.sizes(spec)
    chosen = {name: heading for name, heading in chosen.items() if name not in sizes}
    assumed = {element for name in assumed for element in arrays.element_names(name, sizes.get(name))}
    columns = Columns(table, spec, chosen, assumed)
    further = columns.further
    if table.labels or next(iter(table.columns)) in further:
        table.refuse_summary_row(STATISTICS, "a result")
    if columns.is_export:  # its outputs say nothing about failures, but a column added at its end may
        headings = [heading.lower() for heading in table.columns]
        further = [heading for heading in further if heading.lower() in headings[headings.index("told_at") :]]
    status = next((heading for heading, column in columns.by_heading.items() if column == STATUS), None)
    return _TableReader(table, spec, columns).results(troubles(table, further, status, success))


class _TableReader:
    def __init__(self, table: Table, spec: Mapping[str, Any], columns: Columns) -> None:
        self._table, self._spec, self._layout = table, spec, Layout(spec)
        self._choices = {name: entry["values"] for name, entry in arrays.elements(spec) if "values" in entry}
        self._sizes = arrays.sizes(spec)
        self._is_export = columns.is_export
        self._columns = {
            heading: column for heading, column in columns.by_heading.items() if column != STATUS
        }
        self._inputs = [column for column in self._columns.values() if column.group in ("x", "environment")]

    def results(self, troubled: dict[int, tuple[Status, str]]) -> Results:
        rows, lines, skipped = [], [], Counter[str]()
        for position, line in enumerate(self._table.lines):
            status, words = troubled.get(position, (Status.SUCCEEDED, ""))
            if status == Status.UNFINISHED:
                skipped[NOT_FINISHED] += 1
                continue
            groups = self._groups(position, words if status == Status.FAILED else None)
            if reason := self._reason_to_skip(groups, line):
                skipped[reason] += 1
            else:
                rows.append(self._assemble(groups, line))
                lines.append(line)
        self._say_failures(rows, lines)
        return Results(rows, lines, skipped)

    def _say_failures(self, rows: list[dict[str, Any]], lines: list[int]) -> None:
        """A failure steers the search away from its design, so the user should know which rows count so."""
        failed = [(line, row["error"]) for row, line in zip(rows, lines) if "error" in row]
        if failed and not self._is_export:
            message = "%s: failed simulations: %d, the first on line %d (%.80s)"
            log.warning(message, self._table.path, len(failed), *failed[0])

    def _groups(self, position: int, failure: str | None) -> dict[str, Any]:
        groups: dict[str, Any] = {
            group: {} for group in ("", "x", "nominal", "values", "environment", "outputs")
        }
        # The error comes first, as a failed row may hold anything in place of its outputs.
        for heading, column in sorted(self._columns.items(), key=lambda pair: pair[1] != _ERROR):
            cell = self._table.columns[heading][position]
            if cell is None and column.group == "x" and None in self._choices.get(column.name, ()):
                groups["x"][column.name] = None
            if cell is None or (column == _ERROR and not self._is_export and is_no_error(str(cell))):
                continue
            if column.group == "outputs" and column.name in self._layout.needed and isinstance(cell, str):
                if _NO_VALUE.fullmatch(cell):
                    continue
                if cell[0].isalpha() and cell.lower() not in _FLAGS and status_of(cell) == Status.FAILED:
                    failure = failure or f"{heading}: {cell}"
                    continue
            try:
                groups[column.group][column.name] = self._value(column, cell)
            except ValueError as error:
                if column.group != "outputs" or not (failure or "error" in groups[""]):
                    line = self._table.lines[position]
                    raise InputFileError(self._table.path, f"column {heading!r}: {error}", line) from None
        if failure:
            groups[""].setdefault("error", failure)
        return groups

    def _reason_to_skip(self, groups: dict[str, Any], line: int) -> str | None:
        has_failed = "error" in groups[""]
        for column in self._inputs:
            if column.name not in groups[column.group]:
                if has_failed:
                    return "that failed before they had all their inputs"
                raise InputFileError(self._table.path, f"column {column.name!r} is empty; fill it", line)
        for name in self._layout.needed:
            if name not in groups["outputs"] and not has_failed:
                return f"with an empty {name} (write NaN where the simulation failed)"
        return None

    def _assemble(self, groups: dict[str, Any], line: int) -> dict[str, Any]:
        row, values = groups.pop(""), groups.pop("values")
        name, index = row.pop("scenario", None), row.pop("scenario_index", None)
        if self._spec.get("scenarios"):
            # A name and an index together tell the server that no value is left out, as in an export.
            row["scenario"] = {
                "name": name,
                "index": index if self._is_export or not name else None,
                "values": values,
            }
        elif name is not None or index is not None:
            raise InputFileError(
                self._table.path, "has a scenario, but the study has none; remove the column", line
            )
        x, nominal = (
            arrays.nested(own, self._sizes) for own in (groups["x"], groups["x"] | groups["nominal"])
        )
        return {**row, **groups, "x": x, "nominal": nominal, "outputs": groups["outputs"] or None}

    def _value(self, column: Column, cell: Cell) -> Any:
        if column == _ERROR and not isinstance(read_cell(cell, self._table.decimal), str):
            mend = "rename it, to `failed` if it is a flag"
            raise ValueError(f"{cell} is no message, but this column marks failed simulations; {mend}")
        if not column.group and column.name in _TEXT_COLUMNS:
            return unmarked(visible(str(cell)) if column.name == "scenario" else str(cell))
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
        alike = [option for option in options if str(option).lower() == visible(str(cell)).lower()]
        return alike[0] if value not in options and len(alike) == 1 else value


def _number_as_programs_print_it(text: str) -> float:
    try:
        return parse_number(text)
    except ValueError as found:
        raise ValueError(f"expected a number, found {found}") from None
