"""What the terminal shows, as plain text and as HTML."""

import io
from abc import ABC, abstractmethod
from html import escape
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

_WIDTH = 100
_LEFT = ' style="text-align: left"'  # notebooks align cells to the right


class Printable(ABC):
    """Shows as its report under `print`, in IPython and in a notebook. Its `repr` is left alone."""

    __slots__ = ()

    @abstractmethod
    def _report(self) -> RenderableType: ...

    def __str__(self) -> str:
        return as_text(self._report()).lstrip("\n")

    def _repr_html_(self) -> str:
        return f"<div>{as_html(self._report())}</div>"

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        printer.text(str(self))


def as_text(renderable: RenderableType) -> str:
    written = io.StringIO()
    console = Console(
        file=written, width=_WIDTH, color_system=None, force_jupyter=False, markup=False, emoji=False
    )
    console.print(renderable, crop=False)
    return "\n".join(line.rstrip() for line in written.getvalue().splitlines())


def as_html(renderable: RenderableType) -> str:
    match renderable:
        case Group():
            return "".join(as_html(part) for part in renderable.renderables if part != "")
        case Padding():
            return as_html(renderable.renderable)
        case Table():
            headings = "".join(f"<th{_LEFT}>{_inline(column.header)}</th>" for column in renderable.columns)
            rows = zip(*(column.cells for column in renderable.columns), strict=True)
            body = ("".join(f"<td{_LEFT}>{_inline(cell)}</td>" for cell in row) for row in rows)
            lines = "".join(f"<tr>{row}</tr>" for row in body)
            return f"<table><thead><tr>{headings}</tr></thead><tbody>{lines}</tbody></table>"
        case str() | Text():
            return f"<p>{_inline(renderable)}</p>"
    return f"<pre>{escape(as_text(renderable))}</pre>"


def _inline(content: RenderableType) -> str:
    text = escape(str(content) if isinstance(content, str | Text) else as_text(content)).replace("\n", "<br>")
    return f"<b>{text}</b>" if isinstance(content, Text) and "bold" in str(content.style) else text
