"""Error replies: `{"detail": ...}`, naming the field and the mend."""

import json
import logging
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field

from stormproof.spec.errors import Fault, InvalidInputError
from stormproof.storage.errors import UNAVAILABLE, shortage_behind
from stormproof.studies.core.errors import ConflictError, StudyNotFoundError

logger = logging.getLogger(__name__)


class ErrorReply(BaseModel):
    detail: str
    errors: list[Fault] = Field([], description="With status 422: each field at fault.")
    differences: list[str] = Field([], description="With status 409: the keys in which the study differs.")


def refusal(status: int, detail: str, headers: dict[str, str] | None = None, **more: Any) -> Response:
    # As ASCII, because the text may quote input that is no valid Unicode.
    return Response(json.dumps({"detail": detail, **more}), status, headers, "application/json")


def install(app: FastAPI) -> None:
    @app.exception_handler(InvalidInputError)
    async def invalid(_request: Request, error: InvalidInputError) -> Response:
        return refusal(422, str(error), errors=[vars(fault) for fault in error.faults])

    @app.exception_handler(RequestValidationError)
    async def invalid_request(request: Request, error: RequestValidationError) -> Response:
        # FastAPI's own reply echoes the input, which may be huge or hold a NaN.
        errors = [{**entry, "loc": entry["loc"][1:] or entry["loc"]} for entry in error.errors()[:20]]
        for entry in errors:
            if isinstance(entry.get("ctx", {}).get("error"), InvalidInputError) and entry["loc"] == ("body",):
                entry["loc"] = ()
        return await invalid(request, InvalidInputError.from_pydantic(errors))

    @app.exception_handler(StudyNotFoundError)
    async def not_found(_request: Request, error: StudyNotFoundError) -> Response:
        return refusal(404, str(error))

    @app.exception_handler(ConflictError)
    async def conflict(_request: Request, error: ConflictError) -> Response:
        return refusal(409, str(error), differences=error.differences)

    async def unavailable(request: Request, error: Exception) -> Response:
        cause = getattr(error, "orig", error)
        logger.warning("The database does not answer: %s", cause)
        if shortage := shortage_behind(cause):
            request.app.state.readiness.note_shortage(shortage)
        trouble = shortage or "is unavailable"
        return refusal(503, f"The database {trouble}; send the request again.", {"Retry-After": "1"})

    for kind in UNAVAILABLE:
        app.add_exception_handler(kind, unavailable)
