"""The `simulator:` section of a study file, validated."""

from __future__ import annotations

import math
import re
import shlex
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import PurePosixPath, PureWindowsPath
from typing import TYPE_CHECKING, Any

from stormproof_client.errors import suggest
from stormproof_client.simulators.outputs import Output
from stormproof_client.simulators.outputs.columns import TABLES
from stormproof_client.simulators.outputs.reading import TAKES
from stormproof_client.simulators.placeholders import BRACES

if TYPE_CHECKING:
    from stormproof_client.documents import Document, Location

_SHELL_OPERATORS = {"|", "||", "&&", ";", "<", ">", ">>", "2>", "2>&1", "&"}
_RULES = ("label", "pattern", "key", "column")
# The keys that only some rules take.
_RULE_OPTIONS = {"take": ("column", "key"), "after": ("column",), "tables": ("column",)}
PARAMETERS_FORMATS = ("standard", "aprepro", "json")
FMU_EXPERIMENT = ("start_time", "stop_time", "output_interval", "relative_tolerance")
OUTPUT_CHOICES = {"take": TAKES, "tables": TABLES, "decimal": (".", ","), "suffixes": ("spice",)}


@dataclass(frozen=True)
class PythonSettings:
    module: str
    function: str
    arguments: dict[str, Any] | None = None
    """If given, `function` is called once with these, and returns the function that simulates."""


@dataclass(frozen=True)
class FmuSettings:
    fmu: str
    inputs: dict[str, str | None] = field(default_factory=dict)
    """By the study's name, the FMU's variable, or None for one that is not passed on."""
    start_values: dict[str, Any] = field(default_factory=dict)
    outputs: dict[str, tuple[str, str]] = field(default_factory=dict)
    """By name, the variable and what to take of its series."""
    experiment: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class CommandSettings:
    commands: list[list[str]]
    templates: dict[str, str] = field(default_factory=dict)
    files: list[str] = field(default_factory=list)
    links: list[str] = field(default_factory=list)
    copy_files: list[str] = field(default_factory=list)
    link_files: list[str] = field(default_factory=list)
    exit_codes: list[int] | None = None
    outputs: dict[str, Output] = field(default_factory=dict)
    delimiters: tuple[str, str] = BRACES
    protocol: str = "json"
    parameters_file: str = "params.in"
    results_file: str = "results.out"
    parameters_format: str = "standard"
    responses: list[str] = field(default_factory=list)
    analysis_components: list[str] = field(default_factory=list)
    file_tag: bool = False
    verbatim: bool = False
    keep: str = "failed"
    max_log_mb: float = 2000


def parse_settings(document: Document) -> PythonSettings | CommandSettings | FmuSettings:
    return _Parser(document).settings()


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


