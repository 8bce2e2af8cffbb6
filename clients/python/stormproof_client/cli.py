"""`stormproof-worker`, which is also `stormproof work`."""

from __future__ import annotations

import argparse
import atexit
import contextlib
import logging
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from stormproof_client.client import DEFAULT_URL, Client
from stormproof_client.errors import InputFileError, NotFoundError, RefusedError, StormproofError
from stormproof_client.leases.backoff import Backoff
from stormproof_client.signals import handling_signals, ignore_signals
from stormproof_client.simulators import from_command, from_study_file
from stormproof_client.study import Study
from stormproof_client.worker import Worker

if TYPE_CHECKING:
    from stormproof_client.study_file import StudyFile

log = logging.getLogger(__name__)

STUDY_FILE_SUFFIXES = (".yaml", ".yml", ".toml", ".json")


class _StartAborted(BaseException):
    """Like KeyboardInterrupt, it passes the handlers of ordinary errors."""


class _Start:
    """The time before the first claim. The worker holds nothing yet, so a signal ends it at once."""

    def __init__(self) -> None:
        self._aborted = self._ended = False

    def abort(self) -> None:
        if not (self._aborted or self._ended):
            self._aborted = True
            raise _StartAborted

    def end(self) -> None:
        self._ended = True
        if self._aborted:  # Python drops an exception that is raised inside a finalizer
            raise _StartAborted


def main(argv: Sequence[str] | None = None, prog: str | None = None) -> int:
    """Returns 0 after the study finished, by default also after a limit or a signal.

    It returns 1 after an error, and 2 for wrong usage.
    """
    try:
        options = _parse(list(sys.argv[1:] if argv is None else argv), prog)
    except SystemExit as exit_request:
        return int(exit_request.code or 0)
    do_without_httpx_command()
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
    logging.getLogger("stormproof_client").setLevel(logging.DEBUG if options.verbose else logging.INFO)
    # A job script passes on a signal that the worker got too. The second must not change the exit code.
    atexit.register(ignore_signals)
    start = _Start()
    try:
        with handling_signals(stop=start.abort, drain=start.abort):
            return 0 if _work(options, start) else int(options.unfinished_code)
    except StormproofError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except _StartAborted:
        log.info("stopped before the first job")
        return int(options.unfinished_code)


def do_without_httpx_command() -> None:
    """httpx loads its own command, with click, rich and pygments, unless that import fails."""
    sys.modules.setdefault("httpx._main", None)  # type: ignore[arg-type]


def _parse(arguments: list[str], prog: str | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog=prog,
        usage="%(prog)s STUDY_FILE [options]\n       %(prog)s NAME [options] -- COMMAND ARG...",
        description="Run a study's simulations on this machine.",
    )
    count, seconds = _number(int, 1), _number(float, 0)
    add = parser.add_argument
    add("study", metavar="STUDY_FILE | NAME", help="a study file, or the name of a study on the server")
    add(
        "--url",
        help=f"the server, or replicas with commas between (default: STORMPROOF_URL, else {DEFAULT_URL})",
    )
    add("--token", help="its token; prefer STORMPROOF_TOKEN, which other users cannot see")
    add("--workers", type=count, default=1, metavar="N", help="simulations at a time (default: 1)")
    add("--name", help="how the server lists this worker (default: host and process id)")
    add("--spool", type=Path, metavar="FOLDER", help="where results wait until the server has them")
    add("--max-seconds", type=seconds, metavar="S", help="claim no more jobs after this long")
    add("--max-jobs", type=count, metavar="N", help="claim no more than this many jobs")
    add("--idle-exit", type=seconds, metavar="S", help="exit after this long without a job")
    add("--connect-seconds", type=seconds, default=30, metavar="S", help="wait at the start (default: 30)")
    add(
        "--unfinished-code",
        type=_number(int, 0, 255),
        default=0,
        metavar="N",
        help="exit with this after a limit or a signal, if the study goes on (default: 0)",
    )
    add("--verbose", "-v", action="store_true", help="log every job")
    split = arguments.index("--") if "--" in arguments else len(arguments)
    options = parser.parse_args(arguments[:split])
    options.command = arguments[split + 1 :]
    options.has_file = options.study.lower().endswith(STUDY_FILE_SUFFIXES) or (
        not options.command and Path(options.study).is_file()
    )
    if not options.has_file and not options.command:
        parser.error(f"{options.study} is not a study file; after a study's name, add -- COMMAND ARG...")
    return options


def _number(
    convert: Callable[[str], float], lowest: int, highest: float = sys.float_info.max
) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not lowest <= convert(text) <= highest:
            bound = f"at most {highest:g}" if convert(text) > highest else f"at least {lowest}"
            raise argparse.ArgumentTypeError(f"must be {bound}, not {text}")
        return convert(text)

    return number


def _work(options: argparse.Namespace, start: _Start) -> bool:
    """Returns whether the study finished."""
    from stormproof_client.study_file import read_study_file

    study_file = read_study_file(options.study) if options.has_file else None
    if study_file is None or options.command:
        simulator = from_command(options.command, study_file)
    else:
        simulator = from_study_file(study_file)
    with Client(options.url, options.token) as client:
        study = Backoff().retry(
            lambda: _find_or_create(client, study_file) if study_file else client.study(options.study),
            patience=options.connect_seconds,
        )
        worker = Worker(
            study,
            simulator,
            slots=options.workers,
            name=options.name,
            spool=options.spool,
            max_seconds=options.max_seconds,
            max_jobs=options.max_jobs,
            idle_exit=options.idle_exit,
        )
        with worker.obeying_signals():
            start.end()
            log.info("working on %s at %s, %d at a time", study.name, client.url, options.workers)
            finished = worker.run()
        log.info("done with %s" if finished else "leaving %s to other workers", study.name)
        return finished


def _find_or_create(client: Client, study_file: StudyFile) -> Study:
    # Look first: a worker's token may not create studies, and the budget may have been extended since.
    if name := study_file.spec.get("name"):
        with contextlib.suppress(NotFoundError):
            return client.study(str(name))
    return create(client, study_file)


def create(client: Client, study_file: StudyFile) -> Study:
    """Create a file's study. A refusal names the line at fault."""
    try:
        return client.create_study(study_file.spec)
    except RefusedError as refusal:
        if not refusal.body.get("errors"):
            raise
        line = study_file.line_of(refusal.body["errors"][0]["location"])
        raise InputFileError(study_file.path, refusal.detail, line) from None
