"""The `simulator:` section of a study file, validated."""

from __future__ import annotations

import re
import shlex
from dataclasses import dataclass, field
from pathlib import PurePosixPath, PureWindowsPath
from typing import TYPE_CHECKING, Any

from stormproof_client.errors import suggest
from stormproof_client.simulators.outputs import Output
from stormproof_client.simulators.placeholders import BRACES

if TYPE_CHECKING:
    from stormproof_client.documents import Document, Location

_SHELL_OPERATORS = {"|", "||", "&&", ";", "<", ">", ">>", "2>", "2>&1", "&"}
_OUTPUT_KEYS = ("file", "label", "pattern", "key")


@dataclass(frozen=True)
class PythonSettings:
    module: str
    function: str


@dataclass(frozen=True)
class CommandSettings:
    commands: list[list[str]]
    templates: dict[str, str] = field(default_factory=dict)
    files: list[str] = field(default_factory=list)
    links: list[str] = field(default_factory=list)
    outputs: dict[str, Output] = field(default_factory=dict)
    delimiters: tuple[str, str] = BRACES
    protocol: str = "json"
    parameters_file: str = "params.in"
    results_file: str = "results.out"
    keep: str = "failed"
    max_log_mb: float = 2000


def parse_settings(document: Document) -> PythonSettings | CommandSettings:
    return _Parser(document).settings()


class _Parser:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._error = document.error
        self._text = document.text

    def settings(self) -> PythonSettings | CommandSettings:
        options = {
            "templates": self._templates,
            "files": self._paths,
            "links": self._paths,
            "outputs": self._outputs,
            "delimiters": self._delimiters,
            "protocol": lambda at, value: self._one_of(at, value, ("json", "dakota")),
            "parameters_file": self._inside_job_folder,
            "results_file": self._inside_job_folder,
            "keep": lambda at, value: self._one_of(at, value, ("failed", "all", "none")),
            "max_log_mb": self._positive,
        }
        kinds = ("command", "commands", "python")
        at = ("simulator",)
        section = dict(self._document.mapping(at, self._document.data["simulator"], [*kinds, *options]))
        given = [kind for kind in kinds if kind in section]
        if len(given) != 1:
            raise self._error(at, "give exactly one of command, commands and python")
        kind, what = given[0], section.pop(given[0])
        if kind == "python":
            self._refuse(section, [*options], "applies to a command, not to a Python function")
            return self._python((*at, kind), what)
        if section.get("protocol") == "dakota":
            self._refuse(
                section, ["outputs"], "cannot be used with protocol dakota, which reads the results file"
            )
        values: dict[str, Any] = {key: options[key]((*at, key), value) for key, value in section.items()}
        if values.get("protocol") != "dakota":
            self._refuse(section, ["parameters_file", "results_file"], "needs `protocol: dakota`")
        return CommandSettings(self._commands((*at, kind), what), **values)

    def _refuse(self, section: dict[str, Any], keys: list[str], why: str) -> None:
        for key in keys:
            if key in section:
                raise self._error(("simulator", key), why)

    def _python(self, at: Location, value: Any) -> PythonSettings:
        module, _, function = self._text(at, value).strip().rpartition(":")
        if not module or not all(part.isidentifier() for part in function.split(".")):
            raise self._error(at, f"expected module:function or file.py:function, found {value!r}")
        return PythonSettings(module, function)

    def _commands(self, at: Location, value: Any) -> list[list[str]]:
        is_list = isinstance(value, list) and bool(value)
        if at[-1] == "command" and not (is_list and isinstance(value[0], list)):
            return [self._command(at, value)]
        if not is_list:
            raise self._error(at, "expected a list of commands")
        return [self._command((*at, index), command) for index, command in enumerate(value)]

    def _command(self, at: Location, value: Any) -> list[str]:
        if isinstance(value, list):
            words = [self._argument((*at, index), word) for index, word in enumerate(value)]
        else:
            try:
                words = shlex.split(self._text(at, value))
            except ValueError as error:
                raise self._error(at, f"cannot be split into arguments: {error}") from None
            if operator := next(
                (word for word in value.split() if word in _SHELL_OPERATORS & {*words}), None
            ):
                advice = "list several under `commands`, or write [sh, -c, '...']"
                raise self._error(at, f"no shell runs this command, so {operator} would not work; {advice}")
        if not words or not words[0]:
            raise self._error(at, "names no program")
        return words

    def _argument(self, at: Location, value: Any) -> str:
        if isinstance(value, dict) and list(value.values()) in ([""], [None]):
            return f"{{{next(iter(value))}}}"  # YAML reads an unquoted {name} as a mapping
        if type(value) not in (str, int, float):
            raise self._error(at, f"expected one argument, found {value!r:.60}; put it in quotes")
        return str(value)

    def _templates(self, at: Location, value: Any) -> dict[str, str]:
        return {
            self._inside_job_folder((*at, target), target): self._text((*at, target), source)
            for target, source in self._document.mapping(at, value).items()
        }

    def _paths(self, at: Location, value: Any) -> list[str]:
        paths = value if isinstance(value, list) else [value]
        return [self._text((*at, index), path) for index, path in enumerate(paths)]

    def _outputs(self, at: Location, value: Any) -> dict[str, Output]:
        return {
            name: self._output((*at, name), rule) for name, rule in self._document.mapping(at, value).items()
        }

    def _output(self, at: Location, value: Any) -> Output:
        section = self._document.mapping(at, value, _OUTPUT_KEYS)
        rule = {key: self._text((*at, key), text) for key, text in section.items()}
        if not rule or len(rule.keys() - {"file"}) > 1:
            raise self._error(at, "give a file, or one of label, pattern and key, or a file and one of those")
        if "file" in rule:
            self._inside_job_folder((*at, "file"), rule["file"])
        if "pattern" in rule:
            try:
                groups = re.compile(rule["pattern"]).groups
            except re.error as error:
                raise self._error((*at, "pattern"), f"is not a regular expression: {error}") from None
            if groups != 1:
                raise self._error((*at, "pattern"), f"needs one (group), around the number; it has {groups}")
        return Output(**rule)

    def _delimiters(self, at: Location, value: Any) -> tuple[str, str]:
        pair = value.split() if isinstance(value, str) else value
        if not isinstance(pair, list) or len(pair) != 2:
            raise self._error(at, 'expected an opening and a closing delimiter, such as ["${", "}"]')
        return self._text((*at, 0), pair[0]), self._text((*at, 1), pair[1])

    def _inside_job_folder(self, at: Location, value: Any) -> str:
        path = PureWindowsPath(self._text(at, value))  # splits at both kinds of slash
        if path.anchor or ".." in path.parts or not path.parts:
            raise self._error(at, f"{value!r} is outside the job's folder; give a path inside it")
        return str(PurePosixPath(*path.parts))

    def _one_of(self, at: Location, value: Any, choices: tuple[str, ...]) -> str:
        if value not in choices:
            raise self._error(at, f"{value!r} is not known; {suggest(str(value), choices)}")
        return str(value)

    def _positive(self, at: Location, value: Any) -> float:
        if type(value) not in (int, float) or value <= 0:
            raise self._error(at, f"expected a number above 0, found {value!r:.60}")
        return float(value)
