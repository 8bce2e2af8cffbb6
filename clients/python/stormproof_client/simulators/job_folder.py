"""Fills a job's folder, and makes the paths in a command work from there."""

from __future__ import annotations

import glob
import os
import re
import shutil
import stat
import sys
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from stormproof_client.errors import SetupError
from stormproof_client.leases.spool import STATE_FOLDER
from stormproof_client.simulators.placeholders import Placeholders, refuse_code
from stormproof_client.simulators.settings import CommandSettings
from stormproof_client.text import MEGABYTE, decode, read_bytes

_MAX_TEMPLATE_BYTES = 256 * MEGABYTE
_MAX_IMPLIED_COPY_BYTES = 16 * MEGABYTE
_INTERPRETER = re.compile(r"python[0-9.]*|(ba)?sh|perl|ruby|Rscript|julia|octave|node|tclsh|lua")
_SCRIPT_SUFFIXES = (".py", ".sh", ".bash", ".pl", ".rb", ".r", ".jl", ".m", ".js", ".tcl", ".lua", ".jar")
# A script, ELF, Windows, Mach-O, and Mach-O for several processors.
_PROGRAM_STARTS = (b"#!", b"\x7fELF", b"MZ", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")


class JobInputs:
    """What goes into every job's folder. `products` are the files that a job writes, which never do."""

    def __init__(self, settings: CommandSettings, home: Path, products: Collection[str]) -> None:
        self._home = Path(os.path.normpath(home))
        self._products = {Path(name) for name in products}
        self._placeholders = Placeholders(settings.delimiters)
        self._templates = {Path(target): home / source for target, source in settings.templates.items()}
        self._copies = self._find(settings.files, "files") | self._by_name(settings.copy_files, "copy_files")
        self._links = self._find(settings.links, "links") | self._by_name(settings.link_files, "link_files")
        self._texts = {source: _read_template(source, settings) for source in self._templates.values()}
        for written in (*self._templates, *self._products, *self._copies):
            if link := next((path for path in (written, *written.parents) if path in self._links), None):
                raise SetupError(f"simulator.links: writing {written} would change the original of {link}")

    def fill(self, folder: Path, values: Mapping[str, Any]) -> None:
        for name, source in self._copies.items():
            _copy(source, folder / name)
        for name, source in self._links.items():
            _with_parent(folder / name).symlink_to(source)
        for name in self._products:
            (folder / name).unlink(missing_ok=True)  # a result left from a run by hand must not be read
        for name, source in self._templates.items():
            text = self._placeholders.fill_template(source, self._texts[source], values)
            target = _with_parent(folder / name)
            target.unlink(missing_ok=True)
            target.write_bytes(text.encode("utf-8", "surrogateescape"))
            shutil.copymode(source, target)
            _make_writable(target)

    def arguments(self, command: list[str], folder: Path, values: Mapping[str, Any]) -> list[str]:
        program, *rest = (self._placeholders.fill_argument(word, values) for word in command)
        # `{python}` works with any delimiters, and many systems have no `python` outside an environment.
        if program == "{python}" or (program == "python" and not shutil.which(program)):
            program = sys.executable
        if "/" in program or not shutil.which(program):
            program = f"./{program}" if "/" not in program and (folder / program).is_file() else program
            program = self._reach(program, folder)
        arguments = [self._reach_in_option(argument, folder) for argument in rest]
        # An interpreter reports a missing script by its exit code, which would count against the design.
        script = arguments[0] if arguments and _INTERPRETER.fullmatch(Path(program).name) else ""
        if script.lower().endswith(_SCRIPT_SUFFIXES) and " " not in script and not (folder / script).exists():
            raise SetupError(f"in the command: there is no {self._home / script}")
        return [program, *arguments]

    def _reach_in_option(self, argument: str, folder: Path) -> str:
        option, equals, value = argument.partition("=")
        if option.startswith("-") and equals:
            return f"{option}={self._reach(value, folder)}"
        return self._reach(argument, folder)

    def _reach(self, argument: str, folder: Path) -> str:
        """Make an argument that names something beside the study file work from the job's folder."""
        name, source = Path(argument), self._home / argument
        try:
            is_the_jobs_own = name.is_absolute() or name in self._products or (folder / name).exists()
            if (is_the_jobs_own and ".." not in name.parts) or not source.exists():
                return argument
        except (OSError, ValueError):  # too long or too odd to be a path
            return argument
        if source.is_dir():
            return str(source) if "/" in argument else argument  # a bare word may be a subcommand
        if _is_program(source) or ".." in name.parts or source.stat().st_size > _MAX_IMPLIED_COPY_BYTES:
            return str(source)
        # The command may write to this file, and jobs that shared it would read each other's results.
        if not self._links.keys() & set(name.parents):
            _copy(source, folder / name)
        return argument

    def _by_name(self, patterns: list[str], key: str) -> dict[Path, Path]:
        """Sources by their bare name, less those that the job writes itself."""
        found: dict[Path, Path] = {}
        for source in (source for pattern in patterns for source in self._find([pattern], key).values()):
            if (other := found.setdefault(Path(source.name), source)) != source:
                raise SetupError(f"simulator.{key}: {other} and {source} have the same name; list only one")
        return {name: found[name] for name in found.keys() - self._products - self._templates.keys()}

    def _find(self, patterns: list[str], key: str) -> dict[Path, Path]:
        """Sources by their path in the job's folder: the same path, or for outside ones just the name."""
        found = {}
        for pattern in patterns:
            path = self._home / Path(pattern).expanduser()
            anywhere = Path(glob.escape(str(self._home))) / Path(pattern).expanduser()
            sources = (
                [path] if path.exists() else sorted(Path(anywhere.anchor).glob(str(anywhere).lstrip("/")))
            )
            if not sources:
                raise SetupError(f"simulator.{key}: there is no {path}")
            for source in (Path(os.path.normpath(source)) for source in sources):
                if self._home.resolve().is_relative_to(source.resolve()):
                    raise SetupError(
                        f"simulator.{key}: {pattern} holds the jobs' own folders; list its files"
                    )
                inside = source.is_relative_to(self._home)
                found[source.relative_to(self._home) if inside else Path(source.name)] = source
        return {name: source for name, source in found.items() if name != Path(STATE_FOLDER)}


def _read_template(path: Path, settings: CommandSettings) -> str:
    data = read_bytes(path, _MAX_TEMPLATE_BYTES)
    text = decode(data, errors="surrogateescape")  # a code page passes through
    refuse_code(path, text, dprepro=settings.protocol == "dakota")
    return text


def _is_program(path: Path) -> bool:
    """The execute bit alone does not show it: a ConfigMap or a Windows share sets that on every file."""
    if path.suffix.lower() in _SCRIPT_SUFFIXES:
        return True
    if not os.access(path, os.X_OK):
        return False
    if not (path.suffix and path.is_file() and os.access(path, os.R_OK)):
        return True
    with path.open("rb") as file:
        return file.read(4).startswith(_PROGRAM_STARTS)


def _with_parent(path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def _copy(source: Path, target: Path) -> None:
    # Links are followed, so nothing written in the job's folder can reach an original.
    if source.is_dir():
        target.mkdir(parents=True, exist_ok=True)
        for entry in source.iterdir():
            _copy(entry, target / entry.name)
    else:
        shutil.copy2(source, _with_parent(target))
        _make_writable(target)


def _make_writable(copy: Path) -> None:
    """The original may be read-only, as in a ConfigMap, but the copy is the job's own."""
    copy.chmod(copy.stat().st_mode | stat.S_IRUSR | stat.S_IWUSR)
