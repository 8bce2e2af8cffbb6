"""A simulator that is a program, or several in a row, run in a folder of the job's own."""

from __future__ import annotations

import json
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path
from typing import Any
from urllib.parse import quote

from stormproof_client.errors import RetryableError, SetupError, SimulationError
from stormproof_client.job import Job
from stormproof_client.results import Result
from stormproof_client.simulators import dakota, logs
from stormproof_client.simulators.base import Simulator, Watch
from stormproof_client.simulators.job_folder import JobInputs
from stormproof_client.simulators.numerals import parse_number
from stormproof_client.simulators.outputs import RESULT_FILE, read_outputs, required_outputs
from stormproof_client.simulators.placeholders import as_text, job_values
from stormproof_client.simulators.processes import Processes, exit_error
from stormproof_client.simulators.settings import CommandSettings
from stormproof_client.text import MEGABYTE

JOB_FILE = "job.json"

_LOG_CHECK_SECONDS = 0.25
_DAKOTA_FAILURE_CODE = 255


class CommandSimulator(Simulator):
    """`home` is what paths are relative to; `state` holds the spool and the jobs' folders."""

    def __init__(self, settings: CommandSettings, home: Path, state: Path) -> None:
        self.spool = state / "spool"
        self._settings = settings
        self._home = home
        self._jobs = state / "jobs"
        self._is_dakota = settings.protocol == "dakota"
        self._dakota_files = [settings.parameters_file, settings.results_file] if self._is_dakota else []
        products = [output.file for output in settings.outputs.values() if output.file]
        products += [JOB_FILE, RESULT_FILE, logs.STDOUT, logs.STDERR, *self._dakota_files]
        self._inputs = JobInputs(settings, home, products)
        self._processes = Processes()

    def _run(self, job: Job, spec: dict[str, Any], watch: Watch) -> Result:
        try:
            jobs = self._jobs / quote(spec["name"], safe="")
            jobs.mkdir(parents=True, exist_ok=True)
            return self._run_and_tidy(Path(tempfile.mkdtemp(prefix=f"{job.id}-", dir=jobs)), job, spec, watch)
        except OSError as error:
            raise SetupError(f"cannot use a folder for job {job.id}: {error}") from None

    def close(self) -> None:
        self._processes.close()

    def _run_and_tidy(self, folder: Path, job: Job, spec: dict[str, Any], watch: Watch) -> Result:
        keep = self._settings.keep == "all"
        try:
            return _usable(self._run_in(folder, job, spec, watch), spec)
        except SimulationError as error:
            keep = self._settings.keep != "none"
            raise type(error)(_explain(error, folder, keep)) from None
        finally:
            if not keep:
                shutil.rmtree(folder, ignore_errors=True)

    def _run_in(self, folder: Path, job: Job, spec: dict[str, Any], watch: Watch) -> Result:
        values = job_values(job, self._home)
        self._inputs.fill(folder, values)
        (folder / JOB_FILE).write_text(json.dumps(job.to_json()), encoding="utf-8")
        if self._is_dakota:
            parameters = folder / self._settings.parameters_file
            parameters.parent.mkdir(parents=True, exist_ok=True)
            parameters.write_text(dakota.parameters_text(job, spec), encoding="utf-8")
        for command in self._settings.commands:
            self._execute(
                [*self._inputs.arguments(command, folder, values), *self._dakota_files], folder, watch
            )
        if self._is_dakota:
            return dakota.read_results(folder / self._settings.results_file, required_outputs(spec))
        return read_outputs(folder, self._settings.outputs)

    def _execute(self, arguments: list[str], folder: Path, watch: Watch) -> None:
        program = Path(arguments[0]).name
        variables = dict(zip(("DAKOTA_PARAMETERS_FILE", "DAKOTA_RESULTS_FILE"), self._dakota_files))
        variables["PWD"] = str(folder)
        with (folder / logs.STDOUT).open("ab") as stdout, (folder / logs.STDERR).open("ab") as stderr:
            process = self._processes.start(
                arguments, folder, variables, stdin=subprocess.DEVNULL, stdout=stdout, stderr=stderr
            )
            try:
                while not watch.wait(self._processes.exit_of(process), _LOG_CHECK_SECONDS):
                    printed = sum(os.fstat(log.fileno()).st_size for log in (stdout, stderr))
                    if printed > (limit := self._settings.max_log_mb) * MEGABYTE:
                        raise SimulationError(
                            f"{program} printed more than {limit:g} MB (simulator.max_log_mb)"
                        )
            finally:
                code = self._processes.end(process)
        if code < 0 or code == _DAKOTA_FAILURE_CODE or (code and not self._is_dakota):
            raise exit_error(program, code, watch)


def _usable(result: Result, spec: dict[str, Any]) -> Result:
    """Fail here what the server would fail, while the folder and its logs are still at hand."""
    if "error" in result:
        raise (RetryableError if result.get("retry") else SimulationError)(result["error"])
    if "outputs" not in result:
        return result
    outputs = dict(result["outputs"])
    for name in required_outputs(spec):
        if name not in outputs:
            raise SimulationError(f"expected the output {name!r}, found {json.dumps(outputs):.1000}")
        try:
            outputs[name] = parse_number("NaN" if outputs[name] is None else as_text(outputs[name]))
        except ValueError as found:
            raise SimulationError(f"expected a number for the output {name!r}, found {found}") from None
    return {**result, "outputs": outputs}


def _explain(error: SimulationError, folder: Path, kept: bool) -> str:
    parts = [f"{error!s:.4000}"]
    for title, name in (("standard output", logs.STDOUT), ("standard error", logs.STDERR)):
        if ending := logs.ending(folder / name):
            parts.append(f"--- end of {title}\n{ending}")
    if kept:
        parts.append(f"--- the job's folder is {folder} on {socket.gethostname()}")
    return "\n".join(parts)
