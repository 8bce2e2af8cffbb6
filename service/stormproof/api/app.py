"""Puts the application together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI
from fastapi.concurrency import run_in_threadpool

from stormproof.api import (
    creation_routes,
    dashboard_routes,
    errors,
    explanation_routes,
    probe_routes,
    result_routes,
    routes,
    token_routes,
    worker_routes,
)
from stormproof.api.access import Grants
from stormproof.api.bodies import Room
from stormproof.api.handover import Handover
from stormproof.api.metering import Metering
from stormproof.api.prefix import UnderPrefix
from stormproof.api.readiness import Readiness
from stormproof.api.shortcut import WorkerShortcut
from stormproof.api.waiting import WaitingRoom
from stormproof.studies.core.service import Service
from stormproof.studies.explaining.cache import Explanations
from stormproof.studies.planning.supervisor import Supervisor


def create_app(service: Service, token: str | None = None, root_path: str = "") -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        handover = app.state.handover = Handover()
        app.state.waiting_room, app.state.grants = WaitingRoom(service, handover), Grants(service, handover)
        app.state.explanations = Explanations(service)
        supervisor = Supervisor(service)
        supervisor.start()
        yield
        app.state.explanations.close()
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
    app.state.room = Room()
    app.add_middleware(WorkerShortcut, app.exception_handlers)
    app.state.readiness = Readiness(service.database)
    app.add_middleware(Metering, service.meters)
    if root_path:
        app.add_middleware(UnderPrefix, root_path)
    # Routes are tried in order, so the busiest come first.
    busiest = worker_routes, probe_routes, routes, result_routes
    for module in *busiest, creation_routes, token_routes, explanation_routes, dashboard_routes:
        for router in module.routers:
            app.include_router(router)
    errors.install(app)
    return app
