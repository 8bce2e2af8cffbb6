"""All that the dashboard shows, in replies whose size and cost do not grow with the study."""

from typing import Any

from pydantic import BaseModel, Field
from sqlalchemy import select

from stormproof.spec import Space, StudySpec
from stormproof.storage import queries
from stormproof.storage.tables import PublishedState, Result, StoredHistory
from stormproof.studies.core import verdicts
from stormproof.studies.core.history import SHOWN_PARAMETERS, History
from stormproof.studies.core.replies import RecommendationReply, StudySummary
from stormproof.studies.core.service import Service, StudyTransaction
from stormproof.studies.editing.lifecycle import as_json
from stormproof.studies.reporting import activity, views
from stormproof.studies.reporting.activity import Activity

# These bound the size of a reply. They are guesses at what a page can show legibly.
_SHOWN_SCENARIOS, _SAMPLED_RESULTS, _LISTED_STUDIES = 40, 300, 200
_NAME_LENGTH = 100  # characters of a scenario's name


class Overview(StudySummary):
    """For the dashboard. Unlike the other replies, its shape may change between releases."""

    now: float
    last_result: int = Field(description="The cursor after the latest result.")
    measure: str
    objective: dict[str, Any]
    trade_off: dict[str, Any] | None = Field(description="The second objective, with its measure.")
    parameters: list[dict[str, Any]]
    scenario_count: int
    is_random: bool
    random_inputs: int
    phase: str | None = Field(description="What the algorithm is doing, if it says.")
    warnings: list[str]
    bands: list[str] = Field(description="The names of the history's bands of scenarios.")
    recommendation: RecommendationReply
    history: dict[str, Any]
    activity: Activity
    sample: list[dict[str, Any]] = Field(description="Results spread evenly over the study.")


class ListEntry(StudySummary):
    """One row of the dashboard's list of studies."""

    best: dict[str, Any] | None
    measure: str
    workers: int
    seconds_left: float | None


class Listing(BaseModel):
    """The dashboard's list of studies. `more` says whether older ones were left out."""

    studies: list[ListEntry] = Field(description="The newest first.")
    more: bool


def of_study(service: Service, name: str) -> Overview:
    with service.reading(name) as transaction:
        study, session, spec = transaction.study, transaction.session, transaction.definition
        history = session.get_one(StoredHistory, study.id).data or vars(History())
        scenarios, height = spec.scenario_set, history["band_height"]
        bands = [
            scenarios[start].name[:_NAME_LENGTH]
            if height == 1
            else f"{start} to {min(start + height, len(scenarios)) - 1}"
            for start in range(0, len(scenarios) if history["effort"] else 0, height)
        ]
        best = views.recommendation_of(transaction, _SHOWN_SCENARIOS, all_outputs=False)
        progress = session.scalar(select(PublishedState.progress).where(PublishedState.study_id == study.id))
        phase, second = (progress or {}).get("phase"), spec.counterpart
        return Overview(
            **views.summary(transaction),
            now=transaction.now,
            last_result=study.told,
            measure=spec.measure,
            objective=as_json(spec.objective),
            trade_off=as_json(second.objective) | {"measure": second.measure} if second else None,
            parameters=_parameters(spec),
            scenario_count=len(scenarios),
            is_random=spec.is_random,
            random_inputs=spec.random_inputs,
            phase=phase if isinstance(phase, str) else None,
            warnings=views.warnings(transaction),
            bands=bands,
            recommendation=best,
            history=history | {"moments": _moments(history["moments"], best, spec)},
            activity=activity.of_study(transaction),
            sample=_sample(transaction),
        )


def _parameters(spec: StudySpec) -> list[dict[str, Any]]:
    """An array's elements say where their values are in a design. Ordered numbers get their bounds."""
    return [
        # An empirical tolerance may be long, and the page does not show it.
        as_json(element.model_copy(update={"tolerance": None}))
        | ({"low": element.bounds[0], "high": element.bounds[1]} if element.is_numeric else {})
        | ({} if element is stated else {"array": stated.name, "index": index})
        for stated in spec.stated_parameters
        for index, element in enumerate(stated.elements)
    ]


def _moments(
    stored: list[dict[str, Any]], best: RecommendationReply, spec: StudySpec
) -> list[dict[str, Any]]:
    """Of those that an earlier release stored, only the last still has its findings: the recommendation's."""
    moments = [verdicts.reconciled_moment(moment, spec) for moment in stored]
    if stored and "verdict" not in stored[-1] and stored[-1]["value"] == best.value:
        moments[-1] |= best.model_dump(include=set(verdicts.STANDING))
    return moments


def _brief(transaction: StudyTransaction) -> dict[str, Any] | None:
    brief: dict[str, Any] | None = transaction.session.scalar(
        select(PublishedState.brief).where(PublishedState.study_id == transaction.study.id)
    )
    if brief and "verdict" not in brief and (published := views.published(transaction)):
        return verdicts.brief_of(published)
    return brief


def _sample(transaction: StudyTransaction) -> list[dict[str, Any]]:
    study, spec = transaction.study, transaction.definition
    picks = list(range(study.told, 0, -(study.told // _SAMPLED_RESULTS + 1)))
    space, shown = Space(spec), spec.parameters[:SHOWN_PARAMETERS]
    return [
        {
            "design": [p.number_of(own) for p, own in zip(shown, space.flattened(row.nominal), strict=False)],
            "value": None if row.error is not None else spec.compared_outputs.values(row.outputs)[0],
        }
        for row in queries.outcomes_where(transaction.session, study.id, Result.sequence.in_(picks))
    ]


def listing(service: Service, only: str | None) -> Listing:
    entries = [
        ListEntry(
            **views.summary(transaction),
            best=_brief(transaction),
            measure=transaction.definition.measure,
            workers=queries.busy_workers(transaction.session, transaction.study.id),
            seconds_left=activity.of_study(transaction).seconds_left
            if transaction.study.state == "running"
            else None,
        )
        for transaction in views.each_study(service, only, newest=_LISTED_STUDIES + 1)
    ]
    return Listing(studies=entries[::-1][:_LISTED_STUDIES], more=len(entries) > _LISTED_STUDIES)
