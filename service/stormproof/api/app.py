"""Puts the application together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI
from fastapi.concurrency import run_in_threadpool

from stormproof.api import dashboard_routes, errors, result_routes, routes, token_routes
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
        docs_url=None,  # it would load from a CDN; the dashboard serves its own
        redoc_url=None,
    )
    app.state.service, app.state.token = service, token
    for module in routes, result_routes, token_routes, dashboard_routes:
        for router in module.routers:
            app.include_router(router)
    errors.install(app)
    return app
