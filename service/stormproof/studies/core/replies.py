"""What the service answers. A number that is not finite becomes null, so every reply is strict JSON."""

from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import BaseModel, Field

from stormproof.optimizers.interface import (
    ConstraintFinding,
    FailurePoint,
    JointFinding,
    Slice,
    TradeOffFinding,
    Verdict,
)
from stormproof.spec import StudySpec
from stormproof.spec.scenarios import Scenario
from stormproof.storage.tables import Job, ResultStatus, StudyState

Idle = Literal["planning", "awaiting_results", "paused", "finished"]
TellStatus = Literal["accepted", "duplicate", "conflict", "unknown", "invalid"]


class Counts(BaseModel):
    """A study's jobs by state."""

    completed: int
    failed: int
    running: int
    queued: int


class Usage(BaseModel):
    """The simulations and the time that a study has used."""

    simulations: int = Field(description="The budget used: jobs issued, and `failures.retries`.")
    retries: int = Field(description="Further attempts at those jobs, which take no budget.")
    imported: int = Field(description="Results from elsewhere, which take no budget.")
    retracted: int
    seconds: float = Field(description="Time in the running state while a server was up.")


class Failures(BaseModel):
    """What running failed jobs again, with the same inputs and seed, has shown."""

    seen: Literal["none", "random", "repeatable", "both", "untested"]
    recovered: int = Field(description="Jobs that failed and then succeeded.")
    repeated: int = Field(description="Failed jobs that were tried again, and failed each time.")
    untested: int = Field(description="The other failed jobs.")
    retries: int = Field(description="The retries that took budget.")
    summary: str | None = Field(description="The same in words, if anything failed.")


class StudySummary(BaseModel):
    """A study's state, algorithm, job counts and budget."""

    name: str
    state: StudyState
    reason: str | None
    algorithm: str
    algorithm_reason: str
    counts: Counts
    used: Usage
    failures: Failures
    budget: dict[str, Any]
    seed: int
    created_at: float


class StudyEntry(StudySummary):
    """A study's summary with its definition."""

    spec: dict[str, Any]


class StudyDetail(StudyEntry):
    """A study's summary with its definition and its algorithm's progress."""

    measure: str = Field(description="The objective's measure, be it stated or the default.")
    trade_off_measure: str | None = Field(None, description="Likewise that of a `trade_off`.")
    progress: dict[str, Any] = Field(description="The algorithm's own figures.")
    warnings: list[str] = Field(description="Why the budget cannot prove what is asked, and what would.")


class StudyList(BaseModel):
    """The studies that the caller may see, oldest first."""

    studies: list[StudyEntry]


class JobInputs(BaseModel):
    """The inputs of one simulation."""

    x: dict[str, Any] = Field(description="What to simulate, disturbance included.")
    nominal: dict[str, Any]
    scenario: Scenario | None
    environment: dict[str, float]
    seed: int


def job_inputs(job: Job, spec: StudySpec) -> dict[str, Any]:
    return {
        "x": job.disturbed or job.nominal,
        "nominal": job.nominal,
        "scenario": spec.scenario_set[job.scenario] if spec.scenarios else None,
        "environment": job.environment or {},
        "seed": job.seed,
    }


class LeasedJob(JobInputs):
    """A job with the lease under which a worker runs it."""

    id: int
    lease: str
    lease_seconds: float
    timeout_seconds: float | None


class AskReply(BaseModel):
    """The jobs leased by an ask. If there are none, `idle` says why."""

    state: StudyState
    reason: str | None
    idle: Idle | None
    retry_after: float
    jobs: list[LeasedJob]


class Receipt(BaseModel):
    """What the server did with one reported result."""

    lease: str | None
    status: TellStatus
    detail: str | None = Field(None, exclude_if=lambda detail: detail is None)


class TellReply(BaseModel):
    """One receipt for each reported result, in the same order."""

    results: list[Receipt]


