"""What all routes share."""

from typing import Annotated

from fastapi import APIRouter, Depends, Request

from stormproof.api.bodies import JsonRoute
from stormproof.api.errors import ErrorReply
from stormproof.studies.service import Service


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


TheService = Annotated[Service, Depends(_service)]


def new_router() -> APIRouter:
    return APIRouter(route_class=JsonRoute, responses={"4XX": {"model": ErrorReply}})
