"""The routes for load balancers and for Prometheus."""

from collections.abc import Iterator
from contextlib import suppress

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from stormproof.api.routing import TheGrant, TheService, router_for
from stormproof.storage.errors import UNAVAILABLE
from stormproof.studies.core.service import Service
from stormproof.studies.reporting import gauges

public, viewer = routers = APIRouter(), router_for("viewer")


@public.get("/healthz")
async def health() -> dict[str, str]:
    """The process is up."""
    return {"status": "ok"}


@public.get("/readyz")
async def readiness(service: TheService, request: Request) -> dict[str, str]:
    """The database can take results. The reply also reports on Redis, but a server is ready without it."""
    if trouble := await request.app.state.readiness.trouble():
        raise HTTPException(503, f"The database {trouble}.", {"Retry-After": "1"})
    return {"status": "ok", **service.hub.status}


@viewer.get("/metrics", response_class=PlainTextResponse)
def metrics(service: TheService, grant: TheGrant) -> Response:
    """For Prometheus."""
    text = generate_latest(service.meters.registry) + generate_latest(_Shared(service, grant.study))
    return Response(text, media_type=CONTENT_TYPE_LATEST)


class _Shared(Collector):
    """What every server reads from the same database."""

    def __init__(self, service: Service, only: str | None) -> None:
        self._service, self._only = service, only

    def collect(self) -> Iterator[Metric]:
        families = None
        with suppress(*UNAVAILABLE):  # which is when the other figures are needed most
            families = gauges.collect(self._service, self._only)
        up = GaugeMetricFamily("stormproof_up", "Whether it answers this server.", labels=["service"])
        up.add_metric(["database"], families is not None)
        for name, status in self._service.hub.status.items():
            up.add_metric([name], status == "ok")
        yield from [up, *(families or ())]
