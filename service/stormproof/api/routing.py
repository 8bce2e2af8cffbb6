"""What all routes share: a role that they need, JSON bodies, and the service."""

from collections.abc import Awaitable, Callable, Coroutine
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response
from fastapi.routing import APIRoute

from stormproof.api import access
from stormproof.api.bodies import JsonRequest
from stormproof.api.errors import ErrorReply
from stormproof.studies.core.service import Service
from stormproof.studies.tokens import Grant, Role


async def _service(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


async def _grant(request: Request) -> Grant:
    grant: Grant = request.state.grant
    return grant


TheService = Annotated[Service, Depends(_service)]
TheGrant = Annotated[Grant, Depends(_grant)]


def router_for(
    least: Role, other_body: Callable[[JsonRequest], Awaitable[Response | None]] | None = None
) -> APIRouter:
    """A router whose routes need at least this role. `other_body` may answer a request that is no JSON."""

    class GuardedRoute(APIRoute):
        def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
            handle = super().get_route_handler()

            async def admit_and_handle(request: Request) -> Response:
                await access.admit(request, least)
                async with JsonRequest(request) as as_json:
                    reply = await other_body(as_json) if other_body else None
                    reply = reply or await handle(as_json)
                if access.TOKEN_HEADER in request.headers:  # a shared cache knows only of `Authorization`
                    reply.headers.setdefault("Cache-Control", "private")
                return reply

            return admit_and_handle

    return APIRouter(route_class=GuardedRoute, responses={"4XX": {"model": ErrorReply}}, tags=[least])
