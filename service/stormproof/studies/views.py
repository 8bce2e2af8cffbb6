"""Reading studies: their state, their results and their recommendation."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import select

from stormproof.spec import limits
from stormproof.storage import queries
from stormproof.storage.tables import Result, Standing, Study, Watch
from stormproof.studies import baselines
from stormproof.studies.lifecycle import as_json
from stormproof.studies.replies import (
    BaselineReply,
    Counts,
    RecommendationReply,
    ResultRow,
    ResultsPage,
    StudyDetail,
    StudyList,
    StudySummary,
    Usage,
    job_inputs,
)
from stormproof.studies.service import Service, Visit


def _summary(study: Study, seconds: float) -> dict[str, Any]:
    copied = "name", "state", "reason", "algorithm", "algorithm_reason", "seed", "created_at"
    return {key: getattr(study, key) for key in copied} | {
        "counts": Counts.model_validate(study, from_attributes=True),
        "used": Usage(
            simulations=study.issued,
            retries=study.retries,
            imported=study.imported,
            retracted=study.retracted,
            seconds=round(seconds, 3),
        ),
        "budget": study.settings["budget"],
    }


def list_studies(service: Service) -> StudyList:
    with service.database.read() as session:
        rows = session.execute(select(Study, Watch.seconds).join(Watch).order_by(Study.id))
        return StudyList(studies=[StudySummary(**_summary(study, seconds)) for study, seconds in rows])


def describe(service: Service, name: str) -> StudyDetail:
    with service.reading(name) as visit:
        study, session = visit.study, visit.session
        return StudyDetail(
            **_summary(study, session.get_one(Watch, study.id).seconds),
            spec=as_json(visit.spec),
            measure=visit.definition.measure,
            progress=session.scalar(select(Standing.progress).where(Standing.study_id == study.id)) or {},
        )


def results(service: Service, name: str, counted: bool, after: int, limit: int) -> ResultsPage:
    copied = "job", "status", "outputs", "error", "std_error", "seconds", "worker", "told_at", "note"
    with service.reading(name) as visit:
        rows = queries.results_page(visit.session, visit.study.id, counted, after, limit + 1)
        return ResultsPage(
            results=[
                ResultRow(
                    **job_inputs(job, visit.definition),
                    **{key: getattr(result, key) for key in copied},
                    purpose=job.purpose,
                )
                for _, result, job in rows[:limit]
            ],
            next=rows[limit - 1][0] if len(rows) > limit else None,
        )


def recommendation(service: Service, name: str) -> RecommendationReply:
    with service.reading(name) as visit:
        standing = select(Standing.recommendation).where(Standing.study_id == visit.study.id)
        compared = [BaselineReply(**_in_full(visit, findings)) for findings in baselines.findings(visit)]
        return RecommendationReply(
            **_in_full(visit, visit.session.scalar(standing) or {}), baselines=compared
        )


def _in_full(visit: Visit, findings: dict[str, Any]) -> dict[str, Any]:
    """Adds what an optimizer does not know: the scenarios' names, and the outputs that it has no use for."""
    scenarios = findings.get("scenarios", [])
    jobs = [finding["job"] for finding in scenarios if finding["job"]]
    told = {
        result.job: result.outputs for result in queries.counted_results(visit.session, visit.study.id, jobs)
    }
    for finding in scenarios:
        scenario = visit.definition.scenario_set[finding["index"]]
        finding.update(
            name=scenario.name, values=scenario.values, outputs=told.get(finding["job"]) or finding["outputs"]
        )
    return findings


def all_results(service: Service, name: str) -> Iterator[dict[str, Any]]:
    """Each page is a transaction of its own, so a slow reader holds no connection."""
    after: int | None = 0
    while after is not None:
        page = results(service, name, counted=True, after=after, limit=limits.BATCH)
        yield from page.model_dump()["results"]
        after = page.next


def output_names(service: Service, name: str) -> list[str]:
    """Those that the study needs, then the others that were told."""
    with service.reading(name) as visit:
        names = dict.fromkeys(visit.definition.outputs)
        told = select(Result.outputs).where(Result.study_id == visit.study.id, Result.sequence > 0)
        for outputs in visit.session.scalars(
            told.order_by(Result.sequence).execution_options(yield_per=1_000)
        ):
            if outputs and len(names) < limits.OUTPUTS:
                names.update(dict.fromkeys(outputs))
        return list(names)
