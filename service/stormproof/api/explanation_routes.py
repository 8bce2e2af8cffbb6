"""The routes that explain a study's answer. One that waits for a fit holds no thread."""

import asyncio
from typing import Annotated

from fastapi import Query, Request
from fastapi.concurrency import run_in_threadpool

from stormproof.api.routing import router_for
from stormproof.spec import limits
from stormproof.studies.explaining.cache import Explanations, Lookup
from stormproof.studies.explaining.replies import ExplanationReply, WhatIf, WhatIfReply

(viewer,) = routers = (router_for("viewer"),)

_POLL_SECONDS = 0.05

Wait = Annotated[float, Query(ge=0, le=limits.WAIT_SECONDS, description="Seconds to wait for the models.")]


@viewer.get("/v1/studies/{name}/explanation")
async def get_explanation(name: str, request: Request, wait: Wait = 0) -> ExplanationReply:
    """What drives the answer's outputs, how near its limits it is, what those cost, and where runs crash."""
    return await explained(request, name, wait)


@viewer.post("/v1/studies/{name}/what-if")
async def what_if(name: str, question: WhatIf, request: Request, wait: Wait = 0) -> WhatIfReply:
    """The predicted measure and chances of another design. It waits only if there are no models yet."""
    return await predicted(request, name, question, wait)


async def predicted(request: Request, name: str, question: WhatIf, wait: float) -> WhatIfReply:
    explanations: Explanations = request.app.state.explanations
    lookup = await run_in_threadpool(explanations.look_up, name)
    if not (lookup.entry and lookup.entry.explanation and lookup.entry.explanation.models):
        lookup = await _after_its_fit(explanations, name, lookup, wait)
    return await asyncio.wrap_future(explanations.predicting.submit(lookup.prediction, question))


async def explained(request: Request, name: str, wait: float) -> ExplanationReply:
    explanations: Explanations = request.app.state.explanations
    lookup = await run_in_threadpool(explanations.look_up, name)
    return (await _after_its_fit(explanations, name, lookup, wait)).explanation()


async def _after_its_fit(explanations: Explanations, name: str, lookup: Lookup, wait: float) -> Lookup:
    """A fit that began before the study ended is followed by one more."""
    loop = asyncio.get_running_loop()
    deadline = loop.time() + wait
    for _ in range(2):
        while lookup.fit and not (lookup.fit.done() or explanations.is_closing) and loop.time() < deadline:
            await asyncio.sleep(_POLL_SECONDS)
        if not (lookup.fit and lookup.fit.done()):
            break
        lookup = await run_in_threadpool(explanations.look_up, name)
    return lookup
