"""Takes the requests of workers straight to their routes.

FastAPI's routing and its solving of dependencies cost more than all the rest of a heartbeat. A body that is
not valid still goes through FastAPI, so there is one source of refusals.
"""

import re
from typing import Any, cast

from fastapi import Request, Response
from fastapi.routing import APIRoute
from pydantic import ValidationError
from starlette.middleware.exceptions import ExceptionMiddleware
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from stormproof.api import access, worker_routes
from stormproof.api.bodies import JsonRequest

_PATH = re.compile(r"/v1/studies/(?P<name>[^/]+)/(?P<route>\w+)")
_ROUTES = {route.name: route for route in cast(list[APIRoute], worker_routes.worker.routes)}


class WorkerShortcut:
    """An ASGI middleware. `handlers` are the application's, by exception."""

    def __init__(self, app: ASGIApp, handlers: dict[Any, Any]) -> None:
        self._app = app
        self._answer_or_refuse = ExceptionMiddleware(self._answer, handlers)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_post = scope.get("method") == "POST"
        found = _PATH.fullmatch(scope["path"].removeprefix(scope["root_path"])) if is_post else None
        if not found or found["route"] not in _ROUTES:
            await self._app(scope, receive, send)
            return
        scope.update(route=_ROUTES[found["route"]], path_params={"name": found["name"]})
        await self._answer_or_refuse(scope, receive, send)

    async def _answer(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        await access.admit(request, "worker")
        async with JsonRequest(request) as as_json:
            try:
                content = await as_json.body()
            except ClientDisconnect:
                return
            reply = await _call(scope["route"], as_json) if content else None
        if reply:
            await reply(scope, receive, send)
        else:
            await self._app(scope, _replaying(content, receive), send)


async def _call(route: APIRoute, request: JsonRequest) -> Response | None:
    try:
        body = worker_routes.BODIES[route.name].model_validate(await request.json())
    except ValidationError:
        return None
    reply: Response = await route.endpoint(request.path_params["name"], request, body)
    return reply


def _replaying(content: bytes, receive: Receive) -> Receive:
    unread: list[Message] = [{"type": "http.request", "body": content}]

    async def replay() -> Message:
        return unread.pop() if unread else await receive()

    return replay
