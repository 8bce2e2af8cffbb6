"""YAML 1.2 with its core schema, built from parser events so that limits apply before anything expands."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.reader import ReaderError

from stormproof_client.documents.document import MAX_DEPTH, TOO_DEEP, Document, Location, duplicate_key
from stormproof_client.errors import InputFileError

MAX_EXPANDED_SIZE = 16_000_000
_SIZE_OF_A_VALUE = 16

_STANDARD_TAG = "tag:yaml.org,2002:"
_TAGS = {_STANDARD_TAG + name for name in ("str", "int", "float", "bool", "null", "map", "seq")}
_PLAIN_SCALARS: list[tuple[re.Pattern[str], Callable[[str], Any]]] = [
    (re.compile(r"|~|null|Null|NULL"), lambda text: None),
    (re.compile(r"true|True|TRUE|false|False|FALSE"), lambda text: text.lower() == "true"),
    (re.compile(r"[-+]?([0-9]+|[1-9][0-9]{0,2}(_[0-9]{3})+)"), int),
    (re.compile(r"0o[0-7]+|0x[0-9a-fA-F]+"), lambda text: int(text, 0)),
    (re.compile(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?"), float),
    (re.compile(r"[-+]?\.(inf|Inf|INF|nan|NaN|NAN)"), lambda text: float(text.replace(".", ""))),
]


class _Anchored(NamedTuple):
    value: Any
    size: int


def parse_yaml(path: Path, text: str, keep_text: Callable[[Location], bool]) -> Document:
    try:
        return _Builder(path, YAML(typ="safe", pure=True).parse(text), keep_text).document()
    except MarkedYAMLError as error:
        problem = " ".join(filter(None, [error.context, error.problem]))
        if "'\\t'" in problem:
            problem = "indent with spaces, not tabs"
        line = error.problem_mark.line + 1 if error.problem_mark else None
        raise InputFileError(path, f"is not valid YAML: {problem}", line) from None
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputFileError(path, "holds a control character, which YAML does not allow", line) from None
    except AssertionError:  # how the parser refuses a version that it does not know
        raise InputFileError(path, "names an unknown YAML version; remove its %YAML line") from None


class _Builder:
    def __init__(self, path: Path, stream: Iterator[Any], keep_text: Callable[[Location], bool]) -> None:
        self._path = path
        self._stream = stream
        self._keep_text = keep_text
        self._lines: dict[Location, int] = {}
        self._anchors: dict[str, _Anchored] = {}
        self._size = 0
        self._size_from_aliases = 0

    def document(self) -> Document:
        data = None
        for event in self._stream:
            if isinstance(event, events.NodeEvent):
                content = self._node(event, ())
                if data is not None and content is not None:
                    raise self._error(event, "holds a second YAML document; keep one study in a file")
                data = content if data is None else data
        return Document(self._path, data, self._lines)

    def _node(self, event: Any, location: Location) -> Any:
        if len(location) > MAX_DEPTH:
            raise self._error(event, TOO_DEEP)
        if isinstance(event, events.AliasEvent):
            return self._alias(event)
        if event.tag is not None and event.tag not in _TAGS:
            raise self._error(event, f"the tag {event.tag} is not supported")
        size_before = self._size
        self._size += _SIZE_OF_A_VALUE
        value: Any
        if isinstance(event, events.MappingStartEvent):
            value = self._mapping(location)
        elif isinstance(event, events.SequenceStartEvent):
            value = self._sequence(location)
        else:
            self._size += len(event.value)
            value = event.value if self._keep_text(location) else _scalar(event)
        if event.anchor:
            self._anchors[event.anchor] = _Anchored(value, self._size - size_before)
        return value

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise self._error(event, f"*{event.anchor} names no finished anchor; quote it if it is text")
        value, size = self._anchors[event.anchor]
        self._size += size
        self._size_from_aliases += size
        if self._size_from_aliases > MAX_EXPANDED_SIZE:
            raise self._error(event, "its aliases expand to too much data")
        return value

    def _sequence(self, location: Location) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self._stream), events.SequenceEndEvent):
            self._lines[(*location, len(items))] = _line(event)
            items.append(self._node(event, (*location, len(items))))
        return items

    def _mapping(self, location: Location) -> dict[str, Any]:
        pairs: dict[str, Any] = {}
        while not isinstance(event := next(self._stream), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                raise self._error(event, "a key must be plain text; put values with braces in quotes")
            key = event.value
            if key in pairs:
                raise duplicate_key(self._path, key, _line(event), self._lines[(*location, key)])
            self._lines[(*location, key)] = _line(event)
            pairs[key] = self._node(next(self._stream), (*location, key))
        bases = pairs.pop("<<", [])
        for base in bases if isinstance(bases, list) else [bases]:
            if not isinstance(base, dict):
                raise InputFileError(self._path, "<< merges mappings only", self._lines[(*location, "<<")])
            pairs = {**base, **pairs}
        return pairs

    def _error(self, event: Any, message: str) -> InputFileError:
        return InputFileError(self._path, message, _line(event))


def _scalar(event: Any) -> Any:
    is_text = event.tag == _STANDARD_TAG + "str" if event.tag else bool(event.style)
    if not is_text:
        for pattern, convert in _PLAIN_SCALARS:
            if pattern.fullmatch(event.value):
                return convert(event.value)
    return event.value


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1
