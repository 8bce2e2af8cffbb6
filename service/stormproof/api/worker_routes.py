"""The routes of workers. They await the group commit without a thread each, and skip reply validation."""

from typing import Annotated, Any

from fastapi import Body, Request, Response
from pydantic import BaseModel

from stormproof.api.bodies import without_blocking
from stormproof.api.routing import router_for
from stormproof.api.waiting import WaitingRoom
from stormproof.studies.core.group_commit import Operation
from stormproof.studies.core.replies import AskReply, HeartbeatReply, TellReply
from stormproof.studies.core.reports import Tell
from stormproof.studies.jobs import leasing, telling
from stormproof.studies.jobs.leasing import Ask, Heartbeat

(worker,) = routers = (router_for("worker"),)
BODIES: dict[str, type[BaseModel]] = {"ask": Ask, "tell": Tell, "heartbeat": Heartbeat}
"""By route, for `shortcut.py`, which calls each with the study's name, the request and the body."""


@worker.post("/v1/studies/{name}/ask", response_model=AskReply)
async def ask(name: str, request: Request, body: Annotated[Ask | None, Body()] = None) -> Response:
    """Lease up to `count` jobs, waiting up to `wait` seconds for the first."""
    room: WaitingRoom = request.app.state.waiting_room
    return _as_json(await room.ask(name, body or Ask(), request.is_disconnected))


@worker.post("/v1/studies/{name}/tell", response_model=TellReply)
async def tell(name: str, request: Request, body: Tell) -> Response:
    """Report results. They are on disk before the reply is sent, and sending them again is safe."""
    operation = await without_blocking(len(await request.body()), telling.prepare, body)
    return await _submit(request, name, operation)


@worker.post("/v1/studies/{name}/heartbeat", response_model=HeartbeatReply)
async def heartbeat(name: str, request: Request, body: Heartbeat) -> Response:
    """Renew leases. The reply lists those whose simulations should stop."""
    return await _submit(request, name, leasing.heartbeat_operation(body))


async def _submit(request: Request, name: str, operation: Operation[Any]) -> Response:
    state = request.app.state
    return _as_json(await state.handover.result(state.service.committer.submit(name, operation)))


def _as_json(reply: BaseModel) -> Response:
    return Response(reply.model_dump_json(), media_type="application/json")
