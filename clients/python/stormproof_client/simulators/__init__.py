"""The ways to run a job: a command, an FMU, a Python function in child processes, or one in this process.

All but the last are imported on demand, because the readers of a command's outputs are slow to load.
"""

from __future__ import annotations

import os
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


def from_study_file(study_file: StudyFile | str | os.PathLike[str]) -> Simulator:
    """The simulator that a study file describes, given its path or as read. Missing files are raised here."""
    from stormproof_client.simulators.command import CommandSimulator
    from stormproof_client.simulators.python import PythonSimulator
    from stormproof_client.simulators.settings import (
        CommandSettings,
        FmuSettings,
        PythonSettings,
        parse_settings,
    )
    from stormproof_client.study_file import StudyFile, read_study_file

    if not isinstance(study_file, StudyFile):
        study_file = read_study_file(study_file)
    if study_file.simulator is None:
        message = "has no simulator; add one, such as `simulator: {command: [python, sim.py]}`"
        raise InputFileError(study_file.path, message)
    settings = parse_settings(study_file.document)
    home = study_file.path.absolute().parent
    if isinstance(settings, CommandSettings):
        return CommandSimulator(settings, home, home / STATE_FOLDER)
    if isinstance(settings, FmuSettings):
        if not (home / settings.fmu).is_file():
            raise study_file.document.error(("simulator", "fmu"), f"there is no file {home / settings.fmu}")
        settings = PythonSettings(f"{__name__}.fmu", "Fmu", vars(settings))
    return PythonSimulator(settings, home, home / STATE_FOLDER)


def from_command(command: Sequence[str], study_file: StudyFile | None = None) -> Simulator:
    """A command typed at the prompt, so its paths are relative to the current folder."""
    from stormproof_client.simulators.command import CommandSimulator
    from stormproof_client.simulators.settings import CommandSettings

    state = study_file.path.absolute().parent / STATE_FOLDER if study_file else user_state_folder()
    return CommandSimulator(CommandSettings(commands=[list(command)]), Path.cwd(), state)
