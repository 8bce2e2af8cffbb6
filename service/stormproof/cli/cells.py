"""Text and tables for a terminal. Users' text is never read as markup or as an escape code."""

import math
from collections.abc import Callable, Iterable

from rich.table import Table

_BARS = "▁▂▃▄▅▆▇█"


def harmless(text: str) -> str:
    return "".join(c if c.isprintable() or c in "\n\t" else repr(c)[1:-1] for c in text)


def cell(value: object, most: int = 4) -> str:
    """A list of more than `most` numbers is shown by its range."""
    if isinstance(value, list) and value and all(type(entry) in (int, float) for entry in value):
        if len(value) > most:
            return f"{len(value):,} values, {span([min(value), max(value)])}"
        return f"[{', '.join(map(cell, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else harmless(str(value))


def probability(share: float) -> str:
    """Near 1 it keeps three digits of the rest, so that 4 sigma does not read as always."""
    return f"{share:.{max(_digits(share), 6)}g}"


def percent(share: float | None) -> str:
    return "unknown" if share is None else f"{100 * share:.{_digits(share)}g}%"


def _digits(share: float) -> int:
    return min(3 + math.floor(-math.log10(1 - share)), 15) if 0.99 < share < 1 else 3


def span(interval: list[float], shown: Callable[[float], str] = cell) -> str:
    return f"{shown(interval[0])} to {shown(interval[1])}"


def bars(heights: Iterable[float], least: float, most: float) -> str:
    return "".join(_BARS[round((len(_BARS) - 1) * (own - least) / (most - least or 1))] for own in heights)


def table(headings: Iterable[str], rows: Iterable[Iterable[object]]) -> Table:
    table = Table(box=None, padding=(0, 0, 0, 2), header_style="dim")
    for heading in headings:
        table.add_column(harmless(heading), overflow="fold")
    for row in rows:
        table.add_row(*map(cell, row))
    return table
