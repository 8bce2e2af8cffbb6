"""Finds the lines of keys and items in valid JSON and TOML, whose parsers do not report them."""

from __future__ import annotations

import json
import re
from pathlib import Path

from stormproof_client.documents.document import Location, duplicate_key

_BLANK = re.compile(r"(?:[\s,]+|#.*)*")
_STRING = r'"(?:[^"\\]|\\.)*"' + r"|'[^']*'"
_LONG_STRING = r'"""(?:[^\\]|\\[\s\S])*?"{3,5}' + r"|'''[\s\S]*?'{3,5}"
_KEY = re.compile(rf"{_STRING}|[\w-]+")
_SCALAR = re.compile(rf"{_LONG_STRING}|{_STRING}|[^,\]}}\n#]+")


class Locator:
    def __init__(self, path: Path, text: str) -> None:
        self._path = path
        self._text = text
        self._position = 0
        self._line = 1
        self._lines: dict[Location, int] = {}

    def json_lines(self) -> dict[Location, int]:
        self._read(_BLANK)
        self._value(())
        return self._lines

    def toml_lines(self) -> dict[Location, int]:
        table: Location = ()
        last_index: dict[Location, int] = {}
        self._read(_BLANK)
        while self._position < len(self._text):
            if self._text[self._position] == "[":
                table = self._header(last_index)
            else:
                self._pair(table)
        return self._lines

    def _header(self, last_index: dict[Location, int]) -> Location:
        line = self._line
        appends = self._accept("[[")
        self._accept("[")
        keys = self._dotted_key()
        table: Location = ()
        for depth, key in enumerate(keys, start=1):
            table = (*table, key)
            self._lines.setdefault(table, line)
            if appends and depth == len(keys):
                last_index[table] = last_index.get(table, -1) + 1
            if table in last_index:
                table = (*table, last_index[table])
        self._lines[table] = line
        self._accept("]]" if appends else "]")
        return table

    def _pair(self, location: Location) -> None:
        line = self._line
        *parents, key = self._dotted_key()
        for parent in parents:
            location = (*location, parent)
            self._lines.setdefault(location, line)
        location = (*location, key)
        if location in self._lines:
            raise duplicate_key(self._path, key, line, self._lines[location])
        self._lines[location] = line
        if self._accept(":") or self._accept("="):
            self._value(location)

    def _value(self, location: Location) -> None:
        if self._accept("{"):
            while not self._accept("}"):
                self._pair(location)
        elif self._accept("["):
            index = 0
            while not self._accept("]"):
                self._lines[(*location, index)] = self._line
                self._value((*location, index))
                index += 1
        else:
            self._read(_SCALAR)
            self._read(_BLANK)

    def _dotted_key(self) -> list[str]:
        keys: list[str] = []
        while not keys or self._accept("."):
            keys.append(_unquote(self._read(_KEY)))
            self._read(_BLANK)
        return keys

    def _accept(self, symbol: str) -> bool:
        if not self._text.startswith(symbol, self._position):
            return False
        self._position += len(symbol)
        self._read(_BLANK)
        return True

    def _read(self, pattern: re.Pattern[str]) -> str:
        match = pattern.match(self._text, self._position)
        if match is None:
            raise ValueError(f"unexpected text at line {self._line}")
        self._position = match.end()
        self._line += match[0].count("\n")
        return match[0]


def _unquote(key: str) -> str:
    try:
        return str(json.loads(key)) if key.startswith('"') else key.strip("'")
    except ValueError:  # TOML has a few escapes that JSON lacks
        return key
