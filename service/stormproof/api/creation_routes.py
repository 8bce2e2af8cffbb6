"""The routes that create a study: from JSON, or from the text of a study file."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

from fastapi import HTTPException, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from stormproof.api.bodies import JsonRequest
from stormproof.api.routing import TheService, router_for
from stormproof.spec import InvalidInputError, StudySpec, limits
from stormproof.spec.base import Model
from stormproof.spec.errors import Fault
from stormproof.studies import revisions
from stormproof.studies.core.replies import CloneReply, StudyDetail
from stormproof.studies.core.service import Service
from stormproof.studies.editing import lifecycle
from stormproof.studies.reporting import definition, views
from stormproof_client import InputFileError
from stormproof_client.documents import Document, read_document
from stormproof_client.text import decode

_JSON_START = re.compile(r'\s*(\{\s*["}]|\[(?!\[?\w+\]))')  # but not `{name: a}` or TOML's `[budget]`
_STUDY_KEY = re.compile(r"""(name|parameters|budget)["']?\s*[:=]""")
_TOML_NAME = re.compile(r"""^[ \t]*["']?name["']?[ \t]*=""", re.MULTILINE)
_YAML_NAME = re.compile(r"""^["']?name["']?[ \t]*:""", re.MULTILINE)


class StudyText(Model):
    text: Annotated[
        str,
        Field(max_length=limits.STUDY_TEXT_BYTES, description="YAML, TOML or JSON. `simulator` is ignored."),
    ]


async def _create_from_a_file(request: JsonRequest) -> Response | None:
    """The reply to a body that is a study file in YAML or TOML. None leaves the body to be read as JSON."""
    body = await request.body()
    start = decode(body[: limits.STUDY_TEXT_BYTES])
    if _JSON_START.match(start) or not _STUDY_KEY.search(start):
        return None
    if len(body) > limits.STUDY_TEXT_BYTES:
        mend = "send JSON, or use `stormproof create`"
        raise HTTPException(413, f"YAML or TOML may have {limits.STUDY_TEXT_BYTES:,} bytes at most; {mend}.")
    try:
        status, study = await run_in_threadpool(_create_from_text, request.app.state.service, body)
    except InvalidInputError as error:
        if "\n" in start or start.startswith("{"):
            raise
        hint = Fault((), "the body is one line: curl -d drops line ends, so send it with --data-binary @FILE")
        raise InvalidInputError(hint, *error.faults) from None
    return Response(study.model_dump_json(), status, media_type="application/json")


admin = router_for("admin", other_body=_create_from_a_file)
routers = (admin,)


@admin.post("/v1/studies", status_code=201, responses={200: {"model": StudyDetail}})
def create_study(spec: StudySpec, service: TheService, response: Response) -> StudyDetail:
    """201 if it is new, 200 if the same study exists, 409 if the name has another definition.

    The body may also be a study file in YAML or TOML, whose `simulator` is ignored.
    """
    response.status_code = 201 if lifecycle.create(service, spec) else 200
    return views.describe(service, spec.name)


@admin.post("/v1/study-files", status_code=201)
def create_study_from_text(body: StudyText, service: TheService, response: Response) -> StudyDetail:
    """Like `POST /v1/studies`, from the text of a study file. Errors name their lines."""
    response.status_code, study = _create_from_text(service, body.text.encode())
    return study


@admin.post("/v1/studies/{name}/definition/clone", status_code=201)
def clone_from_text(name: str, body: StudyText, service: TheService) -> CloneReply:
    """Like `POST .../clone`, from an edit of the whole definition. Errors name their lines."""
    with _keys_of(body.text.encode()) as edited:
        return revisions.clone(service, name, definition.changes_to(service, name, edited))


def _create_from_text(service: Service, content: bytes) -> tuple[int, StudyDetail]:
    with _keys_of(content) as keys:
        spec = StudySpec.parse(keys)
        is_new = lifecycle.create(service, spec)
    return 201 if is_new else 200, views.describe(service, spec.name)


@contextmanager
def _keys_of(content: bytes) -> Iterator[dict[str, Any]]:
    """Those of a study file, less `simulator`. A fault that is found in them gets its line."""
    document = _read(content)
    data = document.data if isinstance(document.data, dict) else {}
    try:
        yield {key: value for key, value in data.items() if key != "simulator"}
    except InvalidInputError as error:
        faults = (
            Fault((), f"line {document.line_of(fault.location) or 1}: {fault}") for fault in error.faults
        )
        raise InvalidInputError(*faults) from None


def _read(content: bytes) -> Document:
    """As a bare document: a study file's reader would open any table that the text names."""
    text = decode(content)
    is_toml = _TOML_NAME.search(text) and not _YAML_NAME.search(text)
    with TemporaryDirectory() as folder:
        path = Path(folder, "study.toml" if is_toml else "study.yaml")
        path.write_bytes(content)
        try:
            return read_document(
                path,
                keep_text=lambda location: location == ("name",),
                longest={"scenarios": limits.SCENARIOS},
            )
        except InputFileError as error:
            raise InvalidInputError.at(say=f"line {error.line or 1}: {error.message}") from None
