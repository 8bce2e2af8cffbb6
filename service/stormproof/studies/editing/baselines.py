"""Baselines: designs that the user submits, simulated in full for comparison with the recommendation."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from sqlalchemy import select

from stormproof.optimizers.interface import Outcome, Request
from stormproof.optimizers.risk.goal import Goal
from stormproof.optimizers.sampling import Sampler
from stormproof.optimizers.verifiers.findings import describe
from stormproof.optimizers.verifiers.needs import verification_share
from stormproof.spec import Design, InvalidInputError, Space, StudySpec, limits
from stormproof.spec.base import Count, Json, Label, Model, check_names
from stormproof.storage import queries
from stormproof.storage.tables import Baseline, Job, Result
from stormproof.studies.core import states
from stormproof.studies.core.errors import ConflictError
from stormproof.studies.core.service import Service, StudyTransaction
from stormproof.studies.core.translation import Translator
from stormproof.studies.editing import lifecycle

# Each job is a bound parameter, and SQLite allows 32,766 of those in a statement.
_JOBS_PER_QUERY = 10_000
# The number of the baselines' random stream. Any number that the optimizers do not use would do.
_STREAM = 99


class Submission(Model):
    """A design to simulate as a baseline."""

    x: dict[str, Json]
    label: Label = "baseline"
    samples: Annotated[Count, Field(le=limits.SAMPLES)] = Field(100, description="Where something is random.")
    extend: bool = Field(False, description="Raise the budget by the simulations that this takes.")


def submit(service: Service, name: str, submission: Submission) -> None:
    with service.writing(name) as transaction:
        study, session, spec = transaction.study, transaction.session, transaction.definition
        design = checked_design(spec, submission.x)
        x = Space(spec).named(design)
        others = {baseline.label: baseline for baseline in _all(transaction)}
        earlier = others.pop(submission.label, None)
        if earlier and earlier.x != x:
            raise ConflictError(f"label: {submission.label!r} names another design; choose another label.")
        if len(others) >= limits.BASELINES:
            raise ConflictError(f"A study holds at most {limits.BASELINES} baselines; clone it for more.")

        states.withdraw_unissued(session, study)  # frees their budget, and puts the baseline first in line
        goal, translator = Goal(spec), Translator(spec, study.seed)
        count = max(2, -(-submission.samples // goal.scenario_count))
        # The same cases for every baseline, so that submitting one again adds only what is missing.
        cases = Sampler(goal).cases(count, np.random.default_rng([study.seed, _STREAM]), "monte-carlo")
        same_design = select(Job).where(Job.study_id == study.id, Job.nominal == x, Job.state != "retracted")
        jobs = {translator.request(job).case: job.number for job in session.scalars(same_design)}
        missing = [case for case in dict.fromkeys(cases) if case not in jobs]
        _charge_budget(transaction, len(missing), submission.extend)
        rows = [translator.job_row(Request(design, case)) | {"purpose": "baseline"} for case in missing]
        jobs.update(zip(missing, states.add_jobs(session, study, rows), strict=True))
        numbers = sorted({jobs[case] for case in cases})
        session.merge(Baseline(study_id=study.id, label=submission.label, x=x, jobs=numbers))
        transaction.needs_planning = True


def findings(transaction: StudyTransaction) -> list[dict[str, Any]]:
    """Each baseline's risk measure and evidence so far, in the form of a published recommendation."""
    found = []
    for baseline in _all(transaction):
        spec, study, jobs = transaction.definition, transaction.study, baseline.jobs
        translator = Translator(spec, study.seed)
        outcomes: list[Outcome] = []
        pending = 0
        for start in range(0, len(jobs), _JOBS_PER_QUERY):
            some = jobs[start : start + _JOBS_PER_QUERY]
            outcomes += map(
                translator.outcome,
                queries.outcomes_where(transaction.session, study.id, Result.job.in_(some)),
            )
            pending += len(
                list(queries.undecided_requests(transaction.session, study.id, Job.number.in_(some)))
            )
        evidence = translator.published(describe(Goal(spec), outcomes) if outcomes else None)
        finding = evidence or {
            "failed": len(outcomes),
            "verdict": "fails" if outcomes and not pending else "undecided",
        }
        verified = finding.get("verified", False) and len(outcomes) == len(jobs)
        found.append(
            finding | {"label": baseline.label, "x": baseline.x, "pending": pending, "verified": verified}
        )
    return found


def _all(transaction: StudyTransaction) -> list[Baseline]:
    return list(
        transaction.session.scalars(
            select(Baseline).where(Baseline.study_id == transaction.study.id).order_by(Baseline.label)
        )
    )


def checked_design(spec: StudySpec, x: dict[str, Any]) -> Design:
    check_names("x", x, [parameter.name for parameter in spec.stated_parameters])
    numbers = []
    for parameter in spec.stated_parameters:
        try:
            numbers += [number + 0.0 for number in parameter.numbers_of(x[parameter.name])]
        except ValueError as error:
            raise InvalidInputError.at("x", parameter.name, say=str(error)) from None
    if broken := Space(spec).broken_limit(tuple(numbers)):
        raise InvalidInputError.at("x", say=f"breaks the study's {broken}; give a design within them")
    return tuple(numbers)


def _charge_budget(transaction: StudyTransaction, cost: int, extend: bool) -> None:
    """Takes a baseline's simulations from the budget, and reopens a finished study to run them."""
    study, budget = transaction.study, transaction.budget.simulations
    if budget and extend:
        lifecycle.change_budget(transaction, {"simulations": budget + cost})
    elif budget and cost > (
        spare := max(budget - study.issued - _held_for_verification(transaction, budget), 0)
    ):
        raise ConflictError(
            f"extend: this takes {cost:,} simulations and {spare:,} can be spared; "
            "set extend (--extend) to add them to the budget."
        )
    study.issued += cost
    if study.state == "finished" and cost:  # open for these jobs alone; the search stays over
        reason = study.reason
        lifecycle.resume(transaction)
        study.stopping = reason


def _held_for_verification(transaction: StudyTransaction, budget: int) -> int:
    if transaction.study.state == "finished":
        return 0
    spec = transaction.spec
    share = verification_share(Goal(spec), budget) if spec.is_random else 0
    return max(len(spec.scenario_set), math.ceil(share * budget))
