"""The client of stormproof, an ask/tell service for robust optimization."""

from stormproof_client.client import Client
from stormproof_client.errors import (
    InputFileError,
    InvalidResultError,
    NotFoundError,
    RefusedError,
    RetryableError,
    ServerUnavailableError,
    SetupError,
    SimulationError,
    StormproofError,
    StudyFailedError,
)
from stormproof_client.job import Job, Scenario
from stormproof_client.open_job import OpenJob
from stormproof_client.study import Recommendation, Study

__all__ = [
    "Client",
    "InputFileError",
    "InvalidResultError",
    "Job",
    "NotFoundError",
    "OpenJob",
    "Recommendation",
    "RefusedError",
    "RetryableError",
    "Scenario",
    "ServerUnavailableError",
    "SetupError",
    "SimulationError",
    "StormproofError",
    "Study",
    "StudyFailedError",
]
