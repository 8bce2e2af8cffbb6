"""Placeholders in commands and templates. They only ever insert values: no code runs."""

from __future__ import annotations

import difflib
import json
import re
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from stormproof_client.errors import InputFileError, SetupError, suggest
from stormproof_client.job import Job

BRACES = ("{", "}")

_NAME = r"[^\W\d][\w.-]*"
_FORMAT = r"[<>^]?[-+ ]?#?[0-9]{0,3}(?:\.[0-9]{1,2})?[deEfFgGs]"
_LITERAL = r"""[-+]?\.?[0-9][0-9.]*(?:[eEdD][-+]?[0-9]+)?|"[^"]*"|'[^']*'"""
_DEFAULT = re.compile(rf"(?P<name>{_NAME})\s*=\s*(?P<default>{_LITERAL})")
_ELEMENT = re.compile(r"(.+)\[ *(-?[0-9]{1,9}) *\]")
_SEPARATORS = {"blanks": " ", "commas": ", ", "lines": "\n"}
_EXPRESSION = re.compile(r"[\w\s.,+*/^()=%-]+")
_AWK_STATEMENTS = ("print", "next", "exit", "getline")
_ESCAPE_ADVICE = "If it is not a placeholder, put a backslash before it or choose other `delimiters`"


def job_values(job: Job, home: Path) -> dict[str, Any]:
    """Everything a placeholder can name. The user's names win over the built-in ones."""
    values: dict[str, Any] = {
        "job": job.id,
        "seed": job.seed,
        "python": sys.executable,
        "study_dir": str(home),
    }
    if job.scenario is not None:
        values.update(scenario=job.scenario.name, scenario_index=job.scenario.index)
        # The headers of a scenario table come in any letter case.
        values.update({name.lower(): value for name, value in job.scenario.values.items()})
        values.update(job.scenario.values)
    return {**values, **job.environment, **job.x}


def as_text(value: Any) -> str:
    """Text as it is, and anything else as in JSON, which keeps a number's full precision."""
    return value if isinstance(value, str) else json.dumps(value)


class Placeholders:
    def __init__(self, delimiters: tuple[str, str] = BRACES) -> None:
        self._opening = delimiters[0]
        opening, closing = map(re.escape, delimiters)
        # Pairs match innermost first, so the braces of JSON or C around a placeholder stay as they are.
        self._pattern = re.compile(
            rf"\\(?P<escaped>{opening}|{closing})"
            rf"|{opening}(?P<inside>(?:(?!{opening}|{closing})[^\n\\]){{1,200}}){closing}"
        )

    def fill_argument(self, argument: str, values: Mapping[str, Any]) -> str:
        """Fill in one argument of a command. Braces that look like code (awk, `python -c`) are kept."""

        def fill(match: re.Match[str]) -> str | None:
            inside = match["inside"]
            if self._follows_dollar(match):
                return None  # a variable of `sh -c`
            text = _lookup(inside, values)
            name = inside.partition(":")[0]
            if text is None and re.fullmatch(_NAME, name) and _is_misspelt(name, argument, values):
                raise ValueError(_unknown(match[0], name, values))
            return text

        try:
            return self._substitute(argument, fill)
        except ValueError as error:
            raise SetupError(f"in the command: {error.args[0]}") from None

    def fill_template(self, path: Path, template: str, values: Mapping[str, Any]) -> str:
        """Fill in a template. As in dprepro, `{name = 3}` gives a default, also for later uses."""
        known = dict(values)

        def fill(match: re.Match[str]) -> str | None:
            inside = match["inside"].strip()
            if self._follows_dollar(match):
                if inside in known:
                    raise ValueError(f'${match[0]} would keep its $; set `delimiters: ["${{", "}}"]`')
                return None  # a variable of a shell script
            if default := _DEFAULT.fullmatch(inside):
                return as_text(known.setdefault(default["name"], default["default"].strip("\"'")))
            text = _lookup(inside, known)
            if text is None:
                _refuse_if_meant_for_us(match[0], inside, known)
            return text

        try:
            return self._substitute(template, fill)
        except ValueError as error:
            message, position = error.args
            raise InputFileError(path, message, template.count("\n", 0, position) + 1) from None

    def _substitute(self, text: str, fill: Callable[[re.Match[str]], str | None]) -> str:
        def replace(match: re.Match[str]) -> str:
            try:
                filled = match["escaped"] or fill(match)
            except ValueError as error:
                raise ValueError(str(error), match.start()) from None
            return match[0] if filled is None else filled

        return self._pattern.sub(replace, text)

    def _follows_dollar(self, match: re.Match[str]) -> bool:
        return self._opening == "{" and match.string.endswith("$", 0, match.start())


