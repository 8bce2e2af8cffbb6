"""What a simulation receives."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, fields
from typing import Any


@dataclass(frozen=True)
class Scenario:
    index: int
    name: str
    values: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, key: str) -> Any:
        """A field, as in the job's JSON, or else one of the values."""
        return {**self.values, **vars(self)}[key]


@dataclass(frozen=True)
class Job:
    """One simulation to run. `x` includes any disturbance; `nominal` is the design without it."""

    id: int
    x: dict[str, Any]
    nominal: dict[str, Any] = field(default_factory=dict)
    scenario: Scenario | None = None
    environment: dict[str, Any] = field(default_factory=dict)
    seed: int = 0
    timeout_seconds: float | None = None

    @staticmethod
    def from_json(job: dict[str, Any]) -> Job:
        """Read the object that `ask` returns, or a `job.json`."""
        known = {item.name: job[item.name] for item in fields(Job) if job.get(item.name) is not None}
        if scenario := known.get("scenario"):
            known["scenario"] = Scenario(scenario["index"], scenario["name"], scenario.get("values") or {})
        return Job(**known)

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    def __getitem__(self, key: str) -> Any:
        return self.to_json()[key]
