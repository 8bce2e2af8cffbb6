"""Puts the application together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI
from fastapi.concurrency import run_in_threadpool

from stormproof.api import errors, result_routes, routes
from stormproof.api.access import Access
from stormproof.api.waiting import WaitingRoom
from stormproof.studies.service import Service
from stormproof.studies.supervisor import Supervisor


def create_app(service: Service, token: str | None = None) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        app.state.waiting_room = WaitingRoom(service)
        supervisor = Supervisor(service)
        supervisor.start()
        yield
        await run_in_threadpool(supervisor.stop)

    app = FastAPI(
        title="stormproof",
        summary="An ask/tell service for robust optimization.",
        version=version("stormproof"),
        lifespan=lifespan,
        redoc_url=None,
    )
    app.state.service = service
    app.include_router(routes.router)
    app.include_router(result_routes.router)
    app.add_middleware(Access, token=token)
    errors.install(app)
    return app
