"""One attempt at a job."""

from __future__ import annotations

from dataclasses import dataclass, field

from stormproof_client.job import Job
from stormproof_client.threads import Cancellation


@dataclass(frozen=True)
class Lease:
    token: str
    seconds: float
    job: Job
    cancellation: Cancellation = field(default_factory=Cancellation)
