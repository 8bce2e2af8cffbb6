"""Designs of the user's own, evaluated in full so that the recommendation can be held against them."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field
from sqlalchemy import select

from stormproof.optimizers.findings import describe
from stormproof.optimizers.goal import Goal
from stormproof.optimizers.interface import Outcome, Request
from stormproof.optimizers.sampling import Sampler
from stormproof.spec import Design, InvalidInputError, Space, StudySpec, limits
from stormproof.spec.base import Count, Json, Label, Model, check_names
from stormproof.storage import queries
from stormproof.storage.tables import Baseline, Job
from stormproof.studies import lifecycle, states
from stormproof.studies.errors import ConflictError
from stormproof.studies.service import Service, Visit
from stormproof.studies.translation import Translator

_JOBS_A_QUERY = 10_000


class Submission(Model):
    x: dict[str, Json]
    label: Label = "baseline"
    samples: Annotated[Count, Field(le=limits.SAMPLES)] = Field(100, description="Where something is random.")
    extend: bool = Field(False, description="Raise the budget by the simulations that this takes.")


def submit(service: Service, name: str, submission: Submission) -> None:
    with service.writing(name) as visit:
        study, session, spec = visit.study, visit.session, visit.definition
        design = _design(spec, submission.x)
        x = Space(spec).named(design)
        others = {baseline.label: baseline.x for baseline in _all(visit)}
        if others.get(submission.label) == x:
            return
        if submission.label in others:
            raise ConflictError(f"label: {submission.label!r} names another design; choose another label.")
        if len(others) >= limits.BASELINES:
            raise ConflictError(
                f"A study holds at most {limits.BASELINES} baselines; clone it to compare more."
            )

        states.withdraw_unissued(session, study)  # frees their budget, and puts the baseline first in line
        existing: dict[int, int] = {}
        if not spec.is_random:
            same = Job.study_id == study.id, Job.nominal == x, Job.state != "retracted"
            existing = dict(session.execute(select(Job.scenario, Job.number).where(*same)).all())
        goal, translator = Goal(spec), Translator(spec, study.seed)
        count = max(2, -(-submission.samples // goal.scenario_count))
        cases = Sampler(goal).cases(count, np.random.default_rng([study.seed, study.last_job]), "monte-carlo")
        requests = [Request(design, case) for case in dict.fromkeys(cases) if case.scenario not in existing]
        _pay(visit, len(requests), submission.extend)
        rows = [translator.job_row(request) | {"purpose": "baseline"} for request in requests]
        jobs = [*existing.values(), *states.add_jobs(session, study, rows)]
        session.add(Baseline(study_id=study.id, label=submission.label, x=x, jobs=jobs))
        visit.needs_planning = True


def findings(visit: Visit) -> list[dict[str, Any]]:
    found = []
    for baseline in _all(visit):
        spec, study, jobs = visit.definition, visit.study, baseline.jobs
        translator = Translator(spec, study.seed)
        outcomes: list[Outcome] = []
        for start in range(0, len(jobs), _JOBS_A_QUERY):
            among = Job.number.in_(jobs[start : start + _JOBS_A_QUERY])
            outcomes += map(translator.outcome, queries.outcomes_after(visit.session, study.id, 0, among))
        evidence = translator.published(describe(Goal(spec), outcomes) if outcomes else None)
        finding = {"failed": len(outcomes)} | (evidence or {})
        pending = len(jobs) - len(outcomes)
        verified = finding.get("verified", False) and not pending
        found.append(
            finding | {"label": baseline.label, "x": baseline.x, "pending": pending, "verified": verified}
        )
    return found


def _all(visit: Visit) -> list[Baseline]:
    return list(
        visit.session.scalars(
            select(Baseline).where(Baseline.study_id == visit.study.id).order_by(Baseline.label)
        )
    )


def _design(spec: StudySpec, x: dict[str, Any]) -> Design:
    check_names("x", x, [parameter.name for parameter in spec.parameters])
    numbers = []
    for parameter in spec.parameters:
        try:
            numbers.append(parameter.number_of(x[parameter.name]) + 0.0)
        except ValueError as error:
            raise InvalidInputError.at("x", parameter.name, say=str(error)) from None
    if Space(spec).invalidity(tuple(numbers)):
        raise InvalidInputError.at(
            "x", say="breaks the study's parameter_constraints; give a design within them"
        )
    return tuple(numbers)


def _pay(visit: Visit, cost: int, extend: bool) -> None:
    study, budget = visit.study, visit.budget.simulations
    if budget and extend:
        lifecycle.change_budget(visit, {"simulations": budget + cost})
    elif budget and study.issued + cost > budget:
        raise ConflictError(
            f"extend: this takes {cost:,} simulations and {budget - study.issued:,} are left; "
            "set extend (--extend) to add them to the budget."
        )
    study.issued += cost
    if study.state == "finished" and cost:  # open for these jobs alone; the search stays over
        reason = study.reason
        lifecycle.resume(visit)
        study.stopping = reason
