"""A running study's progress: redrawn in place in a terminal or a notebook, a line now and then in a log."""

import html
import importlib
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from rich.console import Console
from rich.live import Live

from stormproof.cli import display
from stormproof_client import StormproofError, Study

_REFRESH_SECONDS = 0.5
_LOG_SECONDS = 10.0

_Show = Callable[[dict[str, Any], dict[str, Any]], None]
"""Takes a study's status and its recommendation."""


@contextmanager
def progress_shown(study: Study, wanted: bool | None = True) -> Iterator[None]:
    """If `wanted` is None, it shows only where someone is watching, and only for the main thread's study."""
    console = display.errors
    in_notebook = Console().is_jupyter
    if wanted is None:
        wanted = (
            in_notebook or console.is_terminal
        ) and threading.current_thread() is threading.main_thread()
    if not wanted:
        yield
    elif in_notebook:
        with _notebook_output(study) as show, _refreshing(study, show, _REFRESH_SECONDS):
            yield
    elif console.is_terminal:
        # What a function prints goes above the panel, unless it is bound for a file.
        live = Live(console=console, transient=True, auto_refresh=False, redirect_stdout=sys.stdout.isatty())

        def redraw(status: dict[str, Any], best: dict[str, Any]) -> None:
            live.update(display.progress_panel(status, best), refresh=True)

        with live, _refreshing(study, redraw, _REFRESH_SECONDS):
            yield
    else:
        with _refreshing(study, lambda *seen: display.note(display.progress_line(*seen)), _LOG_SECONDS):
            yield


@contextmanager
def _refreshing(study: Study, show: _Show, longest_pause: float) -> Iterator[None]:
    done = threading.Event()

    def refresh() -> None:
        pause = _REFRESH_SECONDS
        while not done.wait(pause):
            _look(study, show)
            pause = min(2 * pause, longest_pause)

    thread = threading.Thread(target=refresh, name="progress", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _look(study: Study, show: _Show) -> None:
    with suppress(StormproofError):
        show(study.status(), study.recommendation().raw)


@contextmanager
def _notebook_output(study: Study) -> Iterator[_Show]:
    """One output that is updated. rich's own live display would need ipywidgets."""
    output = importlib.import_module("IPython.display").display({"text/plain": ""}, raw=True, display_id=True)

    def show(status: dict[str, Any], best: dict[str, Any]) -> None:
        running, budget = status["state"] == "running", status["budget"].get("simulations")
        line = display.progress_line(status, best) if running else display.headline(status).plain
        extent = f' max="{budget}" value="{display.simulations_done(status)}"' if budget else ""
        bar = f"<progress{extent}></progress> " if running else ""
        output.update({"text/plain": line, "text/html": f"<p>{bar}{html.escape(line)}</p>"}, raw=True)

    _look(study, show)
    try:
        yield show
    finally:
        _look(study, show)
