"""A study file, split into the spec for the server and the simulator that stays on this machine."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from stormproof_client.documents import Document, Location, read_document
from stormproof_client.errors import InputFileError
from stormproof_client.scenario_table import read_scenarios
from stormproof_client.simulators.settings import parse_settings

_TABLE_KEYS = ("file", "sheet", "decimal", "encoding")


@dataclass(frozen=True)
class StudyFile:
    path: Path
    spec: dict[str, Any]
    simulator: dict[str, Any] | None
    document: Document = field(repr=False, compare=False)

    def line_of(self, location: Sequence[str | int]) -> int | None:
        """The line of a place such as `("parameters", 0, "low")`, or of the nearest thing around it."""
        return self.document.line_of(location)


def read_study_file(path: str | os.PathLike[str]) -> StudyFile:
    """Read YAML, TOML or JSON. Only `simulator` is validated here; the server validates the rest."""
    document = read_document(Path(path), keep_text=_is_text)
    if not isinstance(document.data, dict):
        raise InputFileError(document.path, "expected a study, with the keys name, parameters and budget")
    spec = dict(document.data)
    simulator = spec.pop("simulator", None)
    if simulator is not None:
        parse_settings(document)
    if isinstance(spec.get("scenarios"), dict) and "file" in spec["scenarios"]:
        spec["scenarios"] = _scenarios_from_table(document)
    return StudyFile(document.path, spec, simulator, document)


def _is_text(location: Location) -> bool:
    """Where `1.10` and `007` must stay as they were typed."""
    in_command = location[:2] in (("simulator", "command"), ("simulator", "commands"))
    return in_command or location in (("name",), ("scenarios", "sheet"))


def _scenarios_from_table(document: Document) -> list[dict[str, Any]]:
    section = document.mapping(("scenarios",), document.data["scenarios"], _TABLE_KEYS)
    options = {key: document.text(("scenarios", key), value) for key, value in section.items()}
    if options.get("decimal", ".") not in (".", ","):
        raise document.error(("scenarios", "decimal"), 'expected "." or ","')
    return read_scenarios(document.path.parent / options.pop("file"), **options)
