"""Reading studies: their state, their results and their recommendation."""

from typing import Any

from sqlalchemy import select

from stormproof.storage import queries
from stormproof.storage.tables import Standing, Study, Watch
from stormproof.studies.lifecycle import as_json
from stormproof.studies.replies import (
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
from stormproof.studies.service import Service


def _summary(study: Study, seconds: float) -> dict[str, Any]:
    copied = "name", "state", "reason", "algorithm", "algorithm_reason", "seed", "created_at"
    return {key: getattr(study, key) for key in copied} | {
        "counts": Counts.model_validate(study, from_attributes=True),
        "used": Usage(simulations=study.issued, retries=study.retries, seconds=round(seconds, 3)),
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
    copied = "job", "status", "outputs", "error", "std_error", "seconds", "worker", "told_at"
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
        study, session = visit.study, visit.session
        published = session.scalar(select(Standing.recommendation).where(Standing.study_id == study.id))
        if published is None:
            return RecommendationReply()
        # The optimizer knows only the outputs that it needs; the results hold all that were told.
        jobs = [finding["job"] for finding in published["scenarios"] if finding["job"]]
        told = {result.job: result.outputs for result in queries.counted_results(session, study.id, jobs)}
        for finding in published["scenarios"]:
            scenario = visit.definition.scenario_set[finding["index"]]
            finding.update(name=scenario.name, values=scenario.values)
            finding["outputs"] = told.get(finding["job"]) or finding["outputs"]
        return RecommendationReply(**published)
