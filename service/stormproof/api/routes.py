"""The routes. Each only passes a request to its use case."""

from typing import Annotated, Any

from fastapi import APIRouter, Body, Request, Response
from pydantic import BaseModel
from sqlalchemy import select

from stormproof.api.routing import TheGrant, TheService, router_for
from stormproof.api.waiting import WaitingRoom
from stormproof.optimizers import catalogue
from stormproof.spec import StudySpec
from stormproof.studies import leasing, lifecycle, telling, views
from stormproof.studies.leasing import Ask, Heartbeat
from stormproof.studies.lifecycle import Change
from stormproof.studies.replies import (
    AskReply,
    HeartbeatReply,
    RecommendationReply,
    StudyDetail,
    StudyList,
    TellReply,
)
from stormproof.studies.reports import Tell

public, viewer, worker, admin = APIRouter(), router_for("viewer"), router_for("worker"), router_for("admin")
routers = public, viewer, worker, admin


class AlgorithmEntry(BaseModel):
    name: str
    summary: str
    supports: str
    options: dict[str, Any]


class AlgorithmList(BaseModel):
    algorithms: list[AlgorithmEntry]


@public.get("/healthz")
async def health() -> dict[str, str]:
    """The process is up."""
    return {"status": "ok"}


@public.get("/readyz")
def readiness(service: TheService) -> dict[str, str]:
    """The database answers."""
    with service.database.read() as session:
        session.execute(select(service.database.now))
    return {"status": "ok"}


@viewer.get("/v1/algorithms")
def list_algorithms() -> AlgorithmList:
    """Each algorithm, what it supports, and its options as JSON Schema."""
    auto = AlgorithmEntry(name="auto", summary=catalogue.AUTO_SUMMARY, supports="Every study.", options={})
    entries = [
        AlgorithmEntry(
            name=name,
            summary=algorithm.summary,
            supports=algorithm.supports,
            options=algorithm.options.model_json_schema()["properties"],
        )
        for name, algorithm in catalogue.ALGORITHMS.items()
    ]
    return AlgorithmList(algorithms=[auto, *entries])


@admin.post("/v1/studies", status_code=201, responses={200: {"model": StudyDetail}})
def create_study(spec: StudySpec, service: TheService, response: Response) -> StudyDetail:
    """201 if it is new, 200 if the same study exists, 409 if the name has another definition."""
    response.status_code = 201 if lifecycle.create(service, spec) else 200
    return views.describe(service, spec.name)


@viewer.get("/v1/studies")
def list_studies(service: TheService, grant: TheGrant) -> StudyList:
    return views.list_studies(service, grant.study)


@viewer.get("/v1/studies/{name}")
def get_study(name: str, service: TheService) -> StudyDetail:
    return views.describe(service, name)


@admin.patch("/v1/studies/{name}")
def change_study(name: str, change: Change, service: TheService) -> StudyDetail:
    """Pause, resume, finish or extend. More budget reopens a finished study."""
    lifecycle.change(service, name, change)
    return views.describe(service, name)


@admin.delete("/v1/studies/{name}", status_code=204, response_class=Response)
def delete_study(name: str, service: TheService) -> None:
    lifecycle.delete(service, name)


@worker.post("/v1/studies/{name}/ask")
async def ask(name: str, request: Request, body: Annotated[Ask | None, Body()] = None) -> AskReply:
    """Lease up to `count` jobs, waiting up to `wait` seconds for the first."""
    room: WaitingRoom = request.app.state.waiting_room
    return await room.ask(name, body or Ask(), request.is_disconnected)


@worker.post("/v1/studies/{name}/tell")
def tell(name: str, body: Tell, service: TheService) -> TellReply:
    """Report results. They are on disk before the reply is sent, and sending them again is safe."""
    return telling.tell(service, name, body)


@worker.post("/v1/studies/{name}/heartbeat")
def heartbeat(name: str, body: Heartbeat, service: TheService) -> HeartbeatReply:
    """Renew leases. The reply lists those whose simulations should stop."""
    return leasing.renew(service, name, body)


@viewer.get("/v1/studies/{name}/recommendation")
def get_recommendation(name: str, service: TheService) -> RecommendationReply:
    return views.recommendation(service, name)