class _Parser:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._error = document.error
        self._text = document.text

    def settings(self) -> PythonSettings | CommandSettings | FmuSettings:
        dakota_options: dict[str, Callable[[Location, Any], Any]] = {
            "parameters_file": self._inside_job_folder,
            "results_file": self._inside_job_folder,
            "parameters_format": lambda at, value: self._one_of(at, value, PARAMETERS_FORMATS),
            "responses": self._responses,
            "analysis_components": self._components,
            "file_tag": self._flag,
            "verbatim": self._flag,
        }
        options: dict[str, Callable[[Location, Any], Any]] = {
            "templates": self._templates,
            "files": self._texts,
            "links": self._texts,
            "copy_files": self._texts,
            "link_files": self._texts,
            "exit_codes": self._exit_codes,
            "outputs": self._outputs,
            "delimiters": self._delimiters,
            "protocol": lambda at, value: self._one_of(at, value, ("json", "dakota")),
            "keep": lambda at, value: self._one_of(at, value, ("failed", "all", "none")),
            "max_log_mb": self._positive,
            **dakota_options,
        }
        kinds = ("command", "commands", "python", "fmu")
        fmu_options = ["inputs", "start_values", *FMU_EXPERIMENT]
        at = ("simulator",)
        known = [*kinds, *options, *fmu_options]
        section = dict(self._document.mapping(at, self._document.data["simulator"], known))
        given = [kind for kind in kinds if kind in section]
        if len(given) != 1:
            raise self._error(at, "give exactly one of command, commands, python and fmu")
        kind, what = given[0], section.pop(given[0])
        if kind == "fmu":
            self._refuse(section, [key for key in options if key != "outputs"], "does not apply to an FMU")
            return self._fmu(at, what, section)
        self._refuse(section, fmu_options, "applies only to an FMU")
        if kind == "python":
            self._refuse(section, [*options], "applies to a command, not to a Python function")
            return self._python((*at, kind), what)
        if section.get("protocol") == "dakota":
            self._refuse(
                section, ["outputs"], "cannot be used with protocol dakota, which reads the results file"
            )
        values: dict[str, Any] = {key: options[key]((*at, key), value) for key, value in section.items()}
        if values.get("protocol") != "dakota":
            self._refuse(section, [*dakota_options], "needs `protocol: dakota`")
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

    def _fmu(self, at: Location, file: Any, section: dict[str, Any]) -> FmuSettings:
        def entries(key: str) -> list[tuple[Location, str, Any]]:
            found = self._document.mapping((*at, key), section.get(key, {}))
            return [((*at, key, name), name, value) for name, value in found.items()]

        experiment = {
            key: self._positive((*at, key), section[key]) for key in FMU_EXPERIMENT[2:] if key in section
        }
        for key in section.keys() & FMU_EXPERIMENT[:2]:
            if type(section[key]) not in (int, float) or not math.isfinite(section[key]):
                raise self._error((*at, key), f"expected a number, found {section[key]!r:.60}")
            experiment[key] = section[key]
        if experiment.get("stop_time", math.inf) <= experiment.get("start_time", 0):
            raise self._error((*at, "stop_time"), "must be after start_time")
        return FmuSettings(
            self._text((*at, "fmu"), file),
            {name: self._text(place, value) if value else None for place, name, value in entries("inputs")},
            {name: value for _, name, value in entries("start_values")},
            {name: self._fmu_output(place, name, rule) for place, name, rule in entries("outputs")},
            experiment,
        )

    def _fmu_output(self, at: Location, name: str, value: Any) -> tuple[str, str]:
        rule = {"variable": value} if isinstance(value, str) else value
        rule = self._document.mapping(at, rule, ["variable", "take"])
        variable = self._text((*at, "variable"), rule.get("variable", name))
        return variable, self._one_of((*at, "take"), rule.get("take", "last"), TAKES)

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

    def _texts(self, at: Location, value: Any) -> list[str]:
        return [self._text((*at, index), text) for index, text in enumerate(_listed(value))]

    def _responses(self, at: Location, value: Any) -> list[str]:
        names = self._texts(at, value)
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise self._error(at, f"lists {repeated[0]!r} twice; name each response once")
        return names

    def _components(self, at: Location, value: Any) -> list[str]:
        return [self._argument((*at, index), item) for index, item in enumerate(_listed(value))]

    def _exit_codes(self, at: Location, value: Any) -> list[int]:
        codes = _listed(value)
        if not codes or not all(type(code) is int and 0 <= code <= 255 for code in codes):
            raise self._error(at, f"expected codes from 0 to 255, such as [0, 1], found {value!r:.60}")
        return codes

    def _outputs(self, at: Location, value: Any) -> dict[str, Output]:
        return {
            name: self._output((*at, name), rule) for name, rule in self._document.mapping(at, value).items()
        }

    def _output(self, at: Location, value: Any) -> Output:
        section = self._document.mapping(at, value, [item.name for item in fields(Output)])
        rule = {key: self._output_option((*at, key), option) for key, option in section.items()}
        for key, rules in _RULE_OPTIONS.items():
            if key in rule and rule.keys().isdisjoint(rules):
                raise self._error((*at, key), f"needs {' or '.join(f'`{name}`' for name in rules)} beside it")
        if rule.keys().isdisjoint(("file", *_RULES)) or len(rule.keys() & _RULES) > 1:
            advice = "give a file, or one of label, pattern, key and column, or a file and one of those"
            raise self._error(at, advice)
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

    def _output_option(self, at: Location, value: Any) -> Any:
        if at[-1] in OUTPUT_CHOICES:
            return self._one_of(at, value, OUTPUT_CHOICES[str(at[-1])])
        if at[-1] == "column" and type(value) is int:
            if value < 1:
                raise self._error(at, "columns are counted from 1")
            return value
        return self._text(at, value)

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

    def _flag(self, at: Location, value: Any) -> bool:
        if not isinstance(value, bool):
            raise self._error(at, f"expected true or false, found {value!r:.60}")
        return value

    def _positive(self, at: Location, value: Any) -> float:
        if type(value) not in (int, float) or value <= 0:
            raise self._error(at, f"expected a number above 0, found {value!r:.60}")
        return float(value)
