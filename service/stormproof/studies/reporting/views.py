"""Reading studies: their state, their results and their recommendation."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from sqlalchemy import select, true

from stormproof.spec import limits
from stormproof.storage import queries
from stormproof.storage.tables import PublishedState, Result, Study
from stormproof.studies.core import proof_budget, verdicts
from stormproof.studies.core.errors import StudyNotFoundError
from stormproof.studies.core.replies import (
    BaselineReply,
    Counts,
    RecommendationReply,
    ResultRow,
    ResultsPage,
    StudyDetail,
    StudyEntry,
    StudyList,
    Usage,
    job_inputs,
)
from stormproof.studies.core.retries import Retries
from stormproof.studies.core.service import Service, StudyTransaction
from stormproof.studies.editing import baselines
from stormproof.studies.editing.lifecycle import as_stated
from stormproof.studies.reporting.failures import failures_of


def summary(transaction: StudyTransaction) -> dict[str, Any]:
    study, seconds = transaction.study, transaction.seconds
    failures = failures_of(study)
    copied = "name", "state", "reason", "algorithm", "algorithm_reason", "seed", "created_at"
    return {key: getattr(study, key) for key in copied} | {
        "counts": Counts.model_validate(study, from_attributes=True),
        "used": Usage(
            simulations=study.issued,
            retries=max(study.retries - failures.retries, 0),
            imported=study.imported,
            retracted=study.retracted,
            seconds=round(seconds, 3),
        ),
        "failures": failures,
        "budget": study.settings["budget"],
    }


def each_study(service: Service, only: str | None, newest: int | None = None) -> Iterator[StudyTransaction]:
    with service.database.read() as session:
        names = select(Study.name).where(true() if only is None else Study.name == only).order_by(Study.id)
        listed = session.scalars(names).all()
    for name in listed[-newest:] if newest else listed:
        with suppress(StudyNotFoundError), service.reading(name) as transaction:
            yield transaction


def list_studies(service: Service, only: str | None) -> StudyList:
    entries = (
        StudyEntry(**summary(transaction), spec=as_stated(transaction.spec))
        for transaction in each_study(service, only)
    )
    return StudyList(studies=list(entries))


def describe(service: Service, name: str) -> StudyDetail:
    with service.reading(name) as transaction:
        study, session = transaction.study, transaction.session
        return StudyDetail(
            **summary(transaction),
            spec=as_stated(transaction.spec),
            measure=transaction.definition.measure,
            trade_off_measure=second.measure if (second := transaction.definition.counterpart) else None,
            progress=session.scalar(
                select(PublishedState.progress).where(PublishedState.study_id == study.id)
            )
            or {},
            warnings=warnings(transaction),
        )


def warnings(transaction: StudyTransaction) -> list[str]:
    """Once a study has ended, its answer says what it needs, and an extension may go wholly to verifying."""
    study = transaction.study
    return proof_budget.warnings(
        transaction.spec, about_size=study.state != "finished" and not study.resumed_at
    )


def results(service: Service, name: str, counted: bool, after: int, limit: int) -> ResultsPage:
    copied = "job", "status", "outputs", "error", "std_error", "seconds", "worker", "told_at", "note"
    with service.reading(name) as transaction:
        rows = queries.results_page(transaction.session, transaction.study.id, counted, after, limit + 1)
        return ResultsPage(
            results=[
                ResultRow(
                    **job_inputs(job, transaction.definition),
                    **{key: getattr(result, key) for key in copied},
                    purpose=job.purpose,
                )
                for _, result, job in rows[:limit]
            ],
            next=rows[limit - 1][0] if len(rows) > limit else None,
        )


def recommendation(service: Service, name: str) -> RecommendationReply:
    with service.reading(name) as transaction:
        return recommendation_of(transaction, limits.LISTED_SCENARIOS, all_outputs=True)


def recommendation_of(
    transaction: StudyTransaction, most_scenarios: int, all_outputs: bool
) -> RecommendationReply:
    def in_full(findings: dict[str, Any]) -> dict[str, Any]:
        """Adds what an optimizer does not know: the scenarios' names, and the outputs it has no use for."""
        scenarios = findings.get("scenarios", [])[:most_scenarios]
        jobs = [finding["job"] for finding in scenarios if finding["job"] and all_outputs]
        rows = queries.counted_results(transaction.session, transaction.study.id, jobs) if jobs else []
        told = {row.job: row.outputs for row in rows}
        for finding in scenarios:
            scenario = transaction.definition.scenario_set[finding["index"]]
            outputs = told.get(finding["job"]) or finding["outputs"]
            finding.update(name=scenario.name, values=scenario.values, outputs=outputs)
        for judged in *findings.get("constraints", []), findings.get("joint"):
            if point := judged and judged["failure_point"]:
                known = point["scenario"] in range(len(spec.scenario_set))
                point["scenario_name"] = spec.scenario_set[point["scenario"]].name if known else None
        return findings | {"scenarios": scenarios}

    study, spec = transaction.study, transaction.definition
    best = in_full(published(transaction) or {})
    best["alternatives"] = [in_full(findings) for findings in best.get("alternatives", [])]
    answer = [best, *best["alternatives"]] if spec.second_output else [best]
    if study.state == "finished" and (needed := sum(own.get("simulations_needed") or 0 for own in answer)):
        needed += Retries.of(study).forecast(study, 2 * needed)  # generous, as retries fail too
        best["extension"] = proof_budget.extension(
            transaction.spec, needed, study.issued, transaction.seconds
        )
    compared = [BaselineReply(**in_full(findings)) for findings in baselines.findings(transaction)]
    return RecommendationReply(**best, baselines=compared)


def published(transaction: StudyTransaction) -> dict[str, Any] | None:
    """The stored recommendation, with verdicts even if an earlier release stored it."""
    stored = transaction.session.scalar(
        select(PublishedState.recommendation).where(PublishedState.study_id == transaction.study.id)
    )
    return verdicts.reconciled(stored, transaction.definition) if stored else None


def all_results(service: Service, name: str) -> Iterator[dict[str, Any]]:
    """Each page is a transaction of its own, so a slow reader holds no connection."""
    after: int | None = 0
    while after is not None:
        page = results(service, name, counted=True, after=after, limit=limits.BATCH)
        yield from page.model_dump()["results"]
        after = page.next


def output_names(service: Service, name: str) -> list[str]:
    """The outputs that the study uses, followed by the others that workers reported."""
    with service.reading(name) as transaction:
        names = dict.fromkeys(transaction.definition.outputs)
        told = select(Result.outputs).where(Result.study_id == transaction.study.id, Result.sequence > 0)
        for outputs in transaction.session.scalars(
            told.order_by(Result.sequence).execution_options(yield_per=1_000)
        ):
            if outputs and len(names) < limits.OUTPUTS:
                names.update(dict.fromkeys(outputs))
        return list(names)