class HeartbeatReply(BaseModel):
    """The leases whose simulations should stop."""

    cancel: list[str]


class ResultRow(JobInputs):
    """A stored result with the inputs of its job."""

    job: int
    purpose: str
    status: ResultStatus
    outputs: dict[str, Any] | None
    error: str | None
    std_error: float | None
    seconds: float | None
    worker: str | None
    told_at: float
    note: str | None


class ResultsPage(BaseModel):
    """A page of results. `next` is the cursor of the following page, if there is one."""

    results: list[ResultRow]
    next: int | None


class ScenarioOutcome(BaseModel):
    """A design's outputs in one scenario."""

    index: int
    name: str
    values: dict[str, Any]
    outputs: dict[str, Any] = Field(description="Means, where something is random.")
    decides: list[str] = Field(description="The outputs that this scenario decides.")
    simulations: int
    failed: int


@dataclass(frozen=True)
class NamedFailurePoint(FailurePoint):
    """The inputs of the most probable failure, in the user's units. `scenario` is an index."""

    scenario_name: str | None


@dataclass(frozen=True)
class ConstraintReply(ConstraintFinding):
    """A constraint with its verdict at 95% confidence. It is `satisfied` only if that is `holds`."""

    failure_point: NamedFailurePoint | None = field(default=None, kw_only=True)
    entry: int | None = None
    """If the output is a series, the index of the entry that `value` is of, counted from 0."""
    tolerance: float | None = None
    """The one that the constraint states. The `margin` is 0 for a miss within it."""


@dataclass(frozen=True)
class JointReply(JointFinding):
    """The probability that all constraints hold at once, and its verdict at 95% confidence."""

    failure_point: NamedFailurePoint | None = field(default=None, kw_only=True)


class DesignReply(BaseModel):
    """A design with its risk measure and the evidence for it."""

    x: dict[str, Any] | None = None
    value: float | None = None
    basis: Literal["exact", "estimate", "bound"] | None = None
    interval: tuple[float, float] | None = None
    verified: bool = False
    feasible: bool = Field(False, description="Whether the verdict is `holds`.")
    verdict: Verdict | None = Field(None, description="Of all its constraints together, and of its crashes.")
    promising: bool = Field(False, description="Undecided, but feasible by the best estimate.")
    simulations_needed: int | None = Field(None, description="About how many more would settle `undecided`.")
    simulations: int = Field(0, description="The successful simulations that the figures rest on.")
    failed: int = 0
    scenarios: list[ScenarioOutcome] = []
    constraints: list[ConstraintReply] = []
    joint: JointReply | None = None
    percentiles: list[float] = Field([], description="Of the objective's output, from 0 to 100.")
    trade_off: TradeOffFinding | None = None


class BaselineReply(DesignReply):
    """A design that the user submitted for comparison, with its results so far."""

    label: str
    pending: int = Field(description="Its simulations that have no result yet.")


class RecommendationReply(DesignReply):
    """The best design so far, with baselines and alternatives."""

    baselines: list[BaselineReply] = Field([], description="The designs submitted for comparison.")
    alternatives: list[DesignReply] = Field(
        [], description="Further designs worth a look: other optima, or the rest of a front."
    )
    slices: list[Slice] = Field([], description="The algorithm's model around the design, if it has one.")
    extension: dict[str, int] | None = Field(
        None, description="The `budget` to PATCH, to give a finished study its `simulations_needed`."
    )


class ImportReply(BaseModel):
    """How many results were imported, and how many were skipped."""

    imported: int
    skipped: dict[str, int] = Field(description="How many results do not apply, by reason.")


class CloneReply(ImportReply):
    """The new study's name, and how many results it took over."""

    name: str
    warnings: list[str] = Field(description="Why its budget cannot prove what is asked, and what would.")


class RetractReply(BaseModel):
    """How many results were retracted."""

    retracted: int
