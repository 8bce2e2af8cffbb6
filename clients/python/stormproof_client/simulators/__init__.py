"""The ways to run a job: a command, a Python function in child processes, or one in this process.

The first two are imported on demand, because the readers of a command's outputs are slow to load.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from stormproof_client.errors import InputFileError
from stormproof_client.leases.spool import STATE_FOLDER, user_state_folder
from stormproof_client.simulators.base import Simulator
from stormproof_client.simulators.function import FunctionSimulator

if TYPE_CHECKING:
    from stormproof_client.study_file import StudyFile

__all__ = ["FunctionSimulator", "Simulator", "from_command", "from_study_file"]


def from_study_file(study_file: StudyFile) -> Simulator:
    """The simulator that a study file describes. Missing templates and files are raised here."""
    from stormproof_client.simulators.command import CommandSimulator
    from stormproof_client.simulators.python import PythonSimulator
    from stormproof_client.simulators.settings import CommandSettings, parse_settings

    if study_file.simulator is None:
        message = "has no simulator; add one, such as `simulator: {command: [python, sim.py]}`"
        raise InputFileError(study_file.path, message)
    settings = parse_settings(study_file.document)
    home = study_file.path.absolute().parent
    if isinstance(settings, CommandSettings):
        return CommandSimulator(settings, home, home / STATE_FOLDER)
    return PythonSimulator(settings, home, home / STATE_FOLDER)


def from_command(command: Sequence[str], study_file: StudyFile | None = None) -> Simulator:
    """A command typed at the prompt, so its paths are relative to the current folder."""
    from stormproof_client.simulators.command import CommandSimulator
    from stormproof_client.simulators.settings import CommandSettings

    state = study_file.path.absolute().parent / STATE_FOLDER if study_file else user_state_folder()
    return CommandSimulator(CommandSettings(commands=[list(command)]), Path.cwd(), state)
