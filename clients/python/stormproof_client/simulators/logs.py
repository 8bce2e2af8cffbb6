"""Reads what a simulator wrote, in bounded memory however large or binary it is."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from stormproof_client.errors import SimulationError
from stormproof_client.text import MEGABYTE, decode

STDOUT = "stdout.log"
STDERR = "stderr.log"

_BLOCK_BYTES = 16 * MEGABYTE
_SHOWN_CHARACTERS = 1500
_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")


def whole_text(path: Path) -> str:
    if path.stat().st_size > _BLOCK_BYTES:
        raise SimulationError(f"{path.name} is over {_BLOCK_BYTES // MEGABYTE} MB, too large for a result")
    return decode(path.read_bytes())


def blocks_from_the_end(path: Path, size: int = _BLOCK_BYTES) -> Iterator[str]:
    """The file's text in blocks of whole lines, the last block first. Longer lines are skipped."""
    with path.open("rb") as file:
        end = path.stat().st_size
        inside_a_line = False
        while end > 0:
            start = max(0, end - size)
            file.seek(start)
            data = file.read(end - start)
            if inside_a_line:
                data = data[: data.rfind(b"\n") + 1]
            first = _after_first_line(data) if start else 0
            inside_a_line = first == len(data)
            if not inside_a_line:
                yield _COLOUR.sub("", decode(data[first:]))
            end = start + first if 0 < first < end - start else start


def _after_first_line(data: bytes) -> int:
    return data.find(b"\n") + 1 or len(data)


def last_line(path: Path) -> str:
    for block in blocks_from_the_end(path):
        if text := block.strip():
            return text.rpartition("\n")[2].strip()
    return ""


def ending(path: Path) -> str:
    """The end of a log, fit for an error message."""
    try:
        with path.open("rb") as file:
            file.seek(max(0, path.stat().st_size - 4 * _SHOWN_CHARACTERS))
            text = _COLOUR.sub("", decode(file.read())).strip()[-_SHOWN_CHARACTERS:]
    except OSError:
        return ""
    return "".join(letter if letter.isprintable() or letter in "\n\t" else "\ufffd" for letter in text)
