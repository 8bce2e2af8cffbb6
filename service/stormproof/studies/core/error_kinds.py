"""When two error messages of a simulator are of one kind."""

import re

_LINE_LENGTH = 300  # characters kept of a line; a guess at what names a cause


def telling_lines(error: str) -> list[str]:
    """A traceback's exception, or else the first and the last line, one of which usually names the cause.

    Headings and the job's folder, which a worker puts after three dashes, are passed over.
    """
    lines = [line.strip()[:_LINE_LENGTH] for line in error.splitlines() if line.strip() and line[:3] != "---"]
    if lines and lines[0].startswith("Traceback"):
        return lines[-1:]
    return lines[:1] if not lines or lines[-1] in lines[0] else [lines[0], lines[-1]]


def without_numbers(line: str) -> str:
    return re.sub(r"[-+]?\d[\d.]*(e[-+]?\d+)?", "#", line[:200])


def kind_of(error: str) -> str:
    return "\n".join(map(without_numbers, telling_lines(error)))