def refuse_code(path: Path, template: str, dprepro: bool) -> None:
    """Refuse dprepro's code blocks. Its `%` lines are comments in other languages, so they need a keyword."""
    code_line = r"^[ \t]*%" if dprepro else r"^[ \t]*%[ \t]*(?:for|if|while)\b.*:[ \t]*$"
    if code := re.search(rf"(?<!\\)\{{%(?=\s)|{code_line}", template, re.MULTILINE):
        message = "this is a dprepro code block, but templates run no code; run dprepro as a command instead"
        raise InputFileError(path, message, template.count("\n", 0, code.start()) + 1)


def _lookup(inside: str, values: Mapping[str, Any]) -> str | None:
    """For `name`, `name:format`, and of a list also `name:separator` and `name:format:separator`."""
    if found := _value(inside, values):
        return as_text(found[0])
    name, _, spec = inside.rpartition(":")
    if spec in _SEPARATORS:
        if (found := _value(name, values)) and isinstance(found[0], list):
            return _SEPARATORS[spec].join(map(as_text, found[0]))
        separator, (name, _, spec) = _SEPARATORS[spec], name.rpartition(":")
    else:
        separator = _SEPARATORS["blanks"]
    if not (found := _value(name, values)) or not re.fullmatch(_FORMAT, spec):
        return None
    try:
        return separator.join(
            format(own, spec) for own in (found[0] if isinstance(found[0], list) else found)
        )
    except (TypeError, ValueError):
        raise ValueError(f"the format {spec!r} does not suit {name}, which is {found[0]!r:.200}") from None


def _value(name: str, values: Mapping[str, Any]) -> list[Any]:
    """That of a name or of an element such as `rate[3]`, in a list that is empty if there is none."""
    if name in values:
        return [values[name]]
    if not (element := _ELEMENT.fullmatch(name)) or not isinstance(entries := values.get(element[1]), list):
        return []
    if not -len(entries) <= int(element[2]) < len(entries):
        raise ValueError(f"{name} does not exist; its elements are numbered from 0 to {len(entries) - 1}")
    return [entries[int(element[2])]]


def _is_misspelt(name: str, argument: str, values: Mapping[str, Any]) -> bool:
    if re.search(r"[\s();]", argument) or name in _AWK_STATEMENTS:
        return name not in values and bool(difflib.get_close_matches(name.lower(), values, cutoff=0.8))
    return True


def _refuse_if_meant_for_us(placeholder: str, inside: str, values: Mapping[str, Any]) -> None:
    if re.fullmatch(rf"{_NAME}(?::\S+)?", inside):
        raise ValueError(_unknown(placeholder, inside.partition(":")[0], values))
    if indexed := re.fullmatch(rf"({_NAME})\[[^\[\]]*\](?::\S+)?", inside):
        lists = [name for name, value in values.items() if isinstance(value, list)]
        for name in difflib.get_close_matches(indexed[1], lists, n=1, cutoff=0.8):
            forms = f"{name}[0], {name}[0]:.6e or {name}:blanks"
            raise ValueError(
                f"{placeholder} cannot be filled in; write one such as {forms}. {_ESCAPE_ADVICE}"
            )
    if _EXPRESSION.fullmatch(inside) and values.keys() & re.findall(r"[^\W\d]\w*", inside):
        raise ValueError(f"{placeholder} is an expression, but templates run no code. {_ESCAPE_ADVICE}")


def _unknown(placeholder: str, name: str, values: Mapping[str, Any]) -> str:
    if name in values:
        of_a_list = f", or end it in :{', :'.join(_SEPARATORS)}" if isinstance(values[name], list) else ""
        return f"{placeholder} has an unknown format; write one such as {name}:.6e{of_a_list}"
    return f"{placeholder} names nothing in this job ({suggest(name, values)}). {_ESCAPE_ADVICE}"
