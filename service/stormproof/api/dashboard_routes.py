"""The dashboard's pages, and the routes that exist for them."""

from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import FileResponse, HTMLResponse

from stormproof import dashboard
from stormproof.api import explanation_routes
from stormproof.api.routing import TheGrant, TheService, router_for
from stormproof.optimizers.explanation.findings import Prediction
from stormproof.spec import StudySpec
from stormproof.studies.explaining.replies import WhatIf
from stormproof.studies.reporting import definition, overview, sweeps
from stormproof.studies.reporting.definition import Definition
from stormproof.studies.reporting.overview import Listing, Overview

public, viewer = routers = APIRouter(include_in_schema=False), router_for("viewer")

_REPORT_WAIT_SECONDS = 120  # twice the CPU time that a fit may take
_PAGE_HEADERS = {
    "Content-Security-Policy": dashboard.policy("'self'") + "; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


@public.get("/")
async def home() -> Response:
    return FileResponse(dashboard.FILES["index.html"], headers=_PAGE_HEADERS)


@public.get("/docs")
async def api_description() -> Response:
    return FileResponse(dashboard.FILES["docs.html"], headers=_PAGE_HEADERS)


@public.get("/static/{file}")
async def static_file(file: str) -> Response:
    if file not in dashboard.FILES or file.endswith(".html"):
        raise HTTPException(404, "There is no such file.")
    return FileResponse(dashboard.FILES[file], headers=_PAGE_HEADERS | {"Cache-Control": "max-age=600"})


@viewer.get("/v1/overview")
def list_overviews(service: TheService, grant: TheGrant) -> Listing:
    return overview.listing(service, grant.study)


@viewer.get("/v1/studies/{name}/overview")
def get_overview(name: str, service: TheService) -> Overview:
    return overview.of_study(service, name)


@viewer.get("/v1/studies/{name}/definition")
def get_definition(name: str, service: TheService) -> Definition:
    return definition.of_study(service, name)


@viewer.get("/v1/studies/{name}/report.html", response_class=HTMLResponse)
async def get_report(name: str, request: Request, service: TheService) -> Response:
    """The study's page as one file, which needs no server. It waits for the models of the explanation."""

    async def predict(x: dict[str, Any]) -> Prediction:
        return await explanation_routes.predicted(request, name, WhatIf(x=x), wait=0)

    def read_spec() -> StudySpec:
        with service.reading(name) as transaction:
            return transaction.definition

    explanation = await explanation_routes.explained(request, name, _REPORT_WAIT_SECONDS)
    replies = {
        "overview": await run_in_threadpool(overview.of_study, service, name),
        "definition": await run_in_threadpool(definition.of_study, service, name),
        "explanation": explanation,
        "sweeps": await sweeps.of_design(await run_in_threadpool(read_spec), explanation, predict),
    }
    page = await run_in_threadpool(dashboard.report, replies)
    return HTMLResponse(page, headers={"Content-Disposition": f'attachment; filename="{name}.html"'})
