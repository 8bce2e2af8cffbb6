"""Reads request bodies as JSON, within the stated limits."""

import json
import re
from typing import Any

import numpy as np
from fastapi import HTTPException, Request
from fastapi.concurrency import run_in_threadpool

from stormproof.spec import limits

_STRING = re.compile(r'"(?:[^"\\]++|\\.?)*+"?', re.DOTALL)
_SMALL = 2**16  # bytes that are parsed sooner than a thread is found


class JsonRequest(Request):
    @classmethod
    def of(cls, request: Request) -> "JsonRequest":
        """Takes the body as JSON whatever its content type says, since `curl -d` calls it a form."""
        headers = [header for header in request.scope["headers"] if header[0] != b"content-type"]
        request.scope["headers"] = [*headers, (b"content-type", b"application/json")]
        return cls(request.scope, request.receive)

    async def body(self) -> bytes:
        if not hasattr(self, "_body"):
            too_large = HTTPException(
                413, f"The body is larger than {limits.BODY_BYTES:,} bytes; send less at once."
            )
            if int(self.headers.get("content-length", 0)) > limits.BODY_BYTES:
                raise too_large
            received = bytearray()
            async for chunk in self.stream():
                received += chunk
                if len(received) > limits.BODY_BYTES:
                    raise too_large
            self._body = bytes(received)
        return self._body

    async def json(self) -> Any:
        body = await self.body()
        return _parse(body) if len(body) < _SMALL else await run_in_threadpool(_parse, body)


def _parse(body: bytes) -> Any:
    try:
        text = body.decode(json.detect_encoding(body))
        if text.count("[") + text.count("{") > limits.NESTING and _depth(text) > limits.NESTING:
            raise HTTPException(422, f"The body is nested deeper than {limits.NESTING} levels; flatten it.")
        return json.loads(text, object_pairs_hook=_refuse_repeated_keys)
    except ValueError as error:
        raise HTTPException(400, f"The body must be JSON: {str(error)[:200]}.") from None


def _depth(text: str) -> int:
    brackets = _STRING.sub("", text).encode().translate(None, bytes(set(range(256)) - set(b"[]{}")))
    codes = np.frombuffer(brackets, np.uint8)
    opens = (codes == ord("[")) | (codes == ord("{"))
    return int(np.cumsum(2 * opens.view(np.int8) - 1, dtype=np.int32).max(initial=0))


def _refuse_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise ValueError(f"the key {key[:100]!a} appears twice")
        mapping[key] = value
    return mapping
