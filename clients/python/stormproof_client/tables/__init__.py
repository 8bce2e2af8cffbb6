"""Tables from CSV, TSV and xlsx files, as people and spreadsheets save them."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from stormproof_client.errors import InputFileError
from stormproof_client.tables.cells import Cell, Row, decimal_mark, read_cell
from stormproof_client.tables.sources import read_delimited, read_workbook

__all__ = ["Cell", "Table", "read_table"]


@dataclass(frozen=True)
class Table:
    """Cells by column name, and the line of each row. An empty cell is None."""

    path: Path
    columns: dict[str, list[Cell]]
    lines: list[int]
    decimal: str | None

    def texts(self, column: str) -> list[str | None]:
        return [None if cell is None else str(cell) for cell in self.columns[column]]

    def values(self, column: str) -> list[Cell]:
        """The column as numbers, as booleans or as text. Text astray among numbers is an error."""
        values = []
        for cell, line in zip(self.columns[column], self.lines):
            try:
                values.append(read_cell(cell, self.decimal))
            except ValueError as error:
                raise InputFileError(self.path, f"column {column!r}: {error}", line) from None
        words = [(value, line) for value, line in zip(values, self.lines) if isinstance(value, str)]
        if not words:
            return values
        numbers = sum(type(value) in (int, float) for value in values)
        if numbers >= len(words) and not all(word.isdigit() for word, _ in words):
            word, line = words[0]
            raise InputFileError(self.path, f"column {column!r} holds numbers, but {word!r} is not one", line)
        return list(self.texts(column))


def read_table(
    path: Path, *, sheet: str | None = None, decimal: str | None = None, encoding: str | None = None
) -> Table:
    """Read a table with a header. The options settle what a file leaves open."""
    if path.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise InputFileError(path, "this format is not supported; save the table as .xlsx or .csv")
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        rows, delimiter = read_workbook(path, sheet), None
    else:
        rows, delimiter = read_delimited(path, encoding)
    header, *body = _from_header(path, rows)
    names = _column_names(path, header)
    for row in body:
        if stray := row.cells.keys() - names.keys():
            message = f"{row.cells[min(stray)]!r} is in a column that has no name on line {header.line}"
            hint = "; decimal commas need quotes, or semicolons between columns" if delimiter == "," else ""
            raise InputFileError(path, message + hint, row.line)
    columns = {name: [row.cells.get(index) for row in body] for index, name in names.items()}
    return Table(path, columns, [row.line for row in body], decimal or decimal_mark(body, delimiter))


def _from_header(path: Path, rows: list[Row]) -> list[Row]:
    """Drop titles and notes above the header: rows narrower than most, which hold no data."""
    usual_width = Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0] if rows else 0
    for start, (row, below) in enumerate(zip(rows, rows[1:])):
        if len(row.cells) >= usual_width or _has_number(below):
            return rows[start:]
    raise InputFileError(path, "expected a header with the column names, and at least one row below it")


def _has_number(row: Row) -> bool:
    return any(_is_number(cell) for cell in row.cells.values())


def _is_number(cell: Cell) -> bool:
    try:
        return type(read_cell(cell, ".")) in (int, float) or type(read_cell(cell, ",")) is float
    except ValueError:
        return False


def _column_names(path: Path, header: Row) -> dict[int, str]:
    names: dict[int, str] = {}
    seen = set()
    for index, cell in header.cells.items():
        name = str(cell)
        if _is_number(cell):
            raise InputFileError(path, f"expected column names, found the number {name}", header.line)
        if name.lower() in seen:
            raise InputFileError(path, f"two columns are named {name!r}", header.line)
        seen.add(name.lower())
        names[index] = name
    return names
